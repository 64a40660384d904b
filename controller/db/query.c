#include "controller/db/query.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "controller/db/engine.h"

#define DAMAGED "a stored value is damaged"

/* ---- Statements ---- */

static void *start(struct transaction *transaction, const char *sql,
                   const struct argument *arguments, enum delivery delivery)
{
    static const struct argument none = {.type = ARGUMENT_END};
    if (transaction->failed)
        return NULL;
    return transaction->engine->start(transaction, sql, arguments ? arguments : &none, delivery);
}

static bool step(struct transaction *transaction, void *result)
{
    return result && transaction->engine->step(transaction, result);
}

int64_t query_run(struct transaction *transaction, const char *sql,
                  const struct argument *arguments)
{
    query_integer(transaction, sql, arguments);
    return transaction->failed ? 0 : transaction->changes;
}

void query_queue(struct transaction *transaction, const char *sql, const struct argument *arguments)
{
    void *result = start(transaction, sql, arguments, DELIVER_NOTHING);
    while (step(transaction, result))
        continue;
}

int64_t query_integer(struct transaction *transaction, const char *sql,
                      const struct argument *arguments)
{
    int64_t value = 0;
    void *result = start(transaction, sql, arguments, DELIVER_WHOLE);
    while (step(transaction, result))
        value = transaction->engine->integer(result, 0);
    return transaction->failed ? 0 : value;
}

char *query_text(struct transaction *transaction, const char *sql, const struct argument *arguments)
{
    char *value = NULL;
    void *result = start(transaction, sql, arguments, DELIVER_WHOLE);
    while (step(transaction, result)) {
        const char *text = transaction->engine->text(result, 0);
        if (!value)
            value = memory_copy_text(text ? text : "");
    }
    return value;
}

void query_script(struct transaction *transaction, const char *sql)
{
    if (!transaction->failed)
        transaction->engine->script(transaction, sql);
}

/* ---- Reading a row ---- */

static bool has_columns(const struct cursor *cursor)
{
    const struct engine *engine = cursor->transaction->engine;
    if ((size_t)engine->column_count(cursor->result) != cursor->shape->count)
        return false;
    for (size_t i = 0; i < cursor->shape->count; i++) {
        const char *wanted = cursor->shape->columns[i].name;
        const char *name = engine->column_name(cursor->result, (int)i);
        if (wanted && (!name || strcmp(name, wanted) != 0))
            return false;
    }
    return true;
}

static struct cursor open_cursor(struct transaction *transaction, const struct row_shape *shape,
                                 const char *sql, const struct argument *arguments,
                                 enum delivery delivery)
{
    struct cursor cursor = {transaction, start(transaction, sql, arguments, delivery), shape};
    if (cursor.result && !has_columns(&cursor))
        transaction_fail(transaction, "a query's columns are not those of its row");
    return cursor;
}

struct cursor query_open(struct transaction *transaction, const struct row_shape *shape,
                         const char *sql, const struct argument *arguments)
{
    return open_cursor(transaction, shape, sql, arguments, DELIVER_IN_PARTS);
}

static const char *text_at(const struct cursor *cursor, int index)
{
    return cursor->transaction->engine->text(cursor->result, index);
}

static unsigned read_choice(const struct cursor *cursor, int index)
{
    const char *const *names = cursor->shape->columns[index].names;
    const char *text = text_at(cursor, index);
    for (unsigned i = 0; text && names[i]; i++)
        if (strcmp(names[i], text) == 0)
            return i;
    transaction_fail(cursor->transaction, DAMAGED);
    return 0;
}

static json_t *read_document(const struct cursor *cursor, int index)
{
    const char *text = text_at(cursor, index);
    json_t *document = text ? json_loads(text, JSON_DECODE_ANY, NULL) : NULL;
    if (text && !document)
        transaction_fail(cursor->transaction, DAMAGED);
    return document;
}

static void read_column(const struct cursor *cursor, int index, void *member)
{
    const struct engine *engine = cursor->transaction->engine;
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
        *(int64_t *)member = engine->integer(cursor->result, index);
        break;
    case COLUMN_OPTIONAL_INTEGER: {
        bool is_set = !engine->is_null(cursor->result, index);
        *(struct optional_integer *)member =
            (struct optional_integer){is_set, engine->integer(cursor->result, index)};
        break;
    }
    case COLUMN_REAL:
        *(double *)member = engine->real(cursor->result, index);
        break;
    case COLUMN_BOOLEAN:
        *(bool *)member = engine->integer(cursor->result, index) != 0;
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
    if (!step(cursor->transaction, cursor->result))
        return false;
    read_row(cursor, row);
    return true;
}

bool query_into(struct transaction *transaction, const struct row_shape *shape, const char *sql,
                const struct argument *arguments, void *row)
{
    struct cursor cursor = open_cursor(transaction, shape, sql, arguments, DELIVER_WHOLE);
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
            transaction_fail(cursor->transaction, DAMAGED);
        *text = memory_copy_text(*text);
    }
}

void *query_rows(struct transaction *transaction, const struct row_shape *shape, const char *sql,
                 const struct argument *arguments, size_t *count)
{
    struct cursor cursor = open_cursor(transaction, shape, sql, arguments, DELIVER_WHOLE);
    char *items = NULL;
    for (*count = 0; step(transaction, cursor.result); ++*count) {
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
