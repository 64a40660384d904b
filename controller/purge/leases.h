/*
 * The leases that this process has granted, by the key of the surrogate that holds each. They
 * outlast its removal. Each function takes the fleet's lock.
 */
#pragma once

#include "common/base/clock.h"
#include "controller/core/fleet.h"

#define LEASE_TIME (10 * SECOND)

struct lease_holder {
    const char *name;
    const char *key_id;
};

/*
 * For a poll that has just arrived, from a surrogate that has applied the purges up to that number.
 * It gets no lease if the last reply did not reach it, or one that hears nothing would keep its
 * own.
 */
bool leases_grant(struct fleet *fleet, struct lease_holder holder, int64_t applied);
void leases_note_sent(struct fleet *fleet, struct lease_holder holder, int64_t number);
void leases_note_acknowledged(struct fleet *fleet, struct lease_holder holder, int64_t number);

/* Whether it may hold a lease, and not have applied that purge. */
bool leases_hold_up(struct fleet *fleet, const char *key_id, int64_t number);

/* {KEY_ID: name} of all who are known to. */
json_t *leases_holding_up(struct fleet *fleet, int64_t number);

/* Waits, until `deadline` at most, for those who are polling to acknowledge that purge. */
void leases_await(struct fleet *fleet, int64_t number, int64_t deadline);

/* At the start: a surrogate that has been removed may have a lease of the last controller's. */
void leases_inherit(struct fleet *fleet, struct transaction *transaction);
bool leases_forget_departed(struct fleet *fleet, struct error *error); /* for the upkeep */

void leases_expire(struct fleet *fleet);
void leases_free(struct fleet *fleet);
