/*
 * The versions of sites. A version is current, or earlier: it was replaced, or its site was
 * deleted. The caller owns what is returned.
 */
#pragma once

#include <jansson.h>

#include "controller/db/db.h"
#include "controller/db/rows.h"

struct version_row {
    int64_t version;
    const char *stamp; /* random, since a number can come again after a restored backup */
    int64_t created;
    const char *token; /* NULL if it is older than the history */
    int64_t size;      /* of its JSON */
};

struct version_rows {
    struct version_row *items;
    size_t count;
};

/* How many versions are kept, and how many bytes they may have together. */
struct version_bound {
    int64_t count;
    int64_t bytes;
};

/* The newest first. */
struct version_rows db_versions(struct transaction *transaction, const char *site);
struct version_row *db_version(struct transaction *transaction, const char *site, int64_t version);
struct version_row *db_current_version(struct transaction *transaction, const char *site);
json_t *db_version_definition(struct transaction *transaction, const char *site, int64_t version);

/* 0 if the site has none. */
int64_t db_newest_version(struct transaction *transaction, const char *site);

/* The newest of a deleted site of that name; 0 if none is kept. */
int64_t db_last_former_version(struct transaction *transaction, const char *site);

/* Call it before the site is replaced or deleted: it copies the definition into the history. */
void db_retire_version(struct transaction *transaction, const char *site);

/* The site has no current version. */
void db_add_version(struct transaction *transaction, const char *site,
                    const struct version_row *version);

/* Both drop earlier versions, the oldest first. The first counts a site's current version too. */
void db_trim_site_versions(struct transaction *transaction, const char *site,
                           struct version_bound bound);
void db_trim_all_versions(struct transaction *transaction, struct version_bound bound);

/* The sum over all current versions. */
int64_t db_size_of_sites(struct transaction *transaction);
