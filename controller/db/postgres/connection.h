/*
 * One connection to PostgreSQL, for one thread at a time. Statements are sent without waiting, and
 * pg_await collects their answers. No call waits beyond its deadline, which is on the steady clock.
 *
 * Any failure closes the connection, which undoes its transaction, and leaves the cause in
 * `failure`. Until the next pg_connect, all other calls then do nothing.
 */
#pragma once

#include "common/base/table.h"
#include "controller/db/postgres/dial.h"
#include "controller/db/query.h"

/* Set the first two members, and zero the rest. */
struct pg_connection {
    struct pg_target *target;
    const char *application_name;

    PGconn *server;          /* NULL while it is closed */
    struct table statements; /* prepared */
    size_t unanswered;       /* statements */
    size_t open_syncs;
    bool was_warned;
    bool is_probe;
    struct pg_failure failure;
};

/* Does nothing if it is open. */
bool pg_connect(struct pg_connection *connection, int64_t deadline);
void pg_close(struct pg_connection *connection);

/*
 * Queues one statement, written as for query.h. The first keeps it prepared, so its `sql` must last
 * as long as the connection. A byte of a text that is not UTF-8 is sent as U+FFFD.
 */
void pg_send(struct pg_connection *connection, const char *sql, const struct argument *arguments);
void pg_send_once(struct pg_connection *connection, const char *sql,
                  const struct argument *arguments);

/* Has the server run what is queued, and leaves the answers for the next pg_await. */
void pg_flush(struct pg_connection *connection);

/*
 * The result of the last statement, which the caller clears; or NULL if any has failed. A server
 * that is silent for long is given up before the deadline, unless it shows that it is at work.
 */
PGresult *pg_await(struct pg_connection *connection, int64_t deadline);

/* pg_send, then pg_await. A write needs a BEGIN and pg_commit for its outcome to be known. */
PGresult *pg_run(struct pg_connection *connection, const char *sql,
                 const struct argument *arguments, int64_t deadline);

/* Several statements without parameters, in PostgreSQL's own SQL. */
bool pg_script(struct pg_connection *connection, const char *sql, int64_t deadline);

enum pg_outcome {
    PG_COMMITTED,
    PG_UNDONE,
    PG_UNKNOWN /* the answer was lost, or the synchronous standbys have not confirmed it */
};

enum pg_outcome pg_commit(struct pg_connection *connection, int64_t deadline);
