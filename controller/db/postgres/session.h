/* The PostgreSQL engine: transactions and their results, on connections that are made as needed. */
#pragma once

#include <pthread.h>

#include "controller/db/db.h"
#include "controller/db/engine.h"
#include "controller/db/postgres/connection.h"
#include "controller/db/query.h"

/* Held to the end of a transaction. The key is "SRGC". */
#define PG_WRITERS_KEY "1397901123"
#define PG_LOCK_OUT_WRITERS "SELECT pg_advisory_xact_lock(" PG_WRITERS_KEY ")"

struct pg_session {
    struct transaction transaction;
    struct pg_connection connection;
    struct pg_pool *pool;
    int64_t statement_time;
    bool is_writing;
    bool is_open; /* in a transaction */
    unsigned cursors_opened;
};

struct pg_pool {
    char *url;
    char application_name[64]; /* of all its connections, and of no other process's */
    struct pg_target target;
    struct pg_session sessions[DB_CONNECTIONS];
    bool has_epoch;
    int64_t epoch;
    _Atomic int64_t fenced_epoch; /* that epoch, once the server has refused it; else 0 */

    pthread_mutex_t lock; /* guards the last failure to reach the server */
    int64_t outage_time;  /* steady */
    struct pg_failure outage;
};

/* Its `connections` are a pool. */
extern const struct engine pg_engine;

/* It connects to nothing yet. pg_engine.close frees it. */
struct pg_pool *pg_pool_new(const char *url);

/* One more session, beside the pool's own. Close its connection in the end. */
void pg_session_init(struct pg_session *session, struct pg_pool *pool);

/* A write that only takes the writers' lock, for changing the schema and for restoring. */
void pg_begin_maintenance(struct pg_session *session);
