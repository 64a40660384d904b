#include "controller/db/placements.h"

#include <stdio.h>
#include <stdlib.h>

#include "controller/db/query.h"

#define APPLIED "state IN ('pushing', 'active')"

/* The job's own fields, with its result laid over them. */
#define PLACEMENT_JSON                                                            \
    "json_patch(json_object('id', id, 'state', state, 'algorithm', algorithm,"    \
    " 'dry_run', json(iif(dry_run, 'true', 'false')), 'trigger', cause,"          \
    " 'created', strftime('%Y-%m-%dT%H:%M:%SZ', created / 1000000, 'unixepoch')," \
    " 'objective', objective, 'seed', seed, 'cost_ms', NULL, 'bound_ms', NULL,"   \
    " 'utility', NULL, 'intervals_kept', intervals_kept), result)"

void db_add_placement(struct transaction *transaction, struct placement_job *job, int64_t now)
{
    job->id = query_integer(
        transaction,
        "INSERT INTO placement (state, algorithm, algorithm_named, dry_run, cause, created,"
        "  compare, objective, seed)"
        " VALUES ('computing', ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) RETURNING id",
        WITH(TEXT(job->algorithm), INTEGER(job->algorithm_named), INTEGER(job->dry_run),
             TEXT(job->after_loss  ? "loss"
                  : job->scheduled ? "interval"
                                   : "request"),
             INTEGER(now), INTEGER(job->compare), TEXT(job->objective), INTEGER(job->seed)));
}

int64_t db_queued_placements(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT count(*) FROM placement WHERE state = 'computing'",
                         NULL);
}

bool db_attempt_placement(struct transaction *transaction, struct placement_job *job)
{
    *job = (struct placement_job){0};
    sqlite3_stmt *row =
        query_start(transaction,
                    "UPDATE placement SET attempts = attempts + 1"
                    " WHERE id = (SELECT min(id) FROM placement WHERE state = 'computing')"
                    " RETURNING id, algorithm, algorithm_named, dry_run, attempts, created,"
                    "  compare, objective, seed",
                    NULL);
    while (query_next(transaction, row)) {
        job->id = sqlite3_column_int64(row, 0);
        snprintf(job->algorithm, sizeof job->algorithm, "%s", query_column(row, 1));
        job->algorithm_named = sqlite3_column_int(row, 2);
        job->dry_run = sqlite3_column_int(row, 3);
        job->attempts = sqlite3_column_int64(row, 4);
        job->created = sqlite3_column_int64(row, 5);
        job->compare = sqlite3_column_int(row, 6);
        snprintf(job->objective, sizeof job->objective, "%s", query_column(row, 7));
        job->seed = sqlite3_column_int64(row, 8);
    }
    return job->id != 0;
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

void db_set_placement_state(struct transaction *transaction, int64_t id, const char *state)
{
    query_run(transaction, "UPDATE placement SET state = ?2 WHERE id = ?1",
              WITH(INTEGER(id), TEXT(state)));
}

struct applied_placement db_applied_placement(struct transaction *transaction)
{
    struct applied_placement applied = {0};
    sqlite3_stmt *row = query_start(
        transaction, "SELECT id, layout, state = 'pushing' FROM placement WHERE " APPLIED, NULL);
    while (query_next(transaction, row))
        applied = (struct applied_placement){
            .id = sqlite3_column_int64(row, 0),
            .layout = sqlite3_column_int64(row, 1),
            .pushing = sqlite3_column_int(row, 2),
        };
    return applied;
}

void db_count_kept_interval(struct transaction *transaction)
{
    query_run(transaction,
              "UPDATE placement SET intervals_kept = intervals_kept + 1 WHERE " APPLIED, NULL);
}

json_t *db_placement(struct transaction *transaction, int64_t id)
{
    return query_json(transaction, "SELECT " PLACEMENT_JSON " FROM placement WHERE id = ?1",
                      WITH(INTEGER(id)));
}

json_t *db_placements(struct transaction *transaction, struct page page)
{
    return query_json_list(transaction,
                           "SELECT json_remove(" PLACEMENT_JSON ", '$.surrogates', '$.cooperation')"
                           " FROM placement"
                           " WHERE ?1 = '' OR id < CAST(?1 AS INTEGER) ORDER BY id DESC LIMIT ?2",
                           WITH(TEXT(page.after), INTEGER(page.limit)));
}

int64_t db_placement_layout(struct transaction *transaction, int64_t id)
{
    return query_integer(transaction, "SELECT layout FROM placement WHERE id = ?1",
                         WITH(INTEGER(id)));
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
              "   GROUP BY layout WINDOW newer AS (ORDER BY max(id) DESC))"
              "  WHERE place > 1 AND taken > ?1)",
              WITH(INTEGER(bytes)));
}
