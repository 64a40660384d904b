/*
 * The record of prefetches. One is "preparing" while its objects are found and sized, and then
 * "pushing" until it ends. Each of its surrogates goes through the objects in order, a batch at a
 * time. The caller owns what is returned.
 */
#pragma once

#include <jansson.h>

#include "common/base/words.h"
#include "controller/db/layouts.h"

enum prefetch_state {
    PREFETCH_PREPARING,
    PREFETCH_PUSHING,
    PREFETCH_COMPLETE,
    PREFETCH_FAILED,
    PREFETCH_CANCELLED
};

/* As they are stored, and as the API shows them. */
extern const char *const prefetch_state_names[];

/* `sitemaps` is a list of texts, or NULL. Returns the id. */
int64_t db_add_prefetch(struct transaction *transaction, const char *site, const json_t *sitemaps,
                        const struct words *surrogates, int64_t now);

/* Of the tenant's sites, or with NULL of all. */
int64_t db_unfinished_prefetches(struct transaction *transaction, const char *tenant);
bool db_site_is_prefetching(struct transaction *transaction, const char *site);

struct prefetch_job {
    int64_t id;
    const char *site;
    json_t *sitemaps; /* the unread ones */
};

struct prefetch_job *db_oldest_prefetch(struct transaction *transaction, enum prefetch_state state);
bool db_prefetch_is(struct transaction *transaction, int64_t id, enum prefetch_state state);

struct prefetch_row {
    int64_t id;
    const char *site;
    enum prefetch_state state;
    int64_t created;
    int64_t objects; /* that have a size */
    int64_t bytes;
    json_t *warnings;
    const char *error; /* NULL unless it has failed */
    int64_t unsized;
    int64_t skipped;
};

struct prefetch_rows {
    struct prefetch_row *items;
    size_t count;
};

/* The list has the newest first. */
struct prefetch_row *db_prefetch(struct transaction *transaction, int64_t id);
struct prefetch_rows db_prefetches(struct transaction *transaction, struct page page);

struct failure_row {
    const char *surrogate; /* NULL for what was skipped */
    const char *path;
    const char *reason;
};

struct failure_rows {
    struct failure_row *items;
    size_t count;
};

/* What was skipped, and then by surrogate and path. */
struct failure_rows db_prefetch_failures(struct transaction *transaction, int64_t id,
                                         int64_t limit);

/* A path that it has already is ignored. */
void db_add_prefetch_object(struct transaction *transaction, int64_t id, const char *path);
void db_forget_prefetch_sitemaps(struct transaction *transaction, int64_t id);

/* In order. */
struct texts db_unsized_prefetch_paths(struct transaction *transaction, int64_t id, int64_t limit);
void db_size_prefetch_object(struct transaction *transaction, int64_t id, const char *path,
                             int64_t size, int64_t head_size);

/* Notes a URL, a sitemap or an unsized object that no surrogate will be asked to fetch. */
void db_skip_prefetch_object(struct transaction *transaction, int64_t id, const char *path,
                             const char *reason);

void db_begin_prefetch_push(struct transaction *transaction, int64_t id, const json_t *warnings);

/* `error` may be NULL. Only the newest `kept` of those that have ended stay on record. */
void db_end_prefetch(struct transaction *transaction, int64_t id, enum prefetch_state state,
                     const char *error, int64_t kept);

/* One surrogate's part in one prefetch. */
struct prefetch_part {
    int64_t id;
    const char *surrogate;
};

struct part_row {
    const char *surrogate;
    int64_t fetched;
    int64_t failed;
    bool in_batch; /* it has a batch open */
};

struct part_rows {
    struct part_row *items;
    size_t count;
};

/* By surrogate. */
struct part_rows db_prefetch_parts(struct transaction *transaction, int64_t id);

struct backlog_row {
    int64_t id;
    const char *path;
    int64_t size;
    int64_t head_size;
};

struct backlog_rows {
    struct backlog_row *items;
    size_t count;
};

/* The next objects that are neither fetched nor failed. */
struct backlog_rows db_prefetch_backlog(struct transaction *transaction, struct prefetch_part part,
                                        int64_t limit);

/* The batch is the backlog up to that object. Closing it counts what has not failed as fetched. */
void db_open_prefetch_batch(struct transaction *transaction, struct prefetch_part part,
                            int64_t last_object);
void db_close_prefetch_batch(struct transaction *transaction, struct prefetch_part part);

/* False if the path is not in the open batch, or has failed before. */
bool db_fail_prefetch_object(struct transaction *transaction, struct prefetch_part part,
                             const char *path, const char *reason);

/* Fails its whole backlog. */
void db_abandon_prefetch_part(struct transaction *transaction, struct prefetch_part part,
                              const char *reason);

/* What the surrogate's open batch has, if there is one. */
void db_walk_prefetch_batch(struct transaction *transaction, const char *surrogate,
                            replica_visitor *visit, void *context);
