/* Takes in a surrogate's report. Those that wait together are written in one transaction. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/write_queue.h"

/* True once it is committed. False with the waiter parked, or the fault set. */
bool report_accept(struct fleet *fleet, const struct caller *caller, const json_t *report,
                   struct waiter *waiter, struct fault *fault);

/* For the fleet's `reports`. */
extern const struct write_kind report_writes;
