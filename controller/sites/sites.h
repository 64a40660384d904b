/* Adding, changing and deleting sites, with all that follows from it. */
#pragma once

#include "common/base/units.h"
#include "common/site/site.h"
#include "controller/core/caller.h"
#include "controller/core/fleet.h"
#include "controller/core/precondition.h"
#include "controller/db/page.h"
#include "controller/sites/versions.h"

enum {
    SITES_MAX = 10000
};

/* As JSON without spaces. Surrogates get all sites in one reply, which may count as 1 GiB. */
#define SITES_LARGEST (16 * MIB)
#define SITES_LARGEST_SUM (256 * MIB)

/* A request to change one site. */
struct site_write {
    const char *name;
    const struct caller *caller;
    const struct precondition *precondition;
};

struct site_receipt {
    struct version_tag tag; /* of the site as it is now */
    int64_t previous;       /* its number before, which is the same if nothing changed; 0 if new */
};

json_t *sites_list(struct fleet *fleet, struct page page, struct fault *fault);

/* A `version` of 0 is the current one. */
json_t *sites_show(struct fleet *fleet, const struct caller *caller, const char *name,
                   int64_t version, struct version_tag *tag, struct fault *fault);

/* These three return the definition as stored, with its secrets hidden. tenancy.h says what they
 * refuse a tenant. */
json_t *sites_put(struct fleet *fleet, const struct site_write *write, json_t *definition,
                  struct site_receipt *receipt, struct fault *fault);
json_t *sites_patch(struct fleet *fleet, const struct site_write *write, json_t *patch,
                    struct site_receipt *receipt, struct fault *fault);
json_t *sites_roll_back(struct fleet *fleet, const struct site_write *write, int64_t version,
                        struct site_receipt *receipt, struct fault *fault);

/*
 * Does all that sites_put does, and undoes it. A hidden secret always stands for the stored one.
 * Returns {"proposed", "present"}, both with their secrets. A new site has no "present".
 */
json_t *sites_try(struct fleet *fleet, const struct site_write *write, json_t *definition,
                  struct fault *fault);

bool sites_delete(struct fleet *fleet, const struct site_write *write, struct fault *fault);

/*
 * Like sites_put and sites_delete, but within a write. That is to end with sites_check_sum, which
 * is given db_size_of_sites of its start, and then with versions_trim and fleet_publish_touched.
 * `count` is 0 at first, and keeps the number of sites from one store to the next.
 */
bool sites_store(struct transaction *transaction, const struct site *site,
                 const struct caller *caller, int64_t *count, struct fault *fault);
void sites_remove(struct transaction *transaction, const char *name);
bool sites_check_sum(struct transaction *transaction, int64_t earlier_sum, struct fault *fault);
