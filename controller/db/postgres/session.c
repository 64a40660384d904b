#include "controller/db/postgres/session.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "controller/db/postgres/parameters.h"
#include "controller/db/postgres/schema.h"

#define CONNECT_TIME MINUTE /* for all hosts together; each has connect_timeout */
#define BEGIN_TIME (5 * SECOND)
#define STATEMENT_TIME (10 * MINUTE)
#define COMMIT_TIME (20 * SECOND)

enum {
    MOST_QUEUED = 1000,
    ROWS_AT_ONCE = 2000
};

struct result {
    PGresult *rows;
    int row;
    unsigned cursor; /* its number; 0 if all rows are here */
};

static struct pg_session *session_of(struct transaction *transaction)
{
    return CONTAINER_OF(transaction, struct pg_session, transaction);
}

/* ---- Failures ---- */

/* Whether the connection is still open. If not, its failure becomes the transaction's. */
static bool check(struct pg_session *session)
{
    const struct pg_failure *failure = &session->connection.failure;
    if (session->connection.server)
        return true;
    if (!session->transaction.failed && strcmp(failure->state, PG_FENCED) == 0)
        session->pool->fenced_epoch = session->pool->epoch;
    transaction_fail(&session->transaction, failure->error.message);
    return false;
}

static void note_outage(struct pg_session *session)
{
    struct pg_pool *pool = session->pool;
    pthread_mutex_lock(&pool->lock);
    pool->outage_time = clock_steady();
    pool->outage = session->connection.failure;
    pthread_mutex_unlock(&pool->lock);
}

/* Else each caller in the queue would wait out the same timeouts again, one after another. */
static bool shares_outage(struct pg_session *session, int64_t arrival)
{
    struct pg_pool *pool = session->pool;
    pthread_mutex_lock(&pool->lock);
    bool shares = pool->outage_time > arrival;
    if (shares)
        session->connection.failure = pool->outage;
    pthread_mutex_unlock(&pool->lock);
    if (shares)
        transaction_fail(&session->transaction, session->connection.failure.error.message);
    return shares;
}

/* ---- Statements ---- */

static PGresult *await(struct pg_session *session)
{
    PGresult *rows = pg_await(&session->connection, clock_steady() + session->statement_time);
    check(session);
    return rows;
}

static void settle(struct transaction *transaction)
{
    struct pg_session *session = session_of(transaction);
    if (session->connection.unanswered)
        PQclear(await(session));
}

static PGresult *fetch(struct pg_session *session, unsigned cursor)
{
    char sql[64];
    snprintf(sql, sizeof sql, "FETCH %d FROM c%u", ROWS_AT_ONCE, cursor);
    pg_send_once(&session->connection, sql, NULL);
    return await(session);
}

static unsigned open_cursor(struct pg_session *session, const char *sql,
                            const struct argument *arguments)
{
    char *declaration =
        memory_format("DECLARE c%u NO SCROLL CURSOR FOR %s", ++session->cursors_opened, sql);
    pg_send_once(&session->connection, declaration, arguments);
    free(declaration);
    return session->cursors_opened;
}

static void close_cursor(struct pg_session *session, unsigned cursor)
{
    char sql[32];
    snprintf(sql, sizeof sql, "CLOSE c%u", cursor);
    pg_send_once(&session->connection, sql, NULL);
    check(session);
}

static void *start(struct transaction *transaction, const char *sql,
                   const struct argument *arguments, enum delivery delivery)
{
    struct pg_session *session = session_of(transaction);
    struct result result = {.row = -1};
    if (delivery == DELIVER_IN_PARTS) {
        result.cursor = open_cursor(session, sql, arguments);
        result.rows = fetch(session, result.cursor);
    } else {
        pg_send(&session->connection, sql, arguments);
        if (delivery == DELIVER_WHOLE)
            result.rows = await(session);
        else if (check(session) && session->connection.unanswered >= MOST_QUEUED)
            settle(transaction);
    }
    if (!result.rows)
        return NULL;
    struct result *kept = memory_allocate(sizeof *kept);
    *kept = result;
    return kept;
}

static bool step(struct transaction *transaction, void *context)
{
    struct pg_session *session = session_of(transaction);
    struct result *result = context;
    if (++result->row == ROWS_AT_ONCE && result->cursor && !transaction->failed) {
        PQclear(result->rows);
        result->rows = fetch(session, result->cursor);
        result->row = 0;
    }
    if (!transaction->failed && result->row < PQntuples(result->rows))
        return true;
    if (result->cursor)
        close_cursor(session, result->cursor);
    transaction->changes = strtoll(PQcmdTuples(result->rows), NULL, 10);
    PQclear(result->rows);
    free(result);
    return false;
}

static void script(struct transaction *transaction, const char *sql)
{
    struct pg_session *session = session_of(transaction);
    pg_script(&session->connection, sql, clock_steady() + STATEMENT_TIME);
    check(session);
}

/* ---- Columns ---- */

static int column_count(void *context)
{
    const struct result *result = context;
    return PQnfields(result->rows);
}

static const char *column_name(void *context, int column)
{
    const struct result *result = context;
    return PQfname(result->rows, column);
}

static bool is_null(void *context, int column)
{
    const struct result *result = context;
    return PQgetisnull(result->rows, result->row, column);
}

static const char *text(void *context, int column)
{
    const struct result *result = context;
    return is_null(context, column) ? NULL : PQgetvalue(result->rows, result->row, column);
}

static double real(void *context, int column)
{
    const char *value = text(context, column);
    return value ? strtod(value, NULL) : 0;
}

static int64_t integer(void *context, int column)
{
    const struct result *result = context;
    const char *value = text(context, column);
    Oid type = PQftype(result->rows, column);
    if (!value || type == PG_BOOLEAN)
        return value && *value == 't';
    if (type != PG_DOUBLE)
        return strtoll(value, NULL, 10);
    double number = real(context, column);
    return number >= 0x1p63 ? INT64_MAX : number > -0x1p63 ? (int64_t)number : INT64_MIN;
}

/* ---- Transactions ---- */

/* A connection may have broken while it was idle, so a failure on an old one does not count. */
static void begin(struct pg_session *session, const char *sql, int64_t arrival)
{
    struct pg_connection *connection = &session->connection;
    if (shares_outage(session, arrival))
        return;
    PQclear(pg_run(connection, sql, NULL, clock_steady() + BEGIN_TIME));
    if (!connection->server && pg_connect(connection, clock_steady() + CONNECT_TIME))
        PQclear(pg_run(connection, sql, NULL, clock_steady() + BEGIN_TIME));
    session->is_open = check(session);
    if (!session->is_open)
        note_outage(session);
}

/* A reader without an epoch is a standby's. */
static void require_epoch(struct pg_session *session)
{
    const struct pg_pool *pool = session->pool;
    if (pool->has_epoch && (pool->epoch || session->is_writing))
        query_queue(&session->transaction, "SELECT require_epoch(?1)", WITH(INTEGER(pool->epoch)));
}

static void begin_read(struct transaction *transaction, int64_t arrival)
{
    begin(session_of(transaction), "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", arrival);
    require_epoch(session_of(transaction));
}

/*
 * The lock keeps out the writers of other processes, and also an earlier transaction of this one
 * that the server is still running after its connection was given up.
 */
static void begin_locked(struct pg_session *session, int64_t arrival)
{
    begin(session, "BEGIN", arrival);
    session->is_writing = true;
    query_queue(&session->transaction, PG_LOCK_OUT_WRITERS, NULL);
}

void pg_begin_maintenance(struct pg_session *session)
{
    begin_locked(session, clock_steady());
}

/* Every db_write begins here. */
static void begin_write(struct transaction *transaction, bool is_durable, int64_t arrival)
{
    begin_locked(session_of(transaction), arrival);
    require_epoch(session_of(transaction));
    if (!is_durable)
        query_queue(transaction, "SET LOCAL synchronous_commit = off", NULL);
}

/* A reader has nothing to commit, and `end` lets go of its snapshot. */
static void commit(struct transaction *transaction)
{
    struct pg_session *session = session_of(transaction);
    if (!session->is_writing)
        return;
    settle(transaction);
    if (transaction->failed)
        return;
    session->is_open = false;
    if (pg_commit(&session->connection, clock_steady() + COMMIT_TIME) == PG_UNKNOWN) {
        transaction->is_in_doubt = true;
        error_prefix(&session->connection.failure.error,
                     "the change may or may not have been made");
    }
    check(session);
}

static void end(struct transaction *transaction)
{
    struct pg_session *session = session_of(transaction);
    struct pg_connection *connection = &session->connection;
    if (session->is_open && strcmp(connection->failure.state, "55P03") == 0 && !connection->server)
        note_outage(session); /* a lock timeout */
    if (session->is_open) {
        pg_send(connection, "ROLLBACK", NULL);
        pg_flush(connection);
    }
    session->is_open = session->is_writing = false;
    session->cursors_opened = 0;
}

/* ---- The pool ---- */

void pg_session_init(struct pg_session *session, struct pg_pool *pool)
{
    *session = (struct pg_session){
        .transaction = {.engine = &pg_engine},
        .connection = {.target = &pool->target, .application_name = pool->application_name},
        .pool = pool,
        .statement_time = STATEMENT_TIME,
    };
}

struct pg_pool *pg_pool_new(const char *url)
{
    struct pg_pool *pool = memory_zeroed(1, sizeof *pool);
    pool->target.url = pool->url = memory_copy_text(url);
    uint64_t tag = (uint64_t)clock_wall();
    (void)!getrandom(&tag, sizeof tag, 0);
    snprintf(pool->application_name, sizeof pool->application_name,
             "surrogate-controller %016" PRIx64, tag);
    pthread_mutex_init(&pool->lock, NULL);
    for (size_t i = 0; i < DB_CONNECTIONS; i++)
        pg_session_init(&pool->sessions[i], pool);
    return pool;
}

static void stop(void *context)
{
    struct pg_pool *pool = context;
    pool->target.is_stopping = true;
}

/* The connections may be to a server that is no longer the primary. */
static void set_epoch(void *context, int64_t epoch)
{
    struct pg_pool *pool = context;
    for (size_t i = 0; pool->has_epoch && i < DB_CONNECTIONS; i++)
        pg_close(&pool->sessions[i].connection);
    pool->has_epoch = true;
    pool->epoch = epoch;
    pool->fenced_epoch = 0;
    pool->target.is_stopping = pool->target.is_given_up = false;
}

static void close_pool(void *context)
{
    struct pg_pool *pool = context;
    for (size_t i = 0; i < DB_CONNECTIONS; i++)
        pg_close(&pool->sessions[i].connection);
    pthread_mutex_destroy(&pool->lock);
    free(pool->url);
    free(pool);
}

const struct engine pg_engine = {
    .begin_read = begin_read,
    .begin_write = begin_write,
    .settle = settle,
    .commit = commit,
    .end = end,
    .start = start,
    .step = step,
    .script = script,
    .column_count = column_count,
    .column_name = column_name,
    .is_null = is_null,
    .text = text,
    .integer = integer,
    .real = real,
    .size_query =
        "SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relkind = 'r'"
        " AND relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())",
    .set_epoch = set_epoch,
    .stop = stop,
    .close = close_pool,
};
