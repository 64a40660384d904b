/* What operators do with surrogates: list, show, drain and remove them. */
#pragma once

#include "controller/core/fleet.h"
#include "controller/db/page.h"
#include "controller/db/surrogates.h"

/* As the API shows them. */
json_t *surrogates_list(struct fleet *fleet, struct page page, struct fault *fault);
json_t *surrogates_show(struct fleet *fleet, const char *name, struct fault *fault);
json_t *surrogates_rtts(struct fleet *fleet, struct rtt_filter filter, struct fault *fault);

bool surrogates_drain(struct fleet *fleet, const char *name, bool drained, struct fault *fault);

/* Its credential is revoked, so one that is running cannot return. */
bool surrogates_remove(struct fleet *fleet, const char *name, struct fault *fault);
