/* Changes to a site's objects that take several transactions, and the queries of their steps. */
#pragma once

#include <jansson.h>

#include "controller/db/catalogue.h"

struct catalogue_job {
    int64_t id; /* 0 until it is stored */
    const char *site;
    const char *kind;
    int64_t upload;    /* whose parts it lists, or 0 */
    int64_t head_size; /* that it assumes, or 0 */
    const char *path;  /* it is done with the objects up to this one */
    bool changes_manifests;
};

/* The oldest of a site, or with NULL of all. */
struct catalogue_job *db_catalogue_job(struct transaction *transaction, const char *site);
struct catalogue_job *db_catalogue_job_of_kind(struct transaction *transaction, const char *site,
                                               const char *kind);
bool db_has_catalogue_job(struct transaction *transaction, const char *site, const char *kind);
void db_put_catalogue_job(struct transaction *transaction, const struct catalogue_job *job);
void db_delete_catalogue_job(struct transaction *transaction, int64_t id);

/* With their uploads. */
void db_delete_catalogue_jobs(struct transaction *transaction, const char *site);

struct list_part_row {
    int64_t number;
    json_t *objects;
};

void db_add_list_part(struct transaction *transaction, int64_t upload, int64_t number,
                      const char *objects);
int64_t db_list_part_count(struct transaction *transaction, int64_t upload);
struct list_part_row *db_first_list_part(struct transaction *transaction, int64_t upload);
void db_delete_list_part(struct transaction *transaction, int64_t upload, int64_t number);

/* Unless a job has it. With 0, of all uploads. */
void db_abandon_upload(struct transaction *transaction, int64_t upload);

/* Above every path. */
#define PATH_RANGE_END "\x7f"

/* A site's objects whose path is above `after`, and not above `last`. */
struct path_range {
    const char *site;
    const char *after;
    const char *last;
};

/*
 * The `last` of a range with at most so many objects, which with their demand take about so many
 * bytes at most. The caller frees it.
 */
char *db_range_end(struct transaction *transaction, const char *site, const char *after,
                   int64_t most_objects, int64_t most_bytes);

/* The objects that are listed and have a replica in `layout`. */
int64_t db_count_placed_listed(struct transaction *transaction, struct path_range range,
                               int64_t layout);

/* Whether one of `paths`, an array, has a replica in `layout` and is not listed. */
bool db_has_placed_unlisted(struct transaction *transaction, const char *site, const json_t *paths,
                            int64_t layout);

/* Objects that were also observed stay, as observed ones. */
void db_unlist_objects(struct transaction *transaction, struct path_range range);

/* Leaves only the listed objects, with their listed requests. */
void db_forget_demand(struct transaction *transaction, struct path_range range);

void db_delete_objects(struct transaction *transaction, struct path_range range);

/* For the objects that have none yet. */
void db_assume_head_size(struct transaction *transaction, struct path_range range, int64_t size);
