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
 * Opens, or makes, the database in a folder that the caller has claimed, and migrates it. One that
 * is damaged, foreign or newer is left untouched. NULL on failure.
 */
struct db *db_open(const char *folder, struct error *error);

/* Every transaction has ended. */
void db_close(struct db *db);

/* A consistent view. Readers and the writer never wait for each other. */
struct transaction *db_read(struct db *db);

/* There is one writer at a time, and they take turns in the order of their arrival. */
struct transaction *db_write(struct db *db, enum durability durability);

/* A writer keeps its turn until db_end, so it can publish its change before the next one. */
bool db_commit(struct transaction *transaction, struct error *error);

/* Undoes what was not committed. */
void db_end(struct transaction *transaction);

/* db_commit, then db_end. */
bool db_finish(struct transaction *transaction, struct error *error);

/* False if a query has failed, in which case an empty result means nothing. */
bool db_check(const struct transaction *transaction, struct error *error);

/* Whether a write has failed within the last 10 s. It needs no transaction. */
bool db_has_failed_lately(const struct db *db);
int64_t db_write_failures(const struct db *db); /* since the start */

/* In bytes, without the write-ahead log. */
int64_t db_size(struct transaction *transaction);

/* Single named values. The caller frees the result, which is NULL if none was set. */
char *db_value(struct transaction *transaction, const char *name);
void db_set_value(struct transaction *transaction, const char *name, const char *value);
