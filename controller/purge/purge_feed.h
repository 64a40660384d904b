/* A surrogate's long poll for purges. It acknowledges those before, and renews the lease. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/write_queue.h"

/* The reply to POST /purges, once there is one. NULL with the waiter parked, or the fault set. */
json_t *purge_feed_wait(struct fleet *fleet, const struct caller *caller, const json_t *poll,
                        struct waiter *waiter, struct fault *fault);

/* For the fleet's `acknowledgements`. */
extern const struct write_kind purge_feed_writes;
