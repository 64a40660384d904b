/*
 * Carries each client's purge from the worker that took it to the agent, and what became of it
 * back. A purge is a list of items: {"site", "soft", and one of "path", "prefix" and "tags"}.
 */
#pragma once

#include <jansson.h>

#include "surrogated/runtime/loop.h"

struct purge_relay;

enum relay_fate {
    RELAY_UNDER_WAY,
    RELAY_LOGGED, /* by the controller */
    RELAY_SAVED,  /* on this disk */
    RELAY_LOST,
};

/* Zeroed at first. It must not move until it is closed. */
struct relay_ticket {
    struct waiter waiter;
    int64_t number;
    _Atomic enum relay_fate here;     /* it is applied, and saved or not */
    _Atomic enum relay_fate in_fleet; /* logged from the start, if there is no fleet */
};

struct purge_relay *purge_relay_create(bool has_fleet);
void purge_relay_free(struct purge_relay *relay);

/* ---- From a worker ---- */

/* Takes over `items`. `wake` is posted whenever the ticket gets one of its fates. */
void purge_relay_post(struct purge_relay *relay, struct relay_ticket *ticket, json_t *items,
                      struct task *wake);
void purge_relay_close(struct purge_relay *relay, struct relay_ticket *ticket);

/* ---- From the agent ---- */

/* `wake` is posted after each purge_relay_post. It is NULL to end that. */
void purge_relay_listen(struct purge_relay *relay, struct task *wake);

/*
 * Each appends the items that were posted since its last call, and returns the last ticket's
 * number. The second is for the controller: what would not fit in one message is lost.
 */
int64_t purge_relay_take_unapplied(struct purge_relay *relay, json_t *items);
int64_t purge_relay_take(struct purge_relay *relay, json_t *items);

/* These give the tickets up to that number their fate, unless they have one. */
void purge_relay_settle_here(struct purge_relay *relay, int64_t number, enum relay_fate fate);
void purge_relay_settle(struct purge_relay *relay, int64_t number, enum relay_fate fate);
