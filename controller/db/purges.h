/*
 * The log of purges, and how far each surrogate has followed it. It is never empty. Each entry has
 * a random stamp, which tells it from one of the same number in a log that a restore has undone.
 * The caller owns what is returned.
 */
#pragma once

#include <jansson.h>

#include "controller/db/db.h"
#include "controller/db/page.h"
#include "controller/db/rows.h"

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

/* A purge as surrogates are to get it. */
struct order_row {
    int64_t number;
    const char *stamp;
    const char *site; /* NULL for all */
    json_t *orders;
};

/* The first one whose number is above `after`. */
struct order_row *db_next_order(struct transaction *transaction, int64_t after);

/* A purge as operators are to see it. */
struct purge_row {
    int64_t number;
    const char *site; /* NULL for all */
    const char *cause;
    int64_t created;
    bool complete;                        /* by db_complete_purge */
    struct optional_integer strong_since; /* the site's, if it was strong then */
    json_t *request;
};

struct purge_rows {
    struct purge_row *items;
    size_t count;
};

/* The newest first, and with a `site`, only that one's. */
struct purge_rows db_purges(struct transaction *transaction, const char *site, struct page page);
struct purge_row *db_purge(struct transaction *transaction, int64_t number);

/* Whether db_purges lists it for that site and that page's tenant. */
bool db_purge_is_visible(struct transaction *transaction, int64_t number, const char *site,
                         const char *tenant);
void db_complete_purge(struct transaction *transaction, int64_t number);

/* Keeps the newest `least`, and of the newest `most` those that a surrogate still needs. */
void db_trim_purges(struct transaction *transaction, int64_t least, int64_t most);

/* How far an enrolled surrogate has followed the log. */
struct reader_row {
    const char *name;
    const char *key_id;
    int64_t acknowledged;
    int64_t epoch; /* the consistency epoch that it knows */
};

struct reader_rows {
    struct reader_row *items;
    size_t count;
};

/* By name. */
struct reader_rows db_purge_readers(struct transaction *transaction);
struct reader_row *db_purge_reader(struct transaction *transaction, const char *key_id);
void db_acknowledge_purges(struct transaction *transaction, const char *key_id, int64_t number,
                           int64_t epoch);

struct lag_row {
    const char *name;
    struct optional_integer since; /* when the first purge that it lacks was made */
};

struct lag_rows {
    struct lag_row *items;
    size_t count;
};

/* Of each enrolled surrogate, by name. */
struct lag_rows db_purge_lags(struct transaction *transaction);
