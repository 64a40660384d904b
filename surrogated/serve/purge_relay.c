#include "surrogated/serve/purge_relay.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/protocol/fleet.h"

/* Of the items that the controller has yet to hear of. It counts short values as longer. */
enum {
    MOST_ITEMS = 10000,
    MOST_BYTES = FLEET_MAX_REPORT / 4
};

struct purge_relay {
    pthread_mutex_t lock;
    struct task *listener;
    json_t *unapplied; /* items */
    json_t *unsent;    /* a list of items for each ticket; NULL outside a fleet */
    int64_t last_number;
    struct list tickets;
};

struct purge_relay *purge_relay_create(bool has_fleet)
{
    struct purge_relay *relay = memory_zeroed(1, sizeof *relay);
    pthread_mutex_init(&relay->lock, NULL);
    relay->unapplied = json_array();
    relay->unsent = has_fleet ? json_array() : NULL;
    return relay;
}

void purge_relay_free(struct purge_relay *relay)
{
    json_decref(relay->unapplied);
    json_decref(relay->unsent);
    pthread_mutex_destroy(&relay->lock);
    free(relay);
}

void purge_relay_post(struct purge_relay *relay, struct relay_ticket *ticket, json_t *items,
                      struct task *wake)
{
    pthread_mutex_lock(&relay->lock);
    json_array_extend(relay->unapplied, items);
    if (relay->unsent)
        json_array_append(relay->unsent, items);
    else
        ticket->in_fleet = RELAY_LOGGED;
    json_decref(items);
    ticket->number = ++relay->last_number;
    waiter_enlist(&ticket->waiter, &relay->tickets, wake);
    if (relay->listener)
        task_post(relay->listener);
    pthread_mutex_unlock(&relay->lock);
}

void purge_relay_close(struct purge_relay *relay, struct relay_ticket *ticket)
{
    pthread_mutex_lock(&relay->lock);
    list_remove(&relay->tickets, &ticket->waiter.link);
    pthread_mutex_unlock(&relay->lock);
}

void purge_relay_listen(struct purge_relay *relay, struct task *wake)
{
    pthread_mutex_lock(&relay->lock);
    relay->listener = wake;
    pthread_mutex_unlock(&relay->lock);
}

static void settle(struct purge_relay *relay, int64_t first, int64_t last, bool is_here,
                   enum relay_fate fate)
{
    pthread_mutex_lock(&relay->lock);
    list_each (link, &relay->tickets) {
        struct relay_ticket *ticket = CONTAINER_OF(link, struct relay_ticket, waiter.link);
        _Atomic enum relay_fate *own = is_here ? &ticket->here : &ticket->in_fleet;
        if (ticket->number < first || ticket->number > last || *own != RELAY_UNDER_WAY)
            continue;
        *own = fate;
        task_post(ticket->waiter.task);
    }
    pthread_mutex_unlock(&relay->lock);
}

/* Moves the members of one of the relay's lists, and returns the last ticket's number. */
static int64_t take(struct purge_relay *relay, json_t *from, json_t *to)
{
    pthread_mutex_lock(&relay->lock);
    json_array_extend(to, from);
    json_array_clear(from);
    int64_t last = relay->last_number;
    pthread_mutex_unlock(&relay->lock);
    return last;
}

int64_t purge_relay_take_unapplied(struct purge_relay *relay, json_t *items)
{
    return take(relay, relay->unapplied, items);
}

int64_t purge_relay_take(struct purge_relay *relay, json_t *items)
{
    json_t *purges = json_array();
    int64_t last = take(relay, relay->unsent, purges);
    size_t count = json_array_size(purges);
    size_t bytes = count ? json_dumpb(items, NULL, 0, JSON_COMPACT) : 0;
    size_t taken = 0;
    for (; taken < count; taken++) {
        json_t *purge = json_array_get(purges, taken);
        bytes += json_dumpb(purge, NULL, 0, JSON_COMPACT);
        if (bytes > MOST_BYTES || json_array_size(items) + json_array_size(purge) > MOST_ITEMS)
            break;
        json_array_extend(items, purge);
    }
    json_decref(purges);
    settle(relay, last + 1 - (int64_t)(count - taken), last, false, RELAY_LOST);
    return last;
}

void purge_relay_settle_here(struct purge_relay *relay, int64_t number, enum relay_fate fate)
{
    settle(relay, 0, number, true, fate);
}

void purge_relay_settle(struct purge_relay *relay, int64_t number, enum relay_fate fate)
{
    settle(relay, 0, number, false, fate);
}
