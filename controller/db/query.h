/* Runs SQL in a transaction. Private to this folder. */
#pragma once

#include <jansson.h>
#include <sqlite3.h>

#include "common/base/error.h"
#include "common/base/list.h"
#include "common/base/table.h"

#define STATE_FILE "controller.db"

/* One connection, which runs one transaction at a time. */
struct transaction {
    struct db *db;
    sqlite3 *database;
    struct table statements; /* prepared, by the address of their SQL */
    struct list_link link;   /* among the idle readers */
    int64_t next_shedding;   /* steady */
    bool failed;
    struct error failure;
};

enum argument_type {
    ARGUMENT_END,
    ARGUMENT_TEXT,
    ARGUMENT_INTEGER,
    ARGUMENT_REAL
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
#define REAL(value) ((struct argument){.type = ARGUMENT_REAL, .real = (value)})

/* The values of ?1, ?2 and so on. A query without any takes NULL. */
#define WITH(...) ((const struct argument[]){__VA_ARGS__, {.type = ARGUMENT_END}})

/*
 * `sql` is a string literal. Step through the result with query_next until that is false; the
 * arguments' texts must last as long.
 */
sqlite3_stmt *query_start(struct transaction *transaction, const char *sql,
                          const struct argument *arguments);
bool query_next(struct transaction *transaction, sqlite3_stmt *statement);

/* A column of the present row; "" for NULL. */
const char *query_column(sqlite3_stmt *statement, int column);

/* Returns how many rows it changed. */
int64_t query_run(struct transaction *transaction, const char *sql,
                  const struct argument *arguments);

/* The result's only value; 0 or NULL if there is none. The caller owns it. */
int64_t query_integer(struct transaction *transaction, const char *sql,
                      const struct argument *arguments);
char *query_text(struct transaction *transaction, const char *sql,
                 const struct argument *arguments);
json_t *query_json(struct transaction *transaction, const char *sql,
                   const struct argument *arguments);

/* A new array, of the JSON text that each row has as its only column. */
json_t *query_json_list(struct transaction *transaction, const char *sql,
                        const struct argument *arguments);

/* Runs statements that are not worth keeping prepared. */
void query_script(struct transaction *transaction, const char *sql);

/* `mode` is SQLite's. Call query_disconnect either way. */
bool query_connect(struct transaction *connection, const char *path, int mode, struct error *error);
void query_disconnect(struct transaction *transaction);

/* Between transactions. They are prepared again as they are needed. */
void query_forget_statements(struct transaction *transaction);
