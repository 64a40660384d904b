/* Asking for placements, and looking at them. */
#pragma once

#include "controller/fleet/fleet.h"
#include "controller/state/page.h"

/* Stands for the applied placement wherever an id is taken. */
#define PLACEMENTS_CURRENT INT64_C(-1)

/* Queues one, durably. `algorithm` is valid, or "" to leave the choice to the controller. */
json_t *placements_request(struct fleet *fleet, const char *algorithm, bool dry_run,
                           struct fault *fault);

json_t *placements_list(struct fleet *fleet, struct page page, struct fault *fault);
json_t *placements_show(struct fleet *fleet, int64_t id, struct fault *fault);

/* Which objects go where; unless `surrogate` is NULL, only those that go there. */
json_t *placements_objects(struct fleet *fleet, int64_t id, const char *surrogate, struct page page,
                           struct fault *fault);
