/* Opens a database in PostgreSQL, and makes or migrates its schema. */
#include <stdlib.h>

#include "common/base/clock.h"
#include "controller/db/postgres/schema.h"
#include "controller/db/postgres/session.h"
#include "controller/db/state_folder.h"

static enum schema_state inspect(struct pg_session *session, struct error *error)
{
    pg_engine.begin_read(&session->transaction, clock_steady());
    enum schema_state state = schema_inspect(&session->transaction, error);
    pg_engine.end(&session->transaction);
    return state;
}

/* It looks again, since another controller may have done so while this one waited for the lock. */
static bool migrate(struct pg_session *session, struct error *error)
{
    struct transaction *transaction = &session->transaction;
    pg_begin_maintenance(session);
    bool is_usable = schema_inspect(transaction, error) != SCHEMA_UNUSABLE;
    if (is_usable) {
        schema_apply(transaction);
        is_usable =
            db_commit(transaction, error) || FAIL(error, "%s", transaction->failure.message);
    }
    pg_engine.end(transaction);
    return is_usable;
}

static bool prepare(struct pg_session *session, const char *folder, struct error *error)
{
    enum schema_state state = inspect(session, error);
    if (state == SCHEMA_UNUSABLE ||
        (state == SCHEMA_EMPTY && !state_folder_admits_empty_postgres(folder, error)))
        return false;
    return (state == SCHEMA_CURRENT || migrate(session, error)) &&
           state_folder_note_postgres(folder, error);
}

struct db *db_open_postgres(const char *url, const char *folder, bool *is_unreachable,
                            struct error *error)
{
    struct pg_pool *pool = pg_pool_new(url);
    struct pg_session *first = pool->sessions;
    if (!prepare(first, folder, error)) {
        *is_unreachable = first->transaction.failed && !first->connection.server &&
                          first->connection.failure.trouble == PG_UNREACHABLE;
        char *name = pg_describe_url(url);
        error_prefix(error, "cannot %s %s", *is_unreachable ? "reach" : "use", name);
        free(name);
        pg_engine.close(pool);
        return NULL;
    }
    struct transaction *transactions[DB_CONNECTIONS];
    for (size_t i = 0; i < DB_CONNECTIONS; i++)
        transactions[i] = &pool->sessions[i].transaction;
    return db_assemble(&pg_engine, pool, transactions);
}
