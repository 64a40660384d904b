/*
 * Each write here is one implicit transaction, sent in one piece. So a controller that freezes in
 * the middle holds no lock.
 */
#include "controller/db/leader.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "controller/db/postgres/schema.h"
#include "controller/db/postgres/session.h"

#define CONNECT_TIME (12 * SECOND)
#define ANSWER_TIME (5 * SECOND)

#define NAME_ENDING " election"
#define LEADER_COLUMNS "epoch, renewals, seat, url, founder, is_shared"
#define IS_AS_SEEN "epoch = ?1 AND renewals = ?2"

/* It has its own target, which goes on waiting while the transactions' waits are broken off. */
struct leader_session {
    struct pg_target target;
    struct pg_session own;
    char application_name[sizeof((struct pg_pool *)0)->application_name + sizeof NAME_ENDING];
};

static const struct column leader_columns[] = {
    COLUMN(leader_row, epoch), COLUMN(leader_row, renewals), COLUMN(leader_row, seat),
    COLUMN(leader_row, url),   COLUMN(leader_row, founder),  COLUMN(leader_row, is_shared),
};
static const struct row_shape leader_shape = SHAPE(leader_row, leader_columns);

static const struct column candidate_columns[] = {
    COLUMN(candidate_row, url),
    COLUMN(candidate_row, is_leader),
    COLUMN(candidate_row, silence),
};
static const struct row_shape candidate_shape = SHAPE(candidate_row, candidate_columns);

bool db_is_shared(const struct db *db)
{
    return db_connections(db, &pg_engine) != NULL;
}

bool db_is_fenced(const struct db *db, int64_t epoch)
{
    const struct pg_pool *pool = db_connections(db, &pg_engine);
    return epoch && pool->fenced_epoch == epoch;
}

struct leader_session *db_leader_connect(struct db *db)
{
    struct pg_pool *pool = db_connections(db, &pg_engine);
    struct leader_session *session = memory_zeroed(1, sizeof *session);
    session->target.url = pool->url;
    session->target.first_host = pool->target.first_host;
    pg_session_init(&session->own, pool);
    session->own.connection.target = &session->target;
    snprintf(session->application_name, sizeof session->application_name, "%s" NAME_ENDING,
             pool->application_name);
    session->own.connection.application_name = session->application_name;
    session->own.statement_time = ANSWER_TIME;
    return session;
}

void db_leader_hurry(struct leader_session *session)
{
    session->target.is_stopping = true;
}

void db_leader_disconnect(struct leader_session *session)
{
    pg_close(&session->own.connection);
    free(session);
}

/* The transactions are then spared the search for the primary. */
static struct transaction *start(struct leader_session *session)
{
    struct pg_connection *connection = &session->own.connection;
    session->own.transaction.failed = connection->was_warned = false;
    if (!connection->server && pg_connect(connection, clock_steady() + CONNECT_TIME))
        session->own.pool->target.first_host = session->target.first_host;
    return &session->own.transaction;
}

static bool finish(struct leader_session *session, struct error *error)
{
    const struct transaction *transaction = &session->own.transaction;
    if (transaction->failed)
        return FAIL(error, "%s", transaction->failure.message);
    return !session->own.connection.was_warned ||
           FAIL(error, "the synchronous standbys have not confirmed the commit");
}

static struct leader_row *finish_with(struct leader_session *session, struct leader_row *row,
                                      struct error *error)
{
    error->message[0] = '\0';
    if (finish(session, error))
        return row;
    rows_free(row);
    return NULL;
}

struct leader_row *db_leader_read(struct leader_session *session, struct error *error)
{
    struct transaction *transaction = start(session);
    if (schema_inspect(transaction, error) == SCHEMA_UNUSABLE)
        return NULL;
    struct leader_row *row = finish_with(
        session,
        query_row(transaction, &leader_shape, "SELECT " LEADER_COLUMNS " FROM leader", NULL),
        error);
    if (!row && !error->message[0])
        error_set(error, "the table leader has lost its row");
    return row;
}

/*
 * The writers' lock puts each write of the predecessor wholly before the new epoch, or makes it
 * fail. An epoch is at least the time in ms, so that it rises even across a restored backup.
 */
struct leader_row *db_leader_take(struct leader_session *session, const struct leader_row *seen,
                                  const struct candidate *candidate, struct error *error)
{
    struct transaction *transaction = start(session);
    query_queue(transaction,
                "SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)"
                " WHERE locktype = 'advisory' AND classid = 0 AND objid = " PG_WRITERS_KEY
                " AND datname = current_database() AND usename = current_user"
                " AND application_name NOT LIKE '%" NAME_ENDING "'"
                " AND EXISTS (SELECT 1 FROM leader WHERE " IS_AS_SEEN ")",
                WITH(INTEGER(seen->epoch), INTEGER(seen->renewals)));
    query_queue(transaction, PG_LOCK_OUT_WRITERS, NULL);
    struct leader_row *row =
        query_row(transaction, &leader_shape,
                  "WITH taken AS (UPDATE leader SET"
                  "  epoch = greatest(epoch + 1, CAST(extract(epoch FROM now()) * 1000 AS BIGINT)),"
                  "  id = ?3, seat = ?4, url = ?5, founder = coalesce(founder, ?3),"
                  "  is_shared = is_shared OR coalesce(founder, ?3) != ?3"
                  "  WHERE " IS_AS_SEEN " RETURNING " LEADER_COLUMNS "),"
                  " cleared AS (DELETE FROM live_epoch WHERE EXISTS (SELECT 1 FROM taken)),"
                  " marked AS (INSERT INTO live_epoch SELECT epoch FROM taken)"
                  " SELECT " LEADER_COLUMNS " FROM taken",
                  WITH(INTEGER(seen->epoch), INTEGER(seen->renewals), TEXT(candidate->id),
                       TEXT(candidate->seat), TEXT(candidate->url)));
    return finish_with(session, row, error);
}

enum leader_outcome db_leader_renew(struct leader_session *session, int64_t epoch,
                                    struct error *error)
{
    int64_t renewed = query_run(start(session),
                                "UPDATE leader SET renewals = renewals + 1"
                                " WHERE epoch = ?1 AND epoch IN (SELECT epoch FROM live_epoch)",
                                WITH(INTEGER(epoch)));
    return !finish(session, error) ? LEADER_UNKNOWN : renewed ? LEADER_HELD : LEADER_LOST;
}

void db_leader_resign(struct leader_session *session, int64_t epoch)
{
    query_run(start(session),
              "WITH ended AS (DELETE FROM live_epoch WHERE epoch = ?1)"
              " UPDATE leader SET seat = NULL, renewals = renewals + 1 WHERE epoch = ?1",
              WITH(INTEGER(epoch)));
}

void db_announce_candidate(struct leader_session *session, const struct candidate *candidate)
{
    struct transaction *transaction = start(session);
    query_queue(transaction, "SELECT set_config('synchronous_commit', 'off', TRUE)", NULL);
    query_run(
        transaction,
        "WITH forgotten AS (DELETE FROM candidate WHERE id != ?1"
        "  AND heard < now() - CASE WHEN url = ?2 THEN INTERVAL '5 s' ELSE INTERVAL '1 h' END)"
        " INSERT INTO candidate VALUES (?1, ?2, now())"
        " ON CONFLICT (id) DO UPDATE SET url = ?2, heard = now()",
        WITH(TEXT(candidate->id), TEXT(candidate->url)));
}

void db_withdraw_candidate(struct leader_session *session, const struct candidate *candidate)
{
    query_run(start(session), "DELETE FROM candidate WHERE id = ?1", WITH(TEXT(candidate->id)));
}

struct candidate_rows db_candidates(struct transaction *transaction)
{
    struct candidate_rows rows;
    rows.items =
        query_rows(transaction, &candidate_shape,
                   "SELECT url, id IN (SELECT id FROM leader) AS is_leader,"
                   " CAST(extract(epoch FROM now() - heard) * 1000000 AS BIGINT) AS silence"
                   " FROM candidate ORDER BY url, id",
                   NULL, &rows.count);
    return rows;
}
