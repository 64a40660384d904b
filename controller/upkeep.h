/* The thread for what the passing of time brings: silence, prefetch batches, a growing database. */
#pragma once

/* Takes the struct fleet, and returns when that is stopping. */
void *upkeep_main(void *context);
