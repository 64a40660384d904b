#include "controller/db/catalogue_jobs.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "controller/db/query.h"

static const struct column job_columns[] = {
    COLUMN(catalogue_job, id),
    COLUMN(catalogue_job, site),
    COLUMN(catalogue_job, kind),
    COLUMN(catalogue_job, upload),
    COLUMN(catalogue_job, head_size),
    COLUMN(catalogue_job, path),
    COLUMN(catalogue_job, changes_manifests),
};
static const struct row_shape job_shape = SHAPE(catalogue_job, job_columns);

struct catalogue_job *db_catalogue_job(struct transaction *transaction, const char *site)
{
    return db_catalogue_job_of_kind(transaction, site, NULL);
}

struct catalogue_job *db_catalogue_job_of_kind(struct transaction *transaction, const char *site,
                                               const char *kind)
{
    return query_row(transaction, &job_shape,
                     "SELECT id, site, kind, upload, head_size, path, changes_manifests"
                     " FROM catalogue_job WHERE (?1 IS NULL OR site = ?1)"
                     " AND (?2 IS NULL OR kind = ?2) ORDER BY id LIMIT 1",
                     WITH(TEXT(site), TEXT(kind)));
}

bool db_has_catalogue_job(struct transaction *transaction, const char *site, const char *kind)
{
    return query_integer(transaction,
                         "SELECT 1 FROM catalogue_job WHERE site = ?1 AND kind = ?2 LIMIT 1",
                         WITH(TEXT(site), TEXT(kind)));
}

void db_put_catalogue_job(struct transaction *transaction, const struct catalogue_job *job)
{
    int64_t id = job->id
                     ? job->id
                     : 1 + query_integer(transaction, "SELECT max(id) FROM catalogue_job", NULL);
    query_queue(transaction,
                "INSERT INTO catalogue_job VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)"
                " ON CONFLICT (id) DO UPDATE SET path = ?6, changes_manifests = ?7",
                WITH(INTEGER(id), TEXT(job->site), TEXT(job->kind), INTEGER(job->upload),
                     INTEGER(job->head_size), TEXT(job->path), BOOLEAN(job->changes_manifests)));
}

void db_delete_catalogue_job(struct transaction *transaction, int64_t id)
{
    query_queue(transaction, "DELETE FROM catalogue_job WHERE id = ?1", WITH(INTEGER(id)));
}

void db_delete_catalogue_jobs(struct transaction *transaction, const char *site)
{
    query_queue(
        transaction,
        "DELETE FROM list_part WHERE upload IN (SELECT upload FROM catalogue_job WHERE site = ?1)",
        WITH(TEXT(site)));
    query_queue(transaction, "DELETE FROM catalogue_job WHERE site = ?1", WITH(TEXT(site)));
}

/* ---- Uploads ---- */

static const struct column part_columns[] = {
    COLUMN(list_part_row, number),
    COLUMN(list_part_row, objects),
};
static const struct row_shape part_shape = SHAPE(list_part_row, part_columns);

void db_add_list_part(struct transaction *transaction, int64_t upload, int64_t number,
                      const char *objects)
{
    query_queue(transaction, "INSERT INTO list_part VALUES (?1, ?2, ?3)",
                WITH(INTEGER(upload), INTEGER(number), TEXT(objects)));
}

int64_t db_list_part_count(struct transaction *transaction, int64_t upload)
{
    return query_integer(transaction, "SELECT count(*) FROM list_part WHERE upload = ?1",
                         WITH(INTEGER(upload)));
}

struct list_part_row *db_first_list_part(struct transaction *transaction, int64_t upload)
{
    return query_row(
        transaction, &part_shape,
        "SELECT number, objects FROM list_part WHERE upload = ?1 ORDER BY number LIMIT 1",
        WITH(INTEGER(upload)));
}

void db_delete_list_part(struct transaction *transaction, int64_t upload, int64_t number)
{
    query_queue(transaction, "DELETE FROM list_part WHERE upload = ?1 AND number = ?2",
                WITH(INTEGER(upload), INTEGER(number)));
}

void db_abandon_upload(struct transaction *transaction, int64_t upload)
{
    query_queue(transaction,
                "DELETE FROM list_part WHERE (?1 = 0 OR upload = ?1)"
                " AND upload NOT IN (SELECT upload FROM catalogue_job)",
                WITH(INTEGER(upload)));
}

/* ---- Ranges ---- */

#define UP_TO_LAST EITHER("", "path_head(path) <= path_head(?3) AND ") "path <= ?3"
#define IN_RANGE " WHERE site = ?1 AND " PATH_AFTER("?2") " AND " UP_TO_LAST
#define RANGE(range) TEXT((range).site), TEXT((range).after), TEXT((range).last)

struct extent_row {
    const char *path;
    int64_t footprint;
};

static const struct column extent_columns[] = {
    COLUMN(extent_row, path),
    COLUMN(extent_row, footprint),
};
static const struct row_shape extent_shape = SHAPE(extent_row, extent_columns);

// clang-format off
char *db_range_end(struct transaction *transaction, const char *site, const char *after,
                   int64_t most_objects, int64_t most_bytes)
{
    struct cursor cursor = query_open(
        transaction, &extent_shape,
        "SELECT path, footprint FROM object WHERE site = ?1 AND " PATH_AFTER("?2")
        " ORDER BY " BY_PATH " LIMIT ?3",
        WITH(TEXT(site), TEXT(after), INTEGER(most_objects)));
    char *last = NULL;
    int64_t objects = 0;
    int64_t bytes = 0;
    for (struct extent_row row; query_next(&cursor, &row);) {
        bytes += row.footprint;
        if (!last && (++objects == most_objects || bytes >= most_bytes))
            last = memory_copy_text(row.path);
    }
    return last ? last : memory_copy_text(PATH_RANGE_END);
}

int64_t db_count_placed_listed(struct transaction *transaction, struct path_range range,
                               int64_t layout)
{
    return query_integer(
        transaction,
        "SELECT count(*) FROM object" IN_RANGE " AND listed AND (SELECT 1 FROM replica"
        " WHERE layout = ?4 AND site = ?1 AND " PATH_IS("object.path") " LIMIT 1) = 1",
        WITH(RANGE(range), INTEGER(layout)));
}

bool db_has_placed_unlisted(struct transaction *transaction, const char *site, const json_t *paths,
                            int64_t layout)
{
    char *text = json_dumps(paths, JSON_COMPACT);
    bool has = query_integer(
        transaction,
        "SELECT 1 FROM " EITHER("json_each(?2)", "json_array_elements_text(CAST(?2 AS json))")
        " AS named WHERE (SELECT 1 FROM replica WHERE layout = ?3 AND site = ?1"
        "  AND " SAME_PATH("replica.path", "named.value") " LIMIT 1) = 1"
        " AND (SELECT listed FROM object WHERE site = ?1"
        "  AND " SAME_PATH("object.path", "named.value") ") IS NOT TRUE LIMIT 1",
        WITH(TEXT(site), TEXT(text), INTEGER(layout)));
    free(text);
    return has;
}
// clang-format on

void db_unlist_objects(struct transaction *transaction, struct path_range range)
{
    query_queue(transaction, "DELETE FROM object" IN_RANGE " AND listed AND observed_requests = 0",
                WITH(RANGE(range)));
    query_queue(transaction,
                "UPDATE object SET listed = FALSE, listed_requests = 0" IN_RANGE " AND listed",
                WITH(RANGE(range)));
}

void db_forget_demand(struct transaction *transaction, struct path_range range)
{
    query_queue(transaction, "DELETE FROM object" IN_RANGE " AND listed = FALSE",
                WITH(RANGE(range)));
    query_queue(transaction,
                "DELETE FROM demand WHERE object IN (SELECT id FROM object" IN_RANGE ")",
                WITH(RANGE(range)));
    query_queue(transaction,
                "UPDATE object SET observed_requests = 0, recent_requests = 0, last_request = 0,"
                " worth = 0" IN_RANGE " AND observed_requests > 0",
                WITH(RANGE(range)));
}

void db_delete_objects(struct transaction *transaction, struct path_range range)
{
    query_queue(transaction, "DELETE FROM object" IN_RANGE, WITH(RANGE(range)));
}

void db_assume_head_size(struct transaction *transaction, struct path_range range, int64_t size)
{
    query_queue(transaction, "UPDATE object SET head_size = ?4" IN_RANGE " AND head_size = 0",
                WITH(RANGE(range), INTEGER(size)));
}
