/*
 * Carries clock_setback over restarts, in the state folder, so that stored objects grow no younger
 * if the clock goes back while the surrogate is stopped. It also logs the clock's jumps.
 */
#pragma once

struct timekeeper;

/* Blocks. Call it once the folder is claimed, and before any object's age is asked for. */
struct timekeeper *timekeeper_start(const char *folder);

/* NULL is allowed. */
void timekeeper_stop(struct timekeeper *keeper);
