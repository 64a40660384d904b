/*
 * What is wrong with the fleet, for the status and the metrics. docs/reference/status-problems.md
 * lists it.
 */
#pragma once

#include "controller/core/caller.h"
#include "controller/members/roster.h"

struct fleet_problem {
    char *kind;
    char *subject; /* a surrogate's or a site's name, or "" */
    json_t *text;  /* what is wrong, and what to do, as the API shows it */
};

struct fleet_problems {
    struct fleet_problem *items;
    size_t count;
};

struct fleet_problems problems_list(struct fleet *fleet, struct transaction *transaction,
                                    const struct roster *roster);

/* Only what is wrong with the origins and the certificates of the tenant's sites. */
struct fleet_problems problems_of_tenant(struct fleet *fleet, struct transaction *transaction,
                                         const struct roster *roster, const struct caller *tenant);
void problems_free(struct fleet_problems *problems);
