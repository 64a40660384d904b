#include "surrogated/serve/purge_relay.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/memory.h"

struct purge_relay {
    pthread_mutex_t lock;
    struct task *listener;
    json_t *posted;
    int64_t last_number;
    struct list tickets; /* without a fate, by number */
};

static struct relay_ticket *ticket_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct relay_ticket, waiter.link);
}

struct purge_relay *purge_relay_create(void)
{
    struct purge_relay *relay = memory_zeroed(1, sizeof *relay);
    pthread_mutex_init(&relay->lock, NULL);
    relay->posted = json_array();
    return relay;
}

void purge_relay_free(struct purge_relay *relay)
{
    json_decref(relay->posted);
    pthread_mutex_destroy(&relay->lock);
    free(relay);
}

/* JSON cannot carry a target that is not UTF-8, so all that begins as it does is purged. */
static json_t *describe(const struct key *key)
{
    struct span site = key_site(key);
    struct span target = key_target(key);
    json_t *path = json_stringn(target.data, target.length);
    size_t plain = 0;
    while (plain < target.length && (unsigned char)target.data[plain] < 0x80)
        plain++;
    return json_pack("{ss% so sI}", "site", site.data, site.length, path ? "path" : "prefix",
                     path ? path : json_stringn(target.data, plain), "hash", (json_int_t)key->hash);
}

void purge_relay_post(struct purge_relay *relay, struct relay_ticket *ticket, const struct key *key,
                      struct task *wake)
{
    json_t *purge = describe(key);
    pthread_mutex_lock(&relay->lock);
    json_array_append_new(relay->posted, purge);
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

/* With the lock held. */
static void settle(struct purge_relay *relay, int64_t first, int64_t last, enum relay_fate fate)
{
    list_each (link, &relay->tickets) {
        struct relay_ticket *ticket = ticket_of(link);
        if (ticket->number < first || ticket->number > last)
            continue;
        list_remove(&relay->tickets, link);
        ticket->fate = fate;
        task_post(ticket->waiter.task);
    }
}

int64_t purge_relay_take(struct purge_relay *relay, json_t *purges)
{
    pthread_mutex_lock(&relay->lock);
    size_t count = json_array_size(relay->posted);
    size_t taken = 0;
    while (taken < count && json_array_size(purges) < PURGE_RELAY_LIMIT)
        json_array_append(purges, json_array_get(relay->posted, taken++));
    json_array_clear(relay->posted);
    int64_t last = relay->last_number;
    settle(relay, last + 1 - (int64_t)(count - taken), last, RELAY_LOST);
    pthread_mutex_unlock(&relay->lock);
    return last;
}

void purge_relay_settle(struct purge_relay *relay, int64_t number, enum relay_fate fate)
{
    pthread_mutex_lock(&relay->lock);
    settle(relay, 0, number, fate);
    pthread_mutex_unlock(&relay->lock);
}
