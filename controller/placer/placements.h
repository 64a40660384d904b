/* Asking for placements, and looking at them. */
#pragma once

#include "controller/core/fleet.h"
#include "controller/db/page.h"

/* Stands for the applied placement wherever an id is taken. */
#define PLACEMENTS_CURRENT INT64_C(-1)

bool placements_check_objective(const char *name, struct error *error);

/* Queues one, durably. What the request leaves out comes from the controller's settings. */
json_t *placements_request(struct fleet *fleet, const json_t *request, struct fault *fault);

json_t *placements_list(struct fleet *fleet, struct page page, struct fault *fault);
json_t *placements_show(struct fleet *fleet, int64_t id, struct fault *fault);

/* Which objects go where; unless `surrogate` is NULL, only those that go there. */
json_t *placements_objects(struct fleet *fleet, int64_t id, const char *surrogate, struct page page,
                           struct fault *fault);
