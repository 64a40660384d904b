#include "controller/db/query.h"

#include <assert.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/base/memory.h"

#define DAMAGED "a stored value is damaged"

enum {
    MOST_HALVINGS = 40,
    BUSY_TIMEOUT_MS = 5000
};

struct prepared {
    struct table_link link;
    const char *sql;
    sqlite3_stmt *statement;
};

/* ---- Statements ---- */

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

static sqlite3_stmt *start(struct transaction *transaction, const char *sql,
                           const struct argument *arguments)
{
    sqlite3_stmt *statement = transaction->failed ? NULL : prepare(transaction, sql);
    for (int i = 0; statement && arguments && arguments[i].type != ARGUMENT_END; i++)
        if (!check(transaction, bind_argument(statement, i + 1, &arguments[i])))
            return NULL;
    return statement;
}

/* Whether there is another row. The statement is reset when there is none. */
static bool step(struct transaction *transaction, sqlite3_stmt *statement)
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
    sqlite3_stmt *statement = start(transaction, sql, arguments);
    while (step(transaction, statement))
        value = sqlite3_column_int64(statement, 0);
    return transaction->failed ? 0 : value;
}

char *query_text(struct transaction *transaction, const char *sql, const struct argument *arguments)
{
    char *value = NULL;
    sqlite3_stmt *statement = start(transaction, sql, arguments);
    while (step(transaction, statement)) {
        const char *text = (const char *)sqlite3_column_text(statement, 0);
        if (!value)
            value = memory_copy_text(text ? text : "");
    }
    return value;
}

void query_script(struct transaction *transaction, const char *sql)
{
    if (!transaction->failed)
        check(transaction, sqlite3_exec(transaction->database, sql, NULL, NULL, NULL));
}

/* ---- Reading a row ---- */

static bool has_columns(sqlite3_stmt *statement, const struct row_shape *shape)
{
    if ((size_t)sqlite3_column_count(statement) != shape->count)
        return false;
    for (size_t i = 0; i < shape->count; i++) {
        const char *wanted = shape->columns[i].name;
        const char *name = sqlite3_column_name(statement, (int)i);
        if (wanted && (!name || strcmp(name, wanted) != 0))
            return false;
    }
    return true;
}

struct cursor query_open(struct transaction *transaction, const struct row_shape *shape,
                         const char *sql, const struct argument *arguments)
{
    sqlite3_stmt *statement = start(transaction, sql, arguments);
    if (statement && !has_columns(statement, shape))
        fail(transaction, "a query's columns are not those of its row");
    return (struct cursor){transaction, statement, shape};
}

static const char *text_at(const struct cursor *cursor, int index)
{
    return (const char *)sqlite3_column_text(cursor->statement, index);
}

static unsigned read_choice(const struct cursor *cursor, int index)
{
    const char *const *names = cursor->shape->columns[index].names;
    const char *text = text_at(cursor, index);
    for (unsigned i = 0; text && names[i]; i++)
        if (strcmp(names[i], text) == 0)
            return i;
    fail(cursor->transaction, DAMAGED);
    return 0;
}

static json_t *read_document(const struct cursor *cursor, int index)
{
    const char *text = text_at(cursor, index);
    json_t *document = text ? json_loads(text, JSON_DECODE_ANY, NULL) : NULL;
    if (text && !document)
        fail(cursor->transaction, DAMAGED);
    return document;
}

static void read_column(const struct cursor *cursor, int index, void *member)
{
    sqlite3_stmt *statement = cursor->statement;
    const struct column *column = &cursor->shape->columns[index];
    switch (column->type) {
    case COLUMN_TEXT:
        *(const char **)member = text_at(cursor, index);
        break;
    case COLUMN_CHARACTERS: {
        const char *text = text_at(cursor, index);
        snprintf(member, column->size, "%s", text ? text : "");
        break;
    }
    case COLUMN_INTEGER:
        *(int64_t *)member = sqlite3_column_int64(statement, index);
        break;
    case COLUMN_OPTIONAL_INTEGER: {
        bool is_set = sqlite3_column_type(statement, index) != SQLITE_NULL;
        *(struct optional_integer *)member =
            (struct optional_integer){is_set, sqlite3_column_int64(statement, index)};
        break;
    }
    case COLUMN_REAL:
        *(double *)member = sqlite3_column_double(statement, index);
        break;
    case COLUMN_BOOLEAN:
        *(bool *)member = sqlite3_column_int64(statement, index) != 0;
        break;
    case COLUMN_CHOICE:
        assert(column->size == sizeof(unsigned));
        *(unsigned *)member = read_choice(cursor, index);
        break;
    case COLUMN_DOCUMENT:
        *(json_t **)member = read_document(cursor, index);
        break;
    }
}

static void read_row(const struct cursor *cursor, char *row)
{
    for (size_t i = 0; i < cursor->shape->count; i++)
        read_column(cursor, (int)i, row + cursor->shape->columns[i].offset);
}

bool query_next(const struct cursor *cursor, void *row)
{
    if (!step(cursor->transaction, cursor->statement))
        return false;
    read_row(cursor, row);
    return true;
}

bool query_into(struct transaction *transaction, const struct row_shape *shape, const char *sql,
                const struct argument *arguments, void *row)
{
    struct cursor cursor = query_open(transaction, shape, sql, arguments);
    bool found = false;
    while (query_next(&cursor, row))
        found = true;
    return found;
}

/* ---- Rows that own their texts ---- */

/* JSON takes only UTF-8, so a row with other text would silently drop out of the API's lists. */
static bool is_utf8(const char *text)
{
    json_t *trial = json_string(text);
    bool valid = trial != NULL;
    json_decref(trial);
    return valid;
}

static void copy_texts(const struct cursor *cursor, char *row)
{
    for (size_t i = 0; i < cursor->shape->count; i++) {
        const struct column *column = &cursor->shape->columns[i];
        if (column->type != COLUMN_TEXT)
            continue;
        const char **text = (void *)(row + column->offset);
        if (!*text)
            continue;
        if (!is_utf8(*text))
            fail(cursor->transaction, DAMAGED);
        *text = memory_copy_text(*text);
    }
}

void *query_rows(struct transaction *transaction, const struct row_shape *shape, const char *sql,
                 const struct argument *arguments, size_t *count)
{
    struct cursor cursor = query_open(transaction, shape, sql, arguments);
    char *items = NULL;
    for (*count = 0; step(transaction, cursor.statement); ++*count) {
        items = rows_extend(items, shape);
        char *row = items + *count * shape->size;
        read_row(&cursor, row);
        copy_texts(&cursor, row);
        if (shape->finish)
            shape->finish(row);
    }
    if (!transaction->failed)
        return items;
    rows_free(items);
    *count = 0;
    return NULL;
}

void *query_row(struct transaction *transaction, const struct row_shape *shape, const char *sql,
                const struct argument *arguments)
{
    size_t count;
    return query_rows(transaction, shape, sql, arguments, &count);
}

struct texts query_texts(struct transaction *transaction, const char *sql,
                         const struct argument *arguments)
{
    static const struct column column = {.type = COLUMN_TEXT};
    static const struct row_shape shape = {sizeof(const char *), &column, 1, NULL};
    struct texts texts;
    texts.items = query_rows(transaction, &shape, sql, arguments, &texts.count);
    return texts;
}

/* ---- Functions for SQL ---- */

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

static bool is_less(sqlite3_value *a, sqlite3_value *b)
{
    if (sqlite3_value_type(a) == SQLITE_INTEGER && sqlite3_value_type(b) == SQLITE_INTEGER)
        return sqlite3_value_int64(a) < sqlite3_value_int64(b);
    return sqlite3_value_double(a) < sqlite3_value_double(b);
}

/* As in PostgreSQL, a NULL is chosen only if both are NULL. */
static void choose(sqlite3_context *context, sqlite3_value **values, bool prefers_second)
{
    bool is_second = sqlite3_value_type(values[0]) == SQLITE_NULL ||
                     (sqlite3_value_type(values[1]) != SQLITE_NULL && prefers_second);
    sqlite3_result_value(context, values[is_second]);
}

/* greatest(a, b) and least(a, b), of numbers. SQLite calls them max() and min(). */
static void greatest(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    choose(context, values, is_less(values[0], values[1]));
}

static void least(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    choose(context, values, is_less(values[1], values[0]));
}

/* mentions(search, text, ...): whether a text has it, in any case of ASCII. NULL is in every row.
 */
static void mentions(sqlite3_context *context, int count, sqlite3_value **values)
{
    const char *search = (const char *)sqlite3_value_text(values[0]);
    bool found = !search || !*search;
    for (int i = 1; !found && i < count; i++) {
        const char *text = (const char *)sqlite3_value_text(values[i]);
        found = text && strcasestr(text, search);
    }
    sqlite3_result_int(context, found);
}

static bool add_functions(sqlite3 *database)
{
    static const struct function {
        const char *name;
        int count;
        void (*scalar)(sqlite3_context *context, int count, sqlite3_value **values);
        void (*step)(sqlite3_context *context, int count, sqlite3_value **values);
        void (*finish)(sqlite3_context *context);
    } functions[] = {
        {"decayed", 3, .scalar = decayed},
        {"greatest", 2, .scalar = greatest},
        {"least", 2, .scalar = least},
        {"mentions", -1, .scalar = mentions},
        {"capped_sum", 1, .step = add_to_capped_sum, .finish = finish_capped_sum},
    };
    for (const struct function *one = functions; one < functions + COUNT_OF(functions); one++)
        if (sqlite3_create_function(database, one->name, one->count,
                                    SQLITE_UTF8 | SQLITE_DETERMINISTIC, NULL, one->scalar,
                                    one->step, one->finish) != SQLITE_OK)
            return false;
    return true;
}

/* ---- Connections ---- */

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
