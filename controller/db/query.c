#include "controller/db/query.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/base/memory.h"

enum {
    MOST_HALVINGS = 40,
    BUSY_TIMEOUT_MS = 5000
};

struct prepared {
    struct table_link link;
    const char *sql;
    sqlite3_stmt *statement;
};

static void fail(struct transaction *transaction, const char *cause)
{
    if (!transaction->failed)
        error_set(&transaction->failure, "%s", cause);
    transaction->failed = true;
}

static bool check(struct transaction *transaction, int status)
{
    if (status != SQLITE_OK && status != SQLITE_DONE)
        fail(transaction, sqlite3_errmsg(transaction->database));
    return !transaction->failed;
}

static sqlite3_stmt *prepare(struct transaction *transaction, const char *sql)
{
    uint64_t hash = XXH3_64bits(&sql, sizeof sql);
    for (struct table_link *link = table_find(&transaction->statements, hash); link;
         link = table_find_next(link)) {
        struct prepared *known = CONTAINER_OF(link, struct prepared, link);
        if (known->sql == sql)
            return known->statement;
    }
    sqlite3_stmt *statement = NULL;
    if (!check(transaction, sqlite3_prepare_v3(transaction->database, sql, -1,
                                               SQLITE_PREPARE_PERSISTENT, &statement, NULL)))
        return NULL;
    struct prepared *prepared = memory_allocate(sizeof *prepared);
    *prepared = (struct prepared){.sql = sql, .statement = statement};
    table_insert(&transaction->statements, &prepared->link, hash);
    return statement;
}

static int bind_argument(sqlite3_stmt *statement, int position, const struct argument *argument)
{
    if (argument->type == ARGUMENT_TEXT)
        return sqlite3_bind_text(statement, position, argument->text, -1, SQLITE_STATIC);
    if (argument->type == ARGUMENT_INTEGER)
        return sqlite3_bind_int64(statement, position, argument->integer);
    return sqlite3_bind_double(statement, position, argument->real);
}

sqlite3_stmt *query_start(struct transaction *transaction, const char *sql,
                          const struct argument *arguments)
{
    sqlite3_stmt *statement = transaction->failed ? NULL : prepare(transaction, sql);
    for (int i = 0; statement && arguments && arguments[i].type != ARGUMENT_END; i++)
        if (!check(transaction, bind_argument(statement, i + 1, &arguments[i])))
            return NULL;
    return statement;
}

bool query_next(struct transaction *transaction, sqlite3_stmt *statement)
{
    if (!transaction->failed) {
        int status = sqlite3_step(statement);
        if (status == SQLITE_ROW)
            return true;
        check(transaction, status);
    }
    sqlite3_reset(statement);
    return false;
}

const char *query_column(sqlite3_stmt *statement, int column)
{
    const unsigned char *text = sqlite3_column_text(statement, column);
    return text ? (const char *)text : "";
}

int64_t query_run(struct transaction *transaction, const char *sql,
                  const struct argument *arguments)
{
    query_integer(transaction, sql, arguments);
    return transaction->failed ? 0 : sqlite3_changes64(transaction->database);
}

int64_t query_integer(struct transaction *transaction, const char *sql,
                      const struct argument *arguments)
{
    int64_t value = 0;
    sqlite3_stmt *statement = query_start(transaction, sql, arguments);
    while (query_next(transaction, statement))
        value = sqlite3_column_int64(statement, 0);
    return transaction->failed ? 0 : value;
}

char *query_text(struct transaction *transaction, const char *sql, const struct argument *arguments)
{
    char *value = NULL;
    sqlite3_stmt *statement = query_start(transaction, sql, arguments);
    while (query_next(transaction, statement))
        if (!value)
            value = memory_copy_text(query_column(statement, 0));
    return value;
}

json_t *query_json(struct transaction *transaction, const char *sql,
                   const struct argument *arguments)
{
    json_t *list = query_json_list(transaction, sql, arguments);
    json_t *value = json_incref(json_array_get(list, 0));
    json_decref(list);
    return value;
}

json_t *query_json_list(struct transaction *transaction, const char *sql,
                        const struct argument *arguments)
{
    json_t *list = json_array();
    sqlite3_stmt *statement = query_start(transaction, sql, arguments);
    while (query_next(transaction, statement)) {
        json_t *row = json_loads(query_column(statement, 0), JSON_DECODE_ANY, NULL);
        if (json_array_append_new(list, row) != 0)
            fail(transaction, "a stored value is damaged");
    }
    return list;
}

void query_script(struct transaction *transaction, const char *sql)
{
    if (!transaction->failed)
        check(transaction, sqlite3_exec(transaction->database, sql, NULL, NULL, NULL));
}

/*
 * decayed(amount, age, half_life). SQLite has pow() only in some builds. An amount never reaches 0,
 * so that a fleet that has been idle for long does not look like one without any demand.
 */
static void decayed(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    double halvings = sqlite3_value_double(values[1]) / sqlite3_value_double(values[2]);
    sqlite3_result_double(context, sqlite3_value_double(values[0]) *
                                       exp2(-fmin(fmax(halvings, 0), MOST_HALVINGS)));
}

/* capped_sum(amount), of amounts that are not negative. sum() would fail, and total() round. */
static void add_to_capped_sum(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    int64_t amount = sqlite3_value_int64(values[0]);
    int64_t *sum = sqlite3_aggregate_context(context, sizeof *sum);
    if (sum)
        *sum += MIN(amount, INT64_MAX - *sum);
    else
        sqlite3_result_error_nomem(context);
}

static void finish_capped_sum(sqlite3_context *context)
{
    const int64_t *sum = sqlite3_aggregate_context(context, 0);
    sqlite3_result_int64(context, sum ? *sum : 0);
}

static bool add_functions(sqlite3 *database)
{
    int flags = SQLITE_UTF8 | SQLITE_DETERMINISTIC;
    return sqlite3_create_function(database, "decayed", 3, flags, NULL, decayed, NULL, NULL) ==
               SQLITE_OK &&
           sqlite3_create_function(database, "capped_sum", 1, flags, NULL, NULL, add_to_capped_sum,
                                   finish_capped_sum) == SQLITE_OK;
}

bool query_connect(struct transaction *connection, const char *path, int mode, struct error *error)
{
    if (sqlite3_open_v2(path, &connection->database, mode | SQLITE_OPEN_NOMUTEX, NULL) !=
            SQLITE_OK ||
        !add_functions(connection->database))
        return FAIL(error, "cannot open %s: %s", path, sqlite3_errmsg(connection->database));
    sqlite3_busy_timeout(connection->database, BUSY_TIMEOUT_MS);
    return true;
}

static void release_prepared(struct table_link *link)
{
    struct prepared *prepared = CONTAINER_OF(link, struct prepared, link);
    sqlite3_finalize(prepared->statement);
    free(prepared);
}

void query_forget_statements(struct transaction *transaction)
{
    table_free(&transaction->statements, release_prepared);
}

void query_disconnect(struct transaction *transaction)
{
    query_forget_statements(transaction);
    sqlite3_close(transaction->database);
    transaction->database = NULL;
}
