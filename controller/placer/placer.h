/* The thread that computes placements, one at a time: those in the queue, and at the interval. */
#pragma once

/* Takes the struct fleet, and returns when that is stopping. */
void *placer_main(void *context);
