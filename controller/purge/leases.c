#include "controller/purge/leases.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "common/protocol/pki.h"
#include "controller/db/enrolments.h"

/* The holder's clock may run a little slower than ours. */
#define LEASE_WITH_MARGIN (LEASE_TIME + LEASE_TIME / 50)

/* One that has not polled for this long is not waited for. */
#define POLLING_WITHIN (3 * SECOND)

struct lease {
    struct table_link link;
    char name[FLEET_MAX_NAME + 1];
    struct pki_key_id key_id;
    int64_t polled; /* steady, as `end` */
    int64_t end;
    int64_t sent;
    int64_t applied;
    int64_t acknowledged;
};

static struct lease *lease_of(struct table_link *link)
{
    return CONTAINER_OF(link, struct lease, link);
}

static uint64_t hash_key_id(const char *key_id)
{
    return XXH3_64bits(key_id, strlen(key_id));
}

static struct lease *find(const struct fleet *fleet, const char *key_id)
{
    for (struct table_link *link = table_find(&fleet->leases, hash_key_id(key_id)); link;
         link = table_find_next(link))
        if (strcmp(lease_of(link)->key_id.text, key_id) == 0)
            return lease_of(link);
    return NULL;
}

/* The process before this one may have granted a lease just before it ended. */
static int64_t end_of_inherited(const struct fleet *fleet)
{
    return fleet->started + LEASE_WITH_MARGIN;
}

static struct lease *find_or_add(struct fleet *fleet, struct lease_holder holder)
{
    struct lease *lease = find(fleet, holder.key_id);
    if (lease)
        return lease;
    lease = memory_allocate(sizeof *lease);
    *lease = (struct lease){.polled = clock_steady(), .end = end_of_inherited(fleet)};
    snprintf(lease->name, sizeof lease->name, "%s", holder.name);
    snprintf(lease->key_id.text, sizeof lease->key_id.text, "%s", holder.key_id);
    table_insert(&fleet->leases, &lease->link, hash_key_id(holder.key_id));
    return lease;
}

bool leases_grant(struct fleet *fleet, struct lease_holder holder, int64_t applied)
{
    pthread_mutex_lock(&fleet->lock);
    struct lease *lease = find_or_add(fleet, holder);
    bool granted = applied >= lease->sent;
    lease->polled = clock_steady();
    lease->applied = MAX(lease->applied, applied);
    if (granted)
        lease->end = lease->polled + LEASE_WITH_MARGIN;
    pthread_mutex_unlock(&fleet->lock);
    return granted;
}

void leases_note_sent(struct fleet *fleet, struct lease_holder holder, int64_t number)
{
    pthread_mutex_lock(&fleet->lock);
    find_or_add(fleet, holder)->sent = number;
    pthread_mutex_unlock(&fleet->lock);
}

void leases_note_acknowledged(struct fleet *fleet, struct lease_holder holder, int64_t number)
{
    pthread_mutex_lock(&fleet->lock);
    struct lease *lease = find_or_add(fleet, holder);
    if (number > lease->acknowledged) {
        lease->acknowledged = number;
        pthread_cond_broadcast(&fleet->answered);
    }
    pthread_mutex_unlock(&fleet->lock);
}

static bool holds_up(const struct lease *lease, int64_t number)
{
    return lease->applied < number && clock_steady() < lease->end;
}

bool leases_hold_up(struct fleet *fleet, const char *key_id, int64_t number)
{
    pthread_mutex_lock(&fleet->lock);
    const struct lease *lease = find(fleet, key_id);
    bool holds = lease ? holds_up(lease, number) : clock_steady() < end_of_inherited(fleet);
    pthread_mutex_unlock(&fleet->lock);
    return holds;
}

json_t *leases_holding_up(struct fleet *fleet, int64_t number)
{
    json_t *names = json_object();
    pthread_mutex_lock(&fleet->lock);
    table_each (link, &fleet->leases)
        if (holds_up(lease_of(link), number))
            json_object_set_new(names, lease_of(link)->key_id.text,
                                json_string(lease_of(link)->name));
    pthread_mutex_unlock(&fleet->lock);
    return names;
}

static bool is_awaited(const struct fleet *fleet, int64_t number)
{
    table_each (link, &fleet->leases)
        if (lease_of(link)->acknowledged < number &&
            clock_steady() < lease_of(link)->polled + POLLING_WITHIN)
            return true;
    return false;
}

void leases_await(struct fleet *fleet, int64_t number, int64_t deadline)
{
    pthread_mutex_lock(&fleet->lock);
    while (is_awaited(fleet, number) && fleet_wait(fleet, &fleet->answered, deadline))
        continue;
    pthread_mutex_unlock(&fleet->lock);
}

void leases_inherit(struct fleet *fleet, struct transaction *transaction)
{
    struct holder_rows departed = db_departures(transaction);
    pthread_mutex_lock(&fleet->lock);
    for (size_t i = 0; i < departed.count; i++)
        find_or_add(fleet, (struct lease_holder){departed.items[i].name, departed.items[i].key_id})
            ->polled -= POLLING_WITHIN;
    pthread_mutex_unlock(&fleet->lock);
    rows_free(departed.items);
}

bool leases_forget_departed(struct fleet *fleet, struct error *error)
{
    struct transaction *transaction = db_read(fleet->db);
    struct holder_rows departed = db_departures(transaction);
    bool is_read = db_finish(transaction, error);
    transaction = NULL;
    for (size_t i = 0; is_read && i < departed.count; i++) {
        if (leases_hold_up(fleet, departed.items[i].key_id, INT64_MAX))
            continue;
        transaction = transaction ? transaction : db_write(fleet->db, SURVIVES_KILL);
        db_forget_departure(transaction, departed.items[i].key_id);
    }
    rows_free(departed.items);
    return transaction ? db_finish(transaction, error) : is_read;
}

void leases_expire(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    table_each (link, &fleet->leases) {
        if (clock_steady() > lease_of(link)->polled + MINUTE) {
            table_remove(&fleet->leases, link);
            free(lease_of(link));
        }
    }
    pthread_mutex_unlock(&fleet->lock);
}

static void release_lease(struct table_link *link)
{
    free(lease_of(link));
}

void leases_free(struct fleet *fleet)
{
    table_free(&fleet->leases, release_lease);
}
