/*
 * The log of purges, and how far each surrogate has followed it. It is never empty. Each entry has
 * a random stamp, which tells it from one of the same number in a log that a restore has undone.
 * The caller owns what is returned.
 */
#pragma once

#include <jansson.h>

#include "controller/db/db.h"
#include "controller/db/page.h"

struct purge_entry {
    int64_t number;
    const char *site; /* NULL for all */
    const char *cause;
    const json_t *request; /* as the API shows it */
    const json_t *order;   /* as surrogates get it */
};

/* It notes the site's `strong_since` as it is now. */
void db_add_purge(struct transaction *transaction, const struct purge_entry *entry, int64_t now);

int64_t db_first_purge(struct transaction *transaction);
int64_t db_last_purge(struct transaction *transaction);
int64_t db_last_purge_of_cause(struct transaction *transaction, const char *cause);
bool db_has_purge(struct transaction *transaction, int64_t number, const char *stamp);
bool db_site_has_purges(struct transaction *transaction, const char *site);

/* The orders after that number, with "number", "stamp" and "site", as far as fit in one reply. */
json_t *db_purge_orders(struct transaction *transaction, int64_t after);

/*
 * Each is its request, with "id", "site", "cause", "created", "complete" and "strong_since". The
 * list has the newest first, and with a `site`, only that one's. The single one may be NULL.
 */
json_t *db_purges(struct transaction *transaction, const char *site, struct page page);
json_t *db_purge(struct transaction *transaction, int64_t number);
void db_complete_purge(struct transaction *transaction, int64_t number);

/* Keeps the newest `least`, and of the newest `most` those that a surrogate still needs. */
void db_trim_purges(struct transaction *transaction, int64_t least, int64_t most);

/* {"name", "key_id", "acknowledged", "terms"} of each enrolled surrogate, or of one, or NULL. */
json_t *db_purge_readers(struct transaction *transaction);
json_t *db_purge_reader(struct transaction *transaction, const char *key_id);
void db_acknowledge_purges(struct transaction *transaction, const char *key_id, int64_t number,
                           int64_t epoch);

/* {"name", "since"} of each enrolled surrogate: when the first purge that it lacks was made, or
 * null. */
json_t *db_purge_lags(struct transaction *transaction);
