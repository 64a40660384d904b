/* A small request that the agent makes again and again, one at a time, with its reply in memory. */
#pragma once

#include "common/protocol/fleet.h"
#include "surrogated/upstream/transfer.h"

struct call_result {
    const char *failure; /* NULL if a whole reply came, of any status */
    int status;
    const char *signer; /* its Surrogate-Peer field, or "" */
    struct span body;
    size_t limit; /* the call's */
    int64_t first_byte;
    int64_t epoch; /* of the controller; 0 if it gave none */
};

/* It must not move between call_init and call_free. */
struct call {
    /* The owner sets these. `begin` calls call_send; `end` usually calls call_after. */
    void (*begin)(struct call *call);
    void (*end)(struct call *call, const struct call_result *result);
    size_t limit;     /* of the reply's body */
    int64_t patience; /* with the controller; 0 for the usual */

    /* Optional. A reply with a higher epoch raises it, and one with a lower epoch fails. */
    int64_t *highest_epoch;

    struct transfers *transfers;
    struct transfer *transfer;
    struct event *timer;
    bool hurried;
    bool is_head; /* so the length that its reply states is not that of a body */
    bool is_too_large;
    int64_t epoch;
    int status;
    char signer[FLEET_MAX_NAME + 1];
    struct buffer body;
};

void call_init(struct call *call, struct transfers *transfers);
void call_free(struct call *call);

void call_send(struct call *call, struct transfer_order *order);
void call_send_to_peer(struct call *call, struct transfer_order *order,
                       const struct peer_contact *peer);

/* Begins it after `delay`. Does nothing while it is under way. */
void call_after(struct call *call, int64_t delay);

/* Begins it now, or if it is under way, at the next call_after. */
void call_hurry(struct call *call);

/* Breaks it off and begins it again, if it is under way. */
void call_repeat(struct call *call);

/* Breaks it off and does not begin it again. */
void call_stop(struct call *call);
