/* A site's objects: those that operators list, and those that surrogates observe. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"
#include "controller/db/catalogue.h"

enum catalogue_change {
    CATALOGUE_REPLACE,
    CATALOGUE_ADD
};

json_t *catalogue_show(struct fleet *fleet, const char *site, struct page page,
                       struct fault *fault);

/*
 * Checks that no path is among `objects` twice, asks the origin for the sizes that are missing, and
 * writes them into `objects`. That blocks only the calling thread.
 */
bool catalogue_complete(struct fleet *fleet, const char *site, json_t *objects,
                        struct fault *fault);

/* Completes `objects`, and lists all of them or none. A tenant may list only so many. */
bool catalogue_list(struct fleet *fleet, const struct caller *caller, const char *site,
                    json_t *objects, enum catalogue_change change, struct fault *fault);

/* The most requested of late, of one site or with NULL of all. There is only a first page. */
json_t *catalogue_top(struct fleet *fleet, const char *site, struct page page, struct fault *fault);

/* Adds the "objects" of a batch of demand. */
void catalogue_observe(struct transaction *transaction, const char *surrogate,
                       const json_t *objects, struct decay decay);

/* Forgets a site's observed objects, and the observed demand for its listed ones. */
bool catalogue_forget(struct fleet *fleet, const char *site, struct fault *fault);

/* Brings the observed objects within their limit. */
bool catalogue_trim(struct fleet *fleet, struct error *error);

/* The bytes that unlisted objects with long paths may take of the catalogue, and of a layout. */
int64_t catalogue_long_path_budget(const struct fleet *fleet);
