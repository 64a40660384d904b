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

/* Like sites_put and sites_delete, but within a write, which fleet_publish is to end. */
bool sites_store(struct transaction *transaction, const struct site *site, struct fault *fault);
void sites_remove(struct transaction *transaction, const char *name);
