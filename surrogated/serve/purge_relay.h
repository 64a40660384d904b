/* Carries each PURGE from the worker that took it to the agent, and what became of it back. */
#pragma once

#include <jansson.h>

#include "common/key.h"
#include "surrogated/runtime/loop.h"

enum {
    PURGE_RELAY_LIMIT = 10000 /* that the controller has yet to hear of */
};

struct purge_relay;

enum relay_fate {
    RELAY_UNDER_WAY,
    RELAY_LOGGED, /* by the controller */
    RELAY_SAVED,  /* on this disk, until the controller can be reached */
    RELAY_LOST,
};

/* Zeroed at first. It must not move until it is closed. */
struct relay_ticket {
    struct waiter waiter;
    int64_t number;
    _Atomic enum relay_fate fate;
};

struct purge_relay *purge_relay_create(void);
void purge_relay_free(struct purge_relay *relay);

/* ---- From a worker ---- */

/* `wake` is posted once the ticket has its fate. */
void purge_relay_post(struct purge_relay *relay, struct relay_ticket *ticket, const struct key *key,
                      struct task *wake);
void purge_relay_close(struct purge_relay *relay, struct relay_ticket *ticket);

/* ---- From the agent ---- */

/* `wake` is posted after each purge_relay_post. It is NULL to end that. */
void purge_relay_listen(struct purge_relay *relay, struct task *wake);

/*
 * Moves what was posted to `purges`, as {"site", "path" or "prefix", "hash"}, and returns the last
 * ticket's number. Those that would take the list past the limit are lost.
 */
int64_t purge_relay_take(struct purge_relay *relay, json_t *purges);

/* Gives the tickets up to that number their fate, unless they have one. */
void purge_relay_settle(struct purge_relay *relay, int64_t number, enum relay_fate fate);
