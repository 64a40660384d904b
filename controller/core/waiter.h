/*
 * Lets a call wait without a thread. An operation that has to wait notes where it is, calls
 * waiter_park and returns. The server then runs the call's handler again, on any thread, when the
 * waiter is woken. One with a deadline is also run when that has passed, or its client has gone.
 * So an operation checks each time why it runs, and may park again. A call is never dropped: it is
 * run until it does not park.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "common/base/list.h"

#define WAITER_NO_DEADLINE INT64_MAX

struct waiter {
    void *progress;        /* the operation's own, which it frees in its last run; NULL at first */
    struct list_link link; /* for the operation, in a list of those that wait for one event */
    atomic_bool is_abandoned; /* the client has closed its connection */

    /* These are for the server. */
    void (*schedule)(struct waiter *waiter); /* has waiter_run called soon, and never waits */
    _Atomic int64_t deadline;                /* steady */
    atomic_int stage;
    bool wants_to_park;
};

void waiter_park(struct waiter *waiter, int64_t deadline);

/* From any thread, with any lock. During a run, it causes another unless that one is the last. */
void waiter_wake(struct waiter *waiter);

/* With the lock that guards the list. They stay in it. */
void waiters_wake(const struct list *waiters);

/* For the server. True once the call is over. Otherwise it may be running elsewhere already. */
bool waiter_run(struct waiter *waiter, void (*run)(struct waiter *waiter));

/* For the server: wakes it if it is parked, and its deadline has come or it has lost its client. */
void waiter_wake_if_due(struct waiter *waiter, int64_t now);
