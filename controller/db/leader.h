/*
 * Which of the controllers that share a PostgreSQL database is the active one. One row names it,
 * with its epoch. No backup has any of this.
 */
#pragma once

#include "controller/db/db.h"
#include "controller/db/rows.h"

/* A controller that wants to be the active one. */
struct candidate {
    char *id;   /* of its state folder */
    char *seat; /* no two processes that run at once have the same */
    char *url;
};

struct leader_row {
    int64_t epoch;
    int64_t renewals;
    const char *seat; /* NULL while nobody is active */
    const char *url;
    const char *founder; /* the id of the first that was ever active */
    bool is_shared;      /* another has been active since */
};

enum leader_outcome {
    LEADER_HELD,
    LEADER_LOST,
    LEADER_UNKNOWN, /* with the error set */
};

/* Whether other controllers can use it too. Nothing else here is for a database that is not. */
bool db_is_shared(const struct db *db);

/* Whether a transaction has found that this epoch is over. */
bool db_is_fenced(const struct db *db, int64_t epoch);

/* A connection of its own, so that nothing waits behind a transaction. It is for one thread. */
struct leader_session;

struct leader_session *db_leader_connect(struct db *db);

/* From any thread: from now on, a server that does not answer is given up within a second. */
void db_leader_hurry(struct leader_session *session);
void db_leader_disconnect(struct leader_session *session);

/* The caller frees it with rows_free. NULL on failure. */
struct leader_row *db_leader_read(struct leader_session *session, struct error *error);

/*
 * Begins a new epoch, unless the row has changed since it was `seen`. It ends the transactions of
 * the predecessor first. Returns the new row, or NULL; `error` is then empty if another was faster.
 */
struct leader_row *db_leader_take(struct leader_session *session, const struct leader_row *seen,
                                  const struct candidate *candidate, struct error *error);

/* An epoch also ends when the database crashes or fails over, since commits may have been lost. */
enum leader_outcome db_leader_renew(struct leader_session *session, int64_t epoch,
                                    struct error *error);
void db_leader_resign(struct leader_session *session, int64_t epoch);

/* A candidate shows that it runs, and says when it stops. */
void db_announce_candidate(struct leader_session *session, const struct candidate *candidate);
void db_withdraw_candidate(struct leader_session *session, const struct candidate *candidate);

struct candidate_row {
    const char *url;
    bool is_leader;
    int64_t silence; /* by the database's clock */
};

struct candidate_rows {
    struct candidate_row *items;
    size_t count;
};

/* Those of the last hour, by their URLs. */
struct candidate_rows db_candidates(struct transaction *transaction);
