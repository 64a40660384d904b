/*
 * Group commit, for the writes that every surrogate makes all the time. A thread gathers those that
 * wait into one transaction, and their calls are parked meanwhile.
 */
#pragma once

#include "controller/core/fleet.h"
#include "controller/core/waiter.h"

struct queued_write {
    struct list_link link;
    struct waiter *waiter;
    bool is_done; /* ask write_queue_await */
    bool is_committed;
    struct error error; /* unless it is */
};

struct write_kind {
    /* Changes nothing but the database and the write itself, since it may be undone and repeated.
     */
    void (*apply)(struct fleet *fleet, struct transaction *transaction, struct queued_write *write);

    /* Ends the transaction, in which these writes have been applied. */
    bool (*commit)(struct fleet *fleet, struct transaction *transaction, const struct list *writes,
                   struct error *error);

    /* The least time from one transaction to the next, for each surrogate of the fleet. */
    int64_t spacing;

    bool is_urgent; /* see db_mark_urgent */
};

struct write_queue;

/* NULL on failure. */
struct write_queue *write_queue_open(struct fleet *fleet, const struct write_kind *kind,
                                     struct error *error);

/* No call waits any more. It takes NULL. */
void write_queue_close(struct write_queue *queue);

/* The write must last until write_queue_await is true. */
void write_queue_add(struct write_queue *queue, struct queued_write *write, struct waiter *waiter);

/* Whether the write is done. If not, this parks its waiter. */
bool write_queue_await(struct write_queue *queue, struct queued_write *write);
