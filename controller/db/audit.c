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

json_t *db_records(struct transaction *transaction, struct page page)
{
    return query_json_list(
        transaction,
        "SELECT json_object('id', id, 'time', time, 'token', token, 'client', client,"
        " 'action', action, 'target', target, 'outcome', outcome, 'detail', detail) FROM audit"
        " WHERE id < iif(?1 = '', ?3, CAST(?1 AS INTEGER)) ORDER BY id DESC LIMIT ?2",
        WITH(TEXT(page.after), INTEGER(page.limit), INTEGER(INT64_MAX)));
}
