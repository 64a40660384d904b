/* What SQLite and PostgreSQL each provide to db.c and query.c. Private to this folder. */
#pragma once

#include <stdint.h>

#include "common/base/error.h"
#include "common/base/list.h"

struct argument;

enum {
    DB_CONNECTIONS = 9 /* the writer, and then the readers */
};

/* The engine-neutral part of one connection, which runs one transaction at a time. */
struct transaction {
    const struct engine *engine;
    struct db *db;         /* NULL for a connection that stands alone */
    struct list_link link; /* among the idle readers */
    int64_t changes;       /* how many rows the last statement changed */
    bool failed;
    bool is_in_doubt; /* its commit failed, but may have taken effect */
    struct error failure;
};

enum delivery {
    DELIVER_NOTHING,
    DELIVER_WHOLE,
    DELIVER_IN_PARTS /* other statements may run between its rows */
};

struct engine {
    /* `arrival` is when the caller began to wait for the connection, by the steady clock. */
    void (*begin_read)(struct transaction *transaction, int64_t arrival);
    void (*begin_write)(struct transaction *transaction, bool is_durable, int64_t arrival);
    void (*settle)(struct transaction *transaction); /* awaits what was queued; optional */
    void (*commit)(struct transaction *transaction);
    void (*end)(struct transaction *transaction);

    /* A result, or NULL. It lasts until `step` is false, as it is once the transaction fails. */
    void *(*start)(struct transaction *transaction, const char *sql,
                   const struct argument *arguments, enum delivery delivery);
    bool (*step)(struct transaction *transaction, void *result);
    void (*script)(struct transaction *transaction, const char *sql);

    int (*column_count)(void *result);
    const char *(*column_name)(void *result, int column);
    bool (*is_null)(void *result, int column);
    const char *(*text)(void *result, int column);
    int64_t (*integer)(void *result, int column); /* the nearest, of a number that is too large */
    double (*real)(void *result, int column);

    const char *size_query;
    void (*set_epoch)(void *connections, int64_t epoch); /* optional */
    void (*stop)(void *connections);                     /* optional */
    void (*close)(void *connections);
};

/* Takes over `connections`, which is the engine's own record that the transactions are part of. */
struct db *db_assemble(const struct engine *engine, void *connections,
                       struct transaction *const transactions[DB_CONNECTIONS]);

/* That record; or NULL if the database is on another engine. */
void *db_connections(const struct db *db, const struct engine *engine);

/* Only the first cause is kept. */
static inline void transaction_fail(struct transaction *transaction, const char *cause)
{
    if (!transaction->failed)
        error_set(&transaction->failure, "%s", cause);
    transaction->failed = true;
}
