/*
 * Runs SQL in a transaction, and reads its result into structs. Private to this folder.
 *
 * SQL is written so that SQLite and PostgreSQL both take it. To that end both have greatest(),
 * least(), mentions() and decayed(), and flags are tested and set as booleans. dialect.h has the
 * rest.
 */
#pragma once

#include <jansson.h>

#include "common/base/error.h"
#include "controller/db/dialect.h"
#include "controller/db/rows.h"
#include "controller/db/shape.h"

struct transaction;

enum argument_type {
    ARGUMENT_END,
    ARGUMENT_TEXT,
    ARGUMENT_INTEGER,
    ARGUMENT_BOOLEAN,
    ARGUMENT_REAL,
    ARGUMENT_NULL /* of whatever type its place calls for */
};

struct argument {
    enum argument_type type;
    union {
        const char *text; /* NULL binds NULL */
        int64_t integer;
        double real;
    };
};

#define TEXT(value) ((struct argument){.type = ARGUMENT_TEXT, .text = (value)})
#define INTEGER(value) ((struct argument){.type = ARGUMENT_INTEGER, .integer = (value)})
#define BOOLEAN(value) ((struct argument){.type = ARGUMENT_BOOLEAN, .integer = (bool)(value)})
#define REAL(value) ((struct argument){.type = ARGUMENT_REAL, .real = (value)})

/* The values of ?1, ?2 and so on. A query without any takes NULL. */
#define WITH(...) ((const struct argument[]){__VA_ARGS__, {.type = ARGUMENT_END}})

/* A condition: the tenant's token that `parameter` names has the site; or the parameter is NULL. */
#define OF_TENANT(parameter, site)                                                                \
    "(" parameter " IS NULL OR " site " IN (SELECT site FROM token_site WHERE token = " parameter \
    "))"

/* ---- Statements. `sql` is a string literal throughout. ---- */

/* Returns how many rows it changed. */
int64_t query_run(struct transaction *transaction, const char *sql,
                  const struct argument *arguments);

/*
 * For writing in bulk: it need not wait for the answer of a server. Statements still run in order,
 * and the next one that waits, or db_check, shows a failure.
 */
void query_queue(struct transaction *transaction, const char *sql,
                 const struct argument *arguments);

/* The result's only value; 0 or NULL if there is none. The caller frees the text. */
int64_t query_integer(struct transaction *transaction, const char *sql,
                      const struct argument *arguments);
char *query_text(struct transaction *transaction, const char *sql,
                 const struct argument *arguments);

/* Runs statements that are not worth keeping prepared. */
void query_script(struct transaction *transaction, const char *sql);

/* ---- Rows ---- */

/* These are freed by rows_free. Each is NULL if there is no row, or the transaction has failed. */
void *query_row(struct transaction *transaction, const struct row_shape *shape, const char *sql,
                const struct argument *arguments);
void *query_rows(struct transaction *transaction, const struct row_shape *shape, const char *sql,
                 const struct argument *arguments, size_t *count);
struct texts query_texts(struct transaction *transaction, const char *sql,
                         const struct argument *arguments);

/* For a row that holds no pointers. False, with `row` untouched, if there is none. */
bool query_into(struct transaction *transaction, const struct row_shape *shape, const char *sql,
                const struct argument *arguments, void *row);

struct cursor {
    struct transaction *transaction;
    void *result; /* the engine's; NULL if the transaction had failed */
    const struct row_shape *shape;
};

/*
 * Reads a long result without keeping it. Call query_next until it is false; the arguments' texts
 * must last as long. A row's texts last until the next call. The shape has no documents
 * and no `finish`.
 */
struct cursor query_open(struct transaction *transaction, const struct row_shape *shape,
                         const char *sql, const struct argument *arguments);
bool query_next(const struct cursor *cursor, void *row);
