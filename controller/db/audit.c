#include "controller/db/audit.h"

#include "controller/db/query.h"

int64_t db_open_record(struct transaction *transaction, const struct audit_record *record,
                       int64_t now)
{
    return query_integer(transaction,
                         "INSERT INTO audit (time, token, client, action, target)"
                         " VALUES (?1, ?2, ?3, ?4, ?5) RETURNING id",
                         WITH(INTEGER(now), TEXT(record->token), TEXT(record->client),
                              TEXT(record->action), TEXT(record->target)));
}

void db_close_record(struct transaction *transaction, int64_t id, unsigned outcome,
                     const char *detail, const char *pool, int64_t kept)
{
    int64_t place = 1 + query_integer(transaction, "SELECT max(place) FROM audit WHERE pool = ?1",
                                      WITH(TEXT(pool)));
    query_run(transaction,
              "UPDATE audit SET outcome = ?2, detail = ?3, pool = ?4, place = ?5 WHERE id = ?1",
              WITH(INTEGER(id), INTEGER(outcome), TEXT(detail), TEXT(pool), INTEGER(place)));
    query_run(transaction, "DELETE FROM audit WHERE pool = ?1 AND place <= ?2",
              WITH(TEXT(pool), INTEGER(place - kept)));
}

void db_delete_record(struct transaction *transaction, int64_t id)
{
    query_run(transaction, "DELETE FROM audit WHERE id = ?1", WITH(INTEGER(id)));
}

static const struct column audit_columns[] = {
    COLUMN(audit_row, id),
    COLUMN(audit_row, time),
    NAMED_COLUMN(audit_row, record.token, "token"),
    NAMED_COLUMN(audit_row, record.client, "client"),
    NAMED_COLUMN(audit_row, record.action, "action"),
    NAMED_COLUMN(audit_row, record.target, "target"),
    COLUMN(audit_row, outcome),
    COLUMN(audit_row, detail),
};
static const struct row_shape audit_shape = SHAPE(audit_row, audit_columns);

struct audit_rows db_records(struct transaction *transaction, struct page page)
{
    struct audit_rows rows;
    rows.items = query_rows(
        transaction, &audit_shape,
        "SELECT id, time, token, client, action, target, outcome, detail FROM audit"
        " WHERE id < ?1 AND mentions(?3, token, client, action, target, detail)"
        " ORDER BY id DESC LIMIT ?2",
        WITH(INTEGER(page_ceiling(page)), INTEGER(page.limit), TEXT(page.search)), &rows.count);
    return rows;
}
