#include "controller/db/copy.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/buffer.h"
#include "common/base/words.h"

struct copying {
    struct transaction *sqlite;
    struct transaction *postgres;
    struct transaction *from;
    struct transaction *to;
    const atomic_bool *stopping; /* or NULL */
    struct words statements; /* prepared ones are known by their address, so all stay to the end */
};

struct field {
    const char *name;
    const char *type;
};

static const struct column field_columns[] = {COLUMN(field, name), COLUMN(field, type)};
static const struct row_shape field_shape = SHAPE(field, field_columns);

union cell {
    const char *text;
    struct optional_integer integer;
    double real;
};

/* How one table is read and written. */
struct plan {
    size_t count;
    struct column *columns;
    struct argument *kinds; /* only their types are set */
    const char *select;
    const char *insert;
};

static const char *name_in(const struct copying *copying, const struct transaction *side,
                           const char *table)
{
    return side == copying->postgres && strcmp(table, "sqlite_sequence") == 0 ? "last_id" : table;
}

/* Empties the buffer. */
static const char *keep(struct copying *copying, struct buffer *sql)
{
    words_add(&copying->statements, sql->data);
    buffer_free(sql);
    return copying->statements.items[copying->statements.count - 1];
}

static void plan_column(struct plan *plan, size_t i, const struct field *field, struct texts flags)
{
    bool is_integer = strcmp(field->type, "INTEGER") == 0 || strcmp(field->name, "seq") == 0;
    bool is_real = strcmp(field->type, "REAL") == 0;
    plan->columns[i] = (struct column){.type = is_integer ? COLUMN_OPTIONAL_INTEGER
                                               : is_real  ? COLUMN_REAL
                                                          : COLUMN_TEXT,
                                       .offset = i * sizeof(union cell)};
    plan->kinds[i].type = texts_include(flags, field->name) ? ARGUMENT_BOOLEAN
                          : is_integer                      ? ARGUMENT_INTEGER
                          : is_real                         ? ARGUMENT_REAL
                                                            : ARGUMENT_TEXT;
}

static void plan_statements(struct copying *copying, struct plan *plan, const char *table,
                            const struct field *fields)
{
    struct buffer names = {0};
    for (size_t i = 0; i < plan->count; i++)
        buffer_format(&names, "%s\"%s\"", i ? ", " : "", fields[i].name);
    struct buffer sql = {0};
    buffer_format(&sql, "SELECT %s FROM \"%s\"", buffer_span(&names).data,
                  name_in(copying, copying->from, table));
    plan->select = keep(copying, &sql);
    buffer_format(&sql, "INSERT INTO \"%s\" (%s) VALUES (", name_in(copying, copying->to, table),
                  buffer_span(&names).data);
    for (size_t i = 0; i < plan->count; i++)
        buffer_append_text(&sql, i + 1 < plan->count ? "?, " : "?)");
    plan->insert = keep(copying, &sql);
    buffer_free(&names);
}

static struct plan make_plan(struct copying *copying, const char *table)
{
    struct plan plan = {0};
    struct field *fields =
        query_rows(copying->sqlite, &field_shape, "SELECT name, type FROM pragma_table_info(?1)",
                   WITH(TEXT(table)), &plan.count);
    struct texts flags =
        query_texts(copying->postgres,
                    "SELECT attname FROM pg_attribute WHERE attrelid = to_regclass(?1)"
                    " AND atttypid = CAST('boolean' AS regtype)",
                    WITH(TEXT(table)));
    plan.columns = memory_zeroed(plan.count + 1, sizeof *plan.columns);
    plan.kinds = memory_zeroed(plan.count + 1, sizeof *plan.kinds);
    for (size_t i = 0; i < plan.count; i++)
        plan_column(&plan, i, &fields[i], flags);
    plan_statements(copying, &plan, table, fields);
    rows_free(flags.items);
    rows_free(fields);
    return plan;
}

static struct argument argument_of(enum argument_type type, const union cell *cell)
{
    if (type == ARGUMENT_TEXT)
        return TEXT(cell->text);
    if (type == ARGUMENT_REAL)
        return REAL(cell->real);
    if (!cell->integer.is_set)
        return (struct argument){.type = ARGUMENT_NULL};
    return type == ARGUMENT_BOOLEAN ? BOOLEAN(cell->integer.value) : INTEGER(cell->integer.value);
}

static void copy_rows(const struct copying *copying, const struct plan *plan)
{
    union cell *cells = memory_zeroed(plan->count + 1, sizeof *cells);
    struct argument *arguments = memory_zeroed(plan->count + 1, sizeof *arguments);
    struct row_shape shape = {plan->count * sizeof *cells, plan->columns, plan->count, NULL};
    struct cursor cursor = query_open(copying->from, &shape, plan->select, NULL);
    while (query_next(&cursor, cells)) {
        for (size_t i = 0; i < plan->count; i++)
            arguments[i] = argument_of(plan->kinds[i].type, &cells[i]);
        query_queue(copying->to, plan->insert, arguments);
        if (copying->to->failed)
            transaction_fail(copying->from, copying->to->failure.message);
        if (copying->stopping && *copying->stopping)
            transaction_fail(copying->from, "the controller is stopping");
    }
    free(arguments);
    free(cells);
}

static void copy_table(struct copying *copying, const char *table)
{
    char *emptying = memory_format("DELETE FROM \"%s\"", name_in(copying, copying->to, table));
    query_script(copying->to, emptying);
    free(emptying);
    struct plan plan = make_plan(copying, table);
    copy_rows(copying, &plan);
    free(plan.kinds);
    free(plan.columns);
}

/* A table is made after those that it refers to. SQLite changes the last one as rows are added. */
static void copy_tables(struct copying *copying)
{
    struct texts tables =
        query_texts(copying->sqlite,
                    "SELECT name FROM sqlite_schema WHERE type = 'table'"
                    " AND name NOT LIKE 'sqlite_stat%' ORDER BY name = 'sqlite_sequence', rowid",
                    NULL);
    for (size_t i = 0; i < tables.count; i++)
        copy_table(copying, tables.items[i]);
    rows_free(tables.items);
    words_free(&copying->statements);
}

/* What the triggers work out is copied with the rest. */
#define SET_TRIGGERS(verb)                                                               \
    "DO $$DECLARE t regclass; BEGIN FOR t IN SELECT DISTINCT tgrelid FROM pg_trigger"    \
    " JOIN pg_class ON pg_class.oid = tgrelid WHERE NOT tgisinternal AND relnamespace =" \
    " (SELECT oid FROM pg_namespace WHERE nspname = current_schema())"                   \
    " LOOP EXECUTE format('ALTER TABLE %s " verb " TRIGGER USER', t); END LOOP; END$$"

void copy_to_postgres(struct lite *from, struct transaction *to)
{
    query_script(to, SET_TRIGGERS("DISABLE"));
    copy_tables(&(struct copying){&from->transaction, to, .from = &from->transaction, .to = to});
    query_script(to, SET_TRIGGERS("ENABLE"));
}

void copy_to_sqlite(struct transaction *from, struct lite *to, const atomic_bool *stopping)
{
    sqlite3_db_config(to->database, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
    copy_tables(&(struct copying){&to->transaction, from, .from = from, .to = &to->transaction,
                                  .stopping = stopping});
}
