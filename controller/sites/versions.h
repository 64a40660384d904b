/*
 * The history of each site's definition. It outlasts the site, so that a deletion can be undone.
 * For a tenant, the versions of a deleted site of the same name are not kept.
 */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"

/* Names one version. It is zeroed if there is none. */
struct version_tag {
    int64_t number;
    char etag[48]; /* with its quotes */
};

struct version_tag versions_current(struct transaction *transaction, const char *site);

/* Call it just before the site is stored. `token` is the name of the one that makes the change. */
void versions_add(struct transaction *transaction, const char *site, const char *token,
                  int64_t size);

/* Bounds the history of all sites together. Call it once, at the end of a write. */
void versions_trim(struct transaction *transaction);

/* The definition, with its secrets. `tag` may be NULL. */
json_t *versions_find(struct transaction *transaction, const struct caller *caller,
                      const char *site, int64_t number, struct version_tag *tag,
                      struct fault *fault);

/* The newest first. */
json_t *versions_list(struct fleet *fleet, const struct caller *caller, const char *site,
                      struct fault *fault);

/* {"from", "to", "changes"}. A `to` of 0 is the newest, and a `from` of 0 the one before `to`. */
json_t *versions_compare(struct fleet *fleet, const struct caller *caller, const char *site,
                         int64_t from, int64_t to, struct fault *fault);
