/*
 * The controller's database. All SQL is in this folder, and all of it runs in a transaction.
 *
 * A transaction remembers its first failure. From then on its queries do nothing and yield zero,
 * NULL or an empty list, and db_commit reports the cause. So callers check once, at the end.
 * A thread holds one transaction at a time.
 */
#pragma once

#include <stdint.h>

#include "common/base/error.h"

struct db;
struct transaction;

enum durability {
    SURVIVES_POWER_CUT, /* what operators are told is done */
    SURVIVES_KILL,      /* what surrogates repeat or the controller can work out again */
};

/*
 * Opens, or makes, the SQLite database in a folder that the caller has claimed, and migrates it.
 * One that is damaged, foreign or newer is left untouched. NULL on failure.
 */
struct db *db_open(const char *folder, struct error *error);

/*
 * The same for the PostgreSQL database at a libpq URI. It writes nothing there if the schema is
 * current. On failure `is_unreachable` says whether to try again later: it is false for a refused
 * login and for a schema that is not ours.
 */
struct db *db_open_postgres(const char *url, const char *folder, bool *is_unreachable,
                            struct error *error);

/*
 * While no other thread uses it. On PostgreSQL, every transaction then fails once that epoch is
 * over; with 0, every write fails. See leader.h.
 */
void db_set_epoch(struct db *db, int64_t epoch);

/* From now until db_set_epoch, a server that does not answer is given up within a second. */
void db_stop(struct db *db);

/* Every transaction has ended. */
void db_close(struct db *db);

/* A consistent view. Readers and the writer never wait for each other. */
struct transaction *db_read(struct db *db);

/*
 * For a thread whose transactions are short, and which purges or reports wait for. Other threads
 * leave it some of the readers, and it may pass them on the way to the writer.
 */
void db_mark_urgent(void);

/* There is one writer at a time, and they take turns, mostly in the order of arrival. */
struct transaction *db_write(struct db *db, enum durability durability);

/* A writer keeps its turn until db_end, so it can publish its change before the next one. */
bool db_commit(struct transaction *transaction, struct error *error);

/* Undoes what was not committed. */
void db_end(struct transaction *transaction);

/* db_commit, then db_end. */
bool db_finish(struct transaction *transaction, struct error *error);

/* False if a query has failed, in which case an empty result means nothing. */
bool db_check(struct transaction *transaction, struct error *error);

/* Whether a write has failed within the last 10 s. It needs no transaction. */
bool db_has_failed_lately(const struct db *db);
int64_t db_write_failures(const struct db *db); /* since the start */

/* How many of those failed at the commit in such a way that they may have taken effect. */
int64_t db_unknown_commits(const struct db *db);

/* In bytes, without the write-ahead log. */
int64_t db_size(struct transaction *transaction);

/* Single named values. The caller frees the result, which is NULL if none was set. */
char *db_value(struct transaction *transaction, const char *name);
void db_set_value(struct transaction *transaction, const char *name, const char *value);
