/*
 * The folder of all that the surrogate keeps and that is no cached object: --state-dir, or else one
 * of the cache's folders. Everything here blocks.
 */
#pragma once

#include "surrogated/cache/cache.h"

/* Makes and locks --state-dir. Returns the descriptor that holds the lock, or -1. */
int state_folder_claim(const char *path, struct error *error);

bool state_folder_has_identity(const char *path);

/* The files are all in `to`, and flushed, before the first is removed. The two may be the same. */
bool state_folder_move(const char *from, const char *to, struct error *error);

/*
 * These stand around the steps of a stop that write the state. If that hangs on one of several
 * cache disks, the others are flushed and the process ends.
 */
struct stop_guard *state_folder_guard_stop(struct cache *cache);
void state_folder_end_guard(struct stop_guard *guard);
