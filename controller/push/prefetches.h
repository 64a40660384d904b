/* Asking for prefetches, looking at them, and ending them. */
#pragma once

#include "common/site/site.h"
#include "controller/core/caller.h"
#include "controller/core/fleet.h"
#include "controller/db/page.h"

enum {
    PREFETCH_MAX_URLS = 500000,
    PREFETCH_MAX_SITEMAPS = 1000
};

/* Queues one, durably. */
json_t *prefetches_request(struct fleet *fleet, const struct caller *caller, const json_t *request,
                           struct fault *fault);

json_t *prefetches_list(struct fleet *fleet, struct page page, struct fault *fault);
json_t *prefetches_show(struct fleet *fleet, const struct caller *caller, int64_t id,
                        struct fault *fault);
bool prefetches_cancel(struct fleet *fleet, const struct caller *caller, int64_t id,
                       struct fault *fault);

/* In a write: adds the object that a path or URL names, or notes why it is skipped. */
void prefetches_add_url(struct transaction *transaction, int64_t id, const struct site *site,
                        const char *url);

/* In a write: makes it complete, or failed if no surrogate has fetched anything. */
void prefetches_conclude(struct transaction *transaction, int64_t id);
