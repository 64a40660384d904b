/*
 * The controller's database. All SQL is in this folder, and all of it runs in a transaction.
 *
 * A transaction remembers its first failure. From then on its queries do nothing and yield zero,
 * NULL or an empty list, and state_commit reports the cause. So callers check once, at the end.
 * A thread holds one transaction at a time.
 */
#pragma once

#include <stdint.h>

#include "common/base/error.h"

struct state;
struct transaction;

enum durability {
    SURVIVES_POWER_CUT, /* what operators are told is done */
    SURVIVES_KILL,      /* what surrogates repeat or the controller can work out again */
};

/*
 * Opens, or makes, the database in a folder that the caller has claimed, and migrates it. One that
 * is damaged, foreign or newer is left untouched. NULL on failure.
 */
struct state *state_open(const char *folder, struct error *error);

/* Every transaction has ended. */
void state_close(struct state *state);

/* A consistent view. Readers and the writer never wait for each other. */
struct transaction *state_read(struct state *state);

/* There is one writer at a time, and they take turns in the order of their arrival. */
struct transaction *state_write(struct state *state, enum durability durability);

/* A writer keeps its turn until state_end, so it can publish its change before the next one. */
bool state_commit(struct transaction *transaction, struct error *error);

/* Undoes what was not committed. */
void state_end(struct transaction *transaction);

/* state_commit, then state_end. */
bool state_finish(struct transaction *transaction, struct error *error);

/* False if a query has failed, in which case an empty result means nothing. */
bool state_check(const struct transaction *transaction, struct error *error);

/* Whether a write has failed within the last 10 s. It needs no transaction. */
bool state_has_failed_lately(const struct state *state);
int64_t state_write_failures(const struct state *state); /* since the start */

/* In bytes, without the write-ahead log. */
int64_t state_size(struct transaction *transaction);

/* Single named values. The caller frees the result, which is NULL if none was set. */
char *state_value(struct transaction *transaction, const char *name);
void state_set_value(struct transaction *transaction, const char *name, const char *value);
