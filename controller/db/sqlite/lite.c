#include "controller/db/sqlite/lite.h"

#include <stdlib.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "controller/db/sqlite/functions.h"

#define SHEDDING_INTERVAL (10 * SECOND)

enum {
    BUSY_TIMEOUT_MS = 5000
};

struct prepared {
    struct table_link link;
    const char *sql;
    sqlite3_stmt *statement;
};

static struct lite *lite_of(struct transaction *transaction)
{
    return CONTAINER_OF(transaction, struct lite, transaction);
}

/* ---- Statements ---- */

static bool check(struct lite *connection, int status)
{
    if (status != SQLITE_OK && status != SQLITE_DONE)
        transaction_fail(&connection->transaction, sqlite3_errmsg(connection->database));
    return !connection->transaction.failed;
}

static sqlite3_stmt *prepare(struct lite *connection, const char *sql)
{
    uint64_t hash = XXH3_64bits(&sql, sizeof sql);
    for (struct table_link *link = table_find(&connection->statements, hash); link;
         link = table_find_next(link)) {
        struct prepared *known = CONTAINER_OF(link, struct prepared, link);
        if (known->sql == sql)
            return known->statement;
    }
    sqlite3_stmt *statement = NULL;
    char *text = dialect_for_sqlite(sql);
    int status = sqlite3_prepare_v3(connection->database, text, -1, SQLITE_PREPARE_PERSISTENT,
                                    &statement, NULL);
    free(text);
    if (!check(connection, status))
        return NULL;
    struct prepared *prepared = memory_allocate(sizeof *prepared);
    *prepared = (struct prepared){.sql = sql, .statement = statement};
    table_insert(&connection->statements, &prepared->link, hash);
    return statement;
}

static void release_prepared(struct table_link *link)
{
    struct prepared *prepared = CONTAINER_OF(link, struct prepared, link);
    sqlite3_finalize(prepared->statement);
    free(prepared);
}

static int bind_argument(sqlite3_stmt *statement, int position, const struct argument *argument)
{
    if (argument->type == ARGUMENT_TEXT)
        return sqlite3_bind_text(statement, position, argument->text, -1, SQLITE_STATIC);
    if (argument->type == ARGUMENT_REAL)
        return sqlite3_bind_double(statement, position, argument->real);
    if (argument->type == ARGUMENT_NULL)
        return sqlite3_bind_null(statement, position);
    return sqlite3_bind_int64(statement, position, argument->integer);
}

static void *start(struct transaction *transaction, const char *sql,
                   const struct argument *arguments, enum delivery delivery)
{
    (void)delivery;
    struct lite *connection = lite_of(transaction);
    sqlite3_stmt *statement = prepare(connection, sql);
    for (int i = 0; statement && arguments[i].type != ARGUMENT_END; i++)
        if (!check(connection, bind_argument(statement, i + 1, &arguments[i])))
            return NULL;
    return statement;
}

static bool step(struct transaction *transaction, void *statement)
{
    struct lite *connection = lite_of(transaction);
    if (!transaction->failed) {
        int status = sqlite3_step(statement);
        if (status == SQLITE_ROW)
            return true;
        check(connection, status);
    }
    sqlite3_reset(statement);
    transaction->changes = sqlite3_changes64(connection->database);
    return false;
}

static void script(struct transaction *transaction, const char *sql)
{
    struct lite *connection = lite_of(transaction);
    check(connection, sqlite3_exec(connection->database, sql, NULL, NULL, NULL));
}

/* ---- Columns ---- */

static int column_count(void *statement)
{
    return sqlite3_column_count(statement);
}

static const char *column_name(void *statement, int column)
{
    return sqlite3_column_name(statement, column);
}

static bool is_null(void *statement, int column)
{
    return sqlite3_column_type(statement, column) == SQLITE_NULL;
}

static const char *text(void *statement, int column)
{
    return (const char *)sqlite3_column_text(statement, column);
}

static int64_t integer(void *statement, int column)
{
    return sqlite3_column_int64(statement, column);
}

static double real(void *statement, int column)
{
    return sqlite3_column_double(statement, column);
}

/* ---- Transactions ---- */

static void begin_read(struct transaction *transaction, int64_t arrival)
{
    (void)arrival;
    query_run(transaction, "BEGIN", NULL);
}

static void begin_write(struct transaction *transaction, bool syncs, int64_t arrival)
{
    (void)arrival;
    struct lite *writer = lite_of(transaction);
    if (syncs || !writer->skips_sync)
        query_script(transaction,
                     syncs ? "PRAGMA synchronous = FULL" : "PRAGMA synchronous = NORMAL");
    writer->skips_sync = !syncs && !transaction->failed;
    query_run(transaction, "BEGIN IMMEDIATE", NULL);
}

static void commit(struct transaction *transaction)
{
    query_run(transaction, "COMMIT", NULL);
}

/*
 * Else each connection would keep every statement and page that it ever used, and memory would
 * creep up for days. A reader's pages are void after the next write in any case.
 */
static void shed_memory(struct lite *connection)
{
    int64_t now = clock_steady();
    bool is_due = now >= connection->next_shedding;
    if (is_due) {
        table_free(&connection->statements, release_prepared);
        connection->next_shedding = now + SHEDDING_INTERVAL;
    }
    if (is_due || connection->is_reader)
        sqlite3_db_release_memory(connection->database);
}

static void end(struct transaction *transaction)
{
    struct lite *connection = lite_of(transaction);
    if (!sqlite3_get_autocommit(connection->database))
        sqlite3_exec(connection->database, "ROLLBACK", NULL, NULL, NULL);
    shed_memory(connection);
}

/* ---- Connections ---- */

bool lite_connect(struct lite *connection, const char *path, int mode, struct error *error)
{
    connection->transaction.engine = &lite_engine;
    connection->is_reader = mode == SQLITE_OPEN_READONLY;
    if (sqlite3_open_v2(path, &connection->database, mode | SQLITE_OPEN_NOMUTEX, NULL) !=
            SQLITE_OK ||
        !functions_add(connection->database))
        return FAIL(error, "cannot open %s: %s", path, sqlite3_errmsg(connection->database));
    sqlite3_busy_timeout(connection->database, BUSY_TIMEOUT_MS);
    return true;
}

void lite_disconnect(struct lite *connection)
{
    table_free(&connection->statements, release_prepared);
    sqlite3_close(connection->database);
    connection->database = NULL;
}

/* The writer goes last, so that it can fold the log into the file. */
static void close_all(void *context)
{
    struct lite *connections = context;
    for (size_t i = DB_CONNECTIONS; i-- > 0;)
        lite_disconnect(&connections[i]);
    free(connections);
}

const struct engine lite_engine = {
    .begin_read = begin_read,
    .begin_write = begin_write,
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
    .size_query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size",
    .close = close_all,
};
