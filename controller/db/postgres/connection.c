/* The connection is in libpq's pipeline mode throughout, except during a script. */
#include "controller/db/postgres/connection.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "controller/db/postgres/parameters.h"

#define GLANCE (100 * MILLISECOND)
#define LONGEST_SILENCE (5 * SECOND)

enum {
    OLDEST_SERVER = 140000
};

/*
 * Tables fill faster than their statistics follow, and each query was written for an index. The
 * server must notice a client that has vanished, because its transaction holds up other writers.
 */
static const char session_settings[] =
    "SET enable_seqscan = off; SET enable_sort = off; SET jit = off;"
    "SET cursor_tuple_fraction = 1;"
    "SET max_parallel_workers_per_gather = 0; SET extra_float_digits = 3;"
    "SET standard_conforming_strings = on; SET client_min_messages = warning;"
    "SET default_transaction_isolation = 'read committed';"
    "SET lock_timeout = '10s'; SET statement_timeout = '10min';"
    "SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 5;"
    "SELECT set_config('synchronous_commit', 'on', FALSE)"
    " WHERE current_setting('synchronous_commit') != 'remote_apply'";

struct prepared {
    struct table_link link;
    const char *sql;
    char name[24];
    Oid types[];
};

/* ---- Failing ---- */

static void release_prepared(struct table_link *link)
{
    free(CONTAINER_OF(link, struct prepared, link));
}

void pg_close(struct pg_connection *connection)
{
    PQfinish(connection->server);
    connection->server = NULL;
    connection->unanswered = connection->open_syncs = 0;
    table_free(&connection->statements, release_prepared);
}

/* Takes what a call of libpq returned, which is 0 if the connection is lost. */
static bool check(struct pg_connection *connection, int status)
{
    if (!status) {
        pg_fail(&connection->failure, PG_UNREACHABLE, PQerrorMessage(connection->server));
        pg_close(connection);
    }
    return status;
}

static bool has_field(const PGresult *result, int field, const char *value)
{
    const char *text = PQresultErrorField(result, field);
    return text && strcmp(text, value) == 0;
}

/* The detail is left out, since it can quote a row with a key in it. */
static void fail_by(struct pg_connection *connection, const PGresult *result)
{
    const char *message = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
    const char *state = PQresultErrorField(result, PG_DIAG_SQLSTATE);
    bool is_refusal = has_field(result, PG_DIAG_SEVERITY_NONLOCALIZED, "ERROR") &&
                      !has_field(result, PG_DIAG_SQLSTATE, "55P03") && /* a lock timeout */
                      !has_field(result, PG_DIAG_SQLSTATE, "25006");   /* a standby */
    pg_fail(&connection->failure, is_refusal ? PG_REFUSED : PG_UNREACHABLE,
            message ? message : PQerrorMessage(connection->server));
    snprintf(connection->failure.state, sizeof connection->failure.state, "%s", state ? state : "");
    pg_close(connection);
}

static void take_notice(void *context, const PGresult *notice)
{
    struct pg_connection *connection = context;
    connection->was_warned |= has_field(notice, PG_DIAG_SEVERITY_NONLOCALIZED, "WARNING");
}

/* ---- Waiting ---- */

/* Asks by another connection. A frozen server still acknowledges packets, so TCP cannot tell. */
// NOLINTBEGIN(misc-no-recursion): a probe is never probed
static bool is_at_work(const struct pg_connection *connection, int64_t deadline)
{
    struct pg_connection probe = {connection->target, connection->application_name,
                                  .is_probe = true};
    deadline = MIN(deadline, clock_steady() + LONGEST_SILENCE);
    pg_connect(&probe, deadline);
    PGresult *result = pg_run(
        &probe,
        "SELECT 1 FROM pg_stat_activity WHERE pid = ?1 AND pid != pg_backend_pid()"
        " AND application_name = current_setting('application_name') AND state NOT LIKE 'idle%'",
        WITH(INTEGER(PQbackendPID(connection->server))), deadline);
    bool found = PQntuples(result) > 0;
    PQclear(result);
    pg_close(&probe);
    return found;
}

static bool is_ready(struct pollfd *socket, int64_t time)
{
    return poll(socket, 1, (int)(MAX(time, 0) / MILLISECOND)) > 0;
}

static bool await_socket(struct pg_connection *connection, short events, int64_t deadline)
{
    struct pollfd socket = {.fd = PQsocket(connection->server), .events = events};
    int64_t since = clock_steady();
    int64_t next_probe = since + LONGEST_SILENCE;
    while (!is_ready(&socket, MIN(GLANCE, deadline + MILLISECOND - clock_steady()))) {
        if (!pg_may_wait(connection->target, since, deadline, &connection->failure))
            return false;
        if (connection->is_probe || clock_steady() < next_probe)
            continue;
        if (!is_at_work(connection, deadline) && !is_ready(&socket, GLANCE))
            return pg_fail(&connection->failure, PG_UNREACHABLE,
                           "the server has stopped answering");
        next_probe = clock_steady() + LONGEST_SILENCE;
    }
    return true;
}

/* Until PQgetResult would not block. */
static bool await_result(struct pg_connection *connection, int64_t deadline)
{
    while (connection->server) {
        int unsent = PQflush(connection->server);
        if (!check(connection, unsent >= 0) || !PQisBusy(connection->server))
            break;
        if (await_socket(connection, unsent ? POLLIN | POLLOUT : POLLIN, deadline))
            check(connection, PQconsumeInput(connection->server));
        else
            pg_close(connection);
    }
    return connection->server != NULL;
}

/* Reads the answer to one statement or script. Its last result replaces `last`. */
static void read_answer(struct pg_connection *connection, PGresult **last, int64_t deadline)
{
    PGresult *result;
    while (await_result(connection, deadline) && (result = PQgetResult(connection->server))) {
        ExecStatusType status = PQresultStatus(result);
        if (status == PGRES_PIPELINE_SYNC) {
            connection->open_syncs--;
            PQclear(result);
            return;
        }
        PQclear(*last);
        *last = result;
        if (status != PGRES_COMMAND_OK && status != PGRES_TUPLES_OK)
            fail_by(connection, result);
    }
    if (connection->server && check(connection, PQstatus(connection->server) == CONNECTION_OK))
        connection->unanswered--;
}

void pg_flush(struct pg_connection *connection)
{
    if (connection->server && check(connection, PQpipelineSync(connection->server)))
        connection->open_syncs++;
}

PGresult *pg_await(struct pg_connection *connection, int64_t deadline)
{
    PGresult *last = NULL;
    pg_flush(connection);
    while (connection->open_syncs)
        read_answer(connection, &last, deadline);
    if (connection->server)
        return last;
    PQclear(last);
    return NULL;
}

/* ---- Sending ---- */

static void count_sent(struct pg_connection *connection, int status)
{
    if (check(connection, status))
        connection->unanswered++;
}

/* Its name; or NULL. The types of its parameters are part of a statement. */
static const char *prepare(struct pg_connection *connection, const char *sql,
                           const struct parameters *parameters)
{
    size_t size = (size_t)parameters->count * sizeof(Oid);
    uint64_t hash = XXH3_64bits_withSeed(parameters->types, size, (uintptr_t)sql);
    for (struct table_link *link = table_find(&connection->statements, hash); link;
         link = table_find_next(link)) {
        struct prepared *known = CONTAINER_OF(link, struct prepared, link);
        if (known->sql == sql && memcmp(known->types, parameters->types, size) == 0)
            return known->name;
    }
    struct prepared *prepared = memory_zeroed(1, sizeof *prepared + size);
    prepared->sql = sql;
    memcpy(prepared->types, parameters->types, size);
    snprintf(prepared->name, sizeof prepared->name, "s%zu", connection->statements.count);
    table_insert(&connection->statements, &prepared->link, hash);
    char *text = dialect_for_postgres(sql);
    count_sent(connection, PQsendPrepare(connection->server, prepared->name, text,
                                         parameters->count, parameters->types));
    free(text);
    return connection->server ? prepared->name : NULL;
}

void pg_send(struct pg_connection *connection, const char *sql, const struct argument *arguments)
{
    if (!connection->server)
        return;
    struct parameters given;
    parameters_fill(&given, arguments);
    const char *name = prepare(connection, sql, &given);
    if (name)
        count_sent(connection, PQsendQueryPrepared(connection->server, name, given.count,
                                                   given.values, given.lengths, given.formats, 0));
    parameters_free(&given);
}

void pg_send_once(struct pg_connection *connection, const char *sql,
                  const struct argument *arguments)
{
    if (!connection->server)
        return;
    struct parameters given;
    parameters_fill(&given, arguments);
    char *text = dialect_for_postgres(sql);
    count_sent(connection, PQsendQueryParams(connection->server, text, given.count, given.types,
                                             given.values, given.lengths, given.formats, 0));
    free(text);
    parameters_free(&given);
}

PGresult *pg_run(struct pg_connection *connection, const char *sql,
                 const struct argument *arguments, int64_t deadline)
{
    pg_send(connection, sql, arguments);
    return pg_await(connection, deadline);
}

bool pg_script(struct pg_connection *connection, const char *sql, int64_t deadline)
{
    if (connection->unanswered || connection->open_syncs)
        PQclear(pg_await(connection, deadline));
    if (!connection->server || !check(connection, PQexitPipelineMode(connection->server)))
        return false;
    PGresult *last = NULL;
    count_sent(connection, PQsendQuery(connection->server, sql));
    read_answer(connection, &last, deadline);
    PQclear(last);
    return connection->server && check(connection, PQenterPipelineMode(connection->server));
}

/* ---- Beginning and ending ---- */

bool pg_connect(struct pg_connection *connection, int64_t deadline)
{
    if (connection->server)
        return true;
    connection->server =
        pg_dial(connection->target, connection->application_name, deadline, &connection->failure);
    if (!connection->server)
        return false;
    if (PQserverVersion(connection->server) < OLDEST_SERVER) {
        pg_close(connection);
        return pg_fail(&connection->failure, PG_REFUSED, "the server is older than PostgreSQL 14");
    }
    PQsetNoticeReceiver(connection->server, take_notice, connection);
    return check(connection, PQsetnonblocking(connection->server, true) == 0) &&
           pg_script(connection, session_settings, deadline);
}
// NOLINTEND(misc-no-recursion)

/* A wait for the standbys that is cancelled ends in success, with a mere warning. */
enum pg_outcome pg_commit(struct pg_connection *connection, int64_t deadline)
{
    if (connection->unanswered)
        PQclear(pg_await(connection, deadline));
    if (!connection->server)
        return PG_UNDONE;
    connection->was_warned = false;
    PQclear(pg_run(connection, "COMMIT", NULL, deadline));
    if (connection->was_warned) {
        pg_close(connection);
        pg_fail(&connection->failure, PG_UNREACHABLE,
                "the synchronous standbys have not confirmed the commit");
    }
    if (connection->server)
        return PG_COMMITTED;
    return connection->failure.trouble == PG_REFUSED ? PG_UNDONE : PG_UNKNOWN;
}
