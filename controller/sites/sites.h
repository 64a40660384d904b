/* Adding, changing and deleting sites, with all that follows from it. */
#pragma once

#include "common/site/site.h"
#include "controller/core/fleet.h"
#include "controller/db/page.h"

enum {
    SITES_MAX = 10000
};

json_t *sites_list(struct fleet *fleet, struct page page, struct fault *fault);
json_t *sites_show(struct fleet *fleet, const char *name, struct fault *fault);

/* Returns the definition as stored. */
json_t *sites_put(struct fleet *fleet, const char *name, const json_t *definition,
                  struct fault *fault);
bool sites_delete(struct fleet *fleet, const char *name, struct fault *fault);

/* Fails unless the site exists. */
bool sites_require(struct transaction *transaction, const char *name, struct fault *fault);

/* On success the caller frees `site`. */
bool sites_load(struct transaction *transaction, const char *name, struct site *site,
                struct fault *fault);

/* The same two within a write, which fleet_publish is to end. */
bool sites_store(struct transaction *transaction, const struct site *site, struct fault *fault);
void sites_remove(struct transaction *transaction, const char *name);
