/*
 * The record of prefetches. One is "preparing" while its objects are found and sized, and then
 * "pushing" until it ends. Each of its surrogates goes through the objects in order, a batch at a
 * time. The caller owns the JSON that is returned.
 */
#pragma once

#include "controller/db/layouts.h"

/* `sitemaps` and `surrogates` are lists of texts. Returns the id. */
int64_t db_add_prefetch(struct transaction *transaction, const char *site, const json_t *sitemaps,
                        const json_t *surrogates, int64_t now);

int64_t db_unfinished_prefetches(struct transaction *transaction);
bool db_site_is_prefetching(struct transaction *transaction, const char *site);

/* The oldest in that state, as {"id", "site", "sitemaps"} with the unread sitemaps; or NULL. */
json_t *db_oldest_prefetch(struct transaction *transaction, const char *state);
bool db_prefetch_is(struct transaction *transaction, int64_t id, const char *state);

/* As the API shows them. The list has the newest first, and no failures. */
json_t *db_prefetch(struct transaction *transaction, int64_t id);
json_t *db_prefetches(struct transaction *transaction, struct page page);
json_t *db_prefetch_failures(struct transaction *transaction, int64_t id, int64_t limit);

/* A path that it has already is ignored. */
void db_add_prefetch_object(struct transaction *transaction, int64_t id, const char *path);
void db_forget_prefetch_sitemaps(struct transaction *transaction, int64_t id);

/* [{"path"}], in order. */
json_t *db_unsized_prefetch_objects(struct transaction *transaction, int64_t id, int64_t limit);
void db_size_prefetch_object(struct transaction *transaction, int64_t id, const char *path,
                             int64_t size, int64_t head_size);

/* Notes a URL, a sitemap or an unsized object that no surrogate will be asked to fetch. */
void db_skip_prefetch_object(struct transaction *transaction, int64_t id, const char *path,
                             const char *reason);

void db_begin_prefetch_push(struct transaction *transaction, int64_t id, const json_t *warnings);

/* `error` may be NULL. Only the newest `kept` of those that have ended stay on record. */
void db_end_prefetch(struct transaction *transaction, int64_t id, const char *state,
                     const char *error, int64_t kept);

/* One surrogate's part in one prefetch. */
struct prefetch_part {
    int64_t id;
    const char *surrogate;
};

/* [{"name", "in_batch"}]: its surrogates, and whether each has a batch open. */
json_t *db_prefetch_parts(struct transaction *transaction, int64_t id);

/* [{"id", "path", "size"}]: the next objects that are neither fetched nor failed. */
json_t *db_prefetch_backlog(struct transaction *transaction, struct prefetch_part part,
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
