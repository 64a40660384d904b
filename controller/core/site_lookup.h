/* Finds stored sites. */
#pragma once

#include "common/site/site.h"
#include "controller/core/fault.h"
#include "controller/db/db.h"
#include "controller/db/page.h"

/* Returns a new list of their definitions, by name. */
json_t *sites_definitions(struct transaction *transaction, struct page page);

/* Returns a new reference to its definition, or NULL with the fault set. */
json_t *sites_find(struct transaction *transaction, const char *name, struct fault *fault);

/* Sets the fault for a site that does not exist, and returns false. */
bool sites_refuse_absent(const char *name, struct fault *fault);

/* Fails unless the site exists. */
bool sites_require(struct transaction *transaction, const char *name, struct fault *fault);

/* On success the caller frees `site`. */
bool sites_load(struct transaction *transaction, const char *name, struct site *site,
                struct fault *fault);

/* The name of the site that surrogates give a host in lower case to, or NULL. The caller frees it.
 */
char *sites_owner(struct transaction *transaction, const char *host);

/* The same for the site that claims all names below the domain, by a wildcard or as its routing
 * host. */
char *sites_owner_below(struct transaction *transaction, const char *domain);
