#include "controller/db/placements.h"

#include <math.h>
#include <stdlib.h>

#include "controller/db/query.h"

#define APPLIED "state IN ('pushing', 'active')"

#define SELECT_PLACEMENT                                                                     \
    "SELECT id, state, algorithm, dry_run, cause, created, objective, seed, intervals_kept," \
    " layout, result FROM placement"

const char *const placement_state_names[] = {
    [PLACEMENT_COMPUTING] = "computing",
    [PLACEMENT_PLANNED] = "planned",
    [PLACEMENT_PUSHING] = "pushing",
    [PLACEMENT_ACTIVE] = "active",
    [PLACEMENT_SUPERSEDED] = "superseded",
    [PLACEMENT_FAILED] = "failed",
    NULL,
};

static const struct column placement_columns[] = {
    COLUMN(placement_row, id),
    CHOICE_COLUMN(placement_row, state, placement_state_names),
    COLUMN(placement_row, algorithm),
    COLUMN(placement_row, dry_run),
    COLUMN(placement_row, cause),
    COLUMN(placement_row, created),
    COLUMN(placement_row, objective),
    COLUMN(placement_row, seed),
    COLUMN(placement_row, intervals_kept),
    COLUMN(placement_row, layout),
    COLUMN(placement_row, result),
};

static const struct column job_columns[] = {
    COLUMN(placement_job, id),
    COLUMN(placement_job, algorithm),
    COLUMN(placement_job, algorithm_named),
    COLUMN(placement_job, dry_run),
    COLUMN(placement_job, attempts),
    COLUMN(placement_job, created),
    COLUMN(placement_job, compare),
    COLUMN(placement_job, objective),
    COLUMN(placement_job, seed),
};
static const struct row_shape job_shape = SHAPE(placement_job, job_columns);

static const struct column applied_columns[] = {
    COLUMN(applied_placement, id),
    COLUMN(applied_placement, layout),
    COLUMN(applied_placement, pushing),
};
static const struct row_shape applied_shape = SHAPE(applied_placement, applied_columns);

void db_add_placement(struct transaction *transaction, struct placement_job *job, int64_t now)
{
    job->id = query_integer(
        transaction,
        "INSERT INTO placement (state, algorithm, algorithm_named, dry_run, cause, created,"
        "  compare, objective, seed)"
        " VALUES ('computing', ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) RETURNING id",
        WITH(TEXT(job->algorithm), BOOLEAN(job->algorithm_named), BOOLEAN(job->dry_run),
             TEXT(job->after_loss  ? "loss"
                  : job->scheduled ? "interval"
                                   : "request"),
             INTEGER(now), BOOLEAN(job->compare), TEXT(job->objective), INTEGER(job->seed)));
}

int64_t db_queued_placements(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT count(*) FROM placement WHERE state = 'computing'",
                         NULL);
}

bool db_attempt_placement(struct transaction *transaction, struct placement_job *job)
{
    *job = (struct placement_job){0};
    return query_into(transaction, &job_shape,
                      "UPDATE placement SET attempts = attempts + 1"
                      " WHERE id = (SELECT min(id) FROM placement WHERE state = 'computing')"
                      " RETURNING id, algorithm, algorithm_named, dry_run, attempts, created,"
                      "  compare, objective, seed",
                      NULL, job);
}

void db_set_placement_result(struct transaction *transaction, const struct placement_job *job,
                             int64_t layout, const json_t *result)
{
    char *text = json_dumps(result, JSON_COMPACT);
    query_run(transaction,
              "UPDATE placement SET algorithm = ?2, layout = ?3, result = ?4 WHERE id = ?1",
              WITH(INTEGER(job->id), TEXT(job->algorithm), INTEGER(layout), TEXT(text)));
    free(text);
}

void db_set_placement_state(struct transaction *transaction, int64_t id, enum placement_state state)
{
    query_run(transaction, "UPDATE placement SET state = ?2 WHERE id = ?1",
              WITH(INTEGER(id), TEXT(placement_state_names[state])));
}

struct applied_placement db_applied_placement(struct transaction *transaction)
{
    struct applied_placement applied = {0};
    query_into(transaction, &applied_shape,
               "SELECT id, layout, state = 'pushing' AS pushing FROM placement WHERE " APPLIED,
               NULL, &applied);
    return applied;
}

void db_count_kept_interval(struct transaction *transaction)
{
    query_run(transaction,
              "UPDATE placement SET intervals_kept = intervals_kept + 1 WHERE " APPLIED, NULL);
}

static double number_or_nan(const json_t *value)
{
    return json_is_number(value) ? json_number_value(value) : NAN;
}

static void digest(void *item)
{
    struct placement_row *row = item;
    row->digest = (struct result_digest){
        .cost_ms = number_or_nan(json_object_get(row->result, "cost_ms")),
        .bound_ms = number_or_nan(json_object_get(row->result, "bound_ms")),
        .local_hit_ratio = json_number_value(json_object_get(row->result, "local_hit_ratio")),
        .is_computed = json_is_number(json_object_get(row->result, "replicas")),
        .error = json_string_value(json_object_get(row->result, "error")),
    };
}

struct placement_row *db_placement(struct transaction *transaction, int64_t id)
{
    static const struct row_shape shape = SHAPE_WITH(placement_row, placement_columns, digest);
    return query_row(transaction, &shape, SELECT_PLACEMENT " WHERE id = ?1", WITH(INTEGER(id)));
}

/* As each row is read, so that a page never holds all of the long lists at once. */
static void abridge(void *item)
{
    struct placement_row *row = item;
    json_object_del(row->result, "surrogates");
    json_object_del(row->result, "cooperation");
    digest(row);
}

struct placement_rows db_placements(struct transaction *transaction, struct page page)
{
    static const struct row_shape shape = SHAPE_WITH(placement_row, placement_columns, abridge);
    struct placement_rows rows;
    rows.items =
        query_rows(transaction, &shape, SELECT_PLACEMENT " WHERE id < ?1 ORDER BY id DESC LIMIT ?2",
                   WITH(INTEGER(page_ceiling(page)), INTEGER(page.limit)), &rows.count);
    return rows;
}

void db_set_placement_footprint(struct transaction *transaction, int64_t id, int64_t bytes)
{
    query_run(transaction, "UPDATE placement SET footprint = ?2 WHERE id = ?1",
              WITH(INTEGER(id), INTEGER(bytes)));
}

void db_trim_placements(struct transaction *transaction, int64_t records, int64_t layouts,
                        int64_t bytes)
{
    query_run(transaction,
              "DELETE FROM placement WHERE NOT " APPLIED " AND state != 'computing'"
              " AND id NOT IN (SELECT id FROM placement ORDER BY id DESC LIMIT ?1)",
              WITH(INTEGER(records)));
    query_run(transaction,
              "UPDATE placement SET layout = 0 WHERE layout != 0 AND NOT " APPLIED
              " AND id NOT IN (SELECT id FROM placement WHERE layout != 0"
              "  ORDER BY id DESC LIMIT ?1)",
              WITH(INTEGER(layouts)));
    query_run(transaction,
              "UPDATE placement SET layout = 0 WHERE NOT " APPLIED " AND layout IN"
              " (SELECT layout FROM (SELECT layout, row_number() OVER newer AS place,"
              "   sum(max(footprint)) OVER newer AS taken FROM placement WHERE layout != 0"
              "   GROUP BY layout WINDOW newer AS (ORDER BY max(id) DESC)) AS newest"
              "  WHERE place > 1 AND taken > ?1)",
              WITH(INTEGER(bytes)));
}
