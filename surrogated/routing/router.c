#include "surrogated/routing/router.h"

#include <pthread.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "common/base/table.h"
#include "surrogated/routing/choose.h"
#include "surrogated/runtime/locks.h"

/* Kept by name, since a ping may come before the table that lists the surrogate. */
struct record {
    struct table_link link;
    struct health health;
    char name[];
};

struct router {
    pthread_rwlock_t lock; /* guards all */
    struct table records;
    struct choose_from from;
    struct words challenges;
    bool is_https_only;
};

static struct record *record_of(struct table_link *link)
{
    return CONTAINER_OF(link, struct record, link);
}

static void free_record(struct table_link *link)
{
    free(record_of(link));
}

/* Adds it if there is none. */
static struct record *record_for(struct router *router, const char *name)
{
    size_t length = strlen(name);
    uint64_t hash = XXH3_64bits(name, length);
    struct table_link *link = table_find(&router->records, hash);
    for (; link; link = table_find_next(link))
        if (strcmp(record_of(link)->name, name) == 0)
            return record_of(link);
    struct record *record = memory_zeroed(1, sizeof *record + length + 1);
    memcpy(record->name, name, length + 1);
    table_insert(&router->records, &record->link, hash);
    return record;
}

struct router *router_create(const char *own_name)
{
    struct router *router = memory_zeroed(1, sizeof *router);
    /* By default, readers that overlap would keep a death from ever being noted. */
    locks_init_fair(&router->lock);
    record_for(router, own_name)->health = (struct health){.is_own = true, .answers = true};
    return router;
}

void router_free(struct router *router)
{
    if (!router)
        return;
    route_table_release(router->from.table);
    free(router->from.health);
    geo_close(router->from.geo);
    words_free(&router->challenges);
    table_free(&router->records, free_record);
    pthread_rwlock_destroy(&router->lock);
    free(router);
}

/* A peer that left is pinged no more, and must not come back with the health that it had then. */
static void forget_departed(struct router *router, const struct route_table *next)
{
    const struct route_table *table = router->from.table;
    for (size_t i = 0; table && i < table->member_count; i++) {
        struct record *record = CONTAINER_OF(router->from.health[i], struct record, health);
        if (!record->health.is_own && !route_table_find(next, record->name)) {
            table_remove(&router->records, &record->link);
            free(record);
        }
    }
}

bool router_set_table(struct router *router, const json_t *routing, const json_t *roster,
                      struct error *error)
{
    struct route_table *table = route_table_create(routing, roster, error);
    if (!table)
        return false;
    struct health **health = memory_zeroed(table->member_count, sizeof(struct health *));
    pthread_rwlock_wrlock(&router->lock);
    forget_departed(router, table);
    for (size_t i = 0; i < table->member_count; i++)
        health[i] = &record_for(router, table->members[i].name)->health;
    struct choose_from before = router->from;
    router->from.table = table;
    router->from.health = health;
    pthread_rwlock_unlock(&router->lock);
    route_table_release(before.table);
    free(before.health);
    return true;
}

void router_set_health(struct router *router, const char *name, bool answers, double shed)
{
    pthread_rwlock_wrlock(&router->lock);
    struct health *health = &record_for(router, name)->health;
    health->answers = answers;
    health->shed = shed;
    pthread_rwlock_unlock(&router->lock);
}

void router_set_https_only(struct router *router, bool is_https_only)
{
    pthread_rwlock_wrlock(&router->lock);
    router->is_https_only = is_https_only;
    pthread_rwlock_unlock(&router->lock);
}

bool router_is_https_only(struct router *router)
{
    pthread_rwlock_rdlock(&router->lock);
    bool is_https_only = router->is_https_only;
    pthread_rwlock_unlock(&router->lock);
    return is_https_only;
}

void router_set_geo(struct router *router, struct geo *geo)
{
    pthread_rwlock_wrlock(&router->lock);
    struct geo *before = router->from.geo;
    router->from.geo = geo;
    pthread_rwlock_unlock(&router->lock);
    geo_close(before);
}

/* A set of records has no two that are equal (RFC 2181, 5). */
static struct words copy_distinct(const struct words *values)
{
    struct words copy = {0};
    for (size_t i = 0; i < values->count; i++)
        if (!words_contain(&copy, values->items[i]))
            words_add(&copy, values->items[i]);
    return copy;
}

void router_set_challenges(struct router *router, const struct words *values)
{
    struct words copy = copy_distinct(values);
    pthread_rwlock_wrlock(&router->lock);
    struct words before = router->challenges;
    router->challenges = copy;
    pthread_rwlock_unlock(&router->lock);
    words_free(&before);
}

struct words router_challenges(struct router *router)
{
    pthread_rwlock_rdlock(&router->lock);
    struct words copy = words_copy(&router->challenges);
    pthread_rwlock_unlock(&router->lock);
    return copy;
}

bool router_has_challenges(struct router *router)
{
    pthread_rwlock_rdlock(&router->lock);
    bool has_any = router->challenges.count > 0;
    pthread_rwlock_unlock(&router->lock);
    return has_any;
}

bool router_choose(struct router *router, const struct address *client, enum router_need need,
                   struct router_choice *choice)
{
    pthread_rwlock_rdlock(&router->lock);
    bool chosen = router->from.table && choose_surrogate(&router->from, client, need, choice);
    pthread_rwlock_unlock(&router->lock);
    return chosen;
}

struct route_table *router_table(struct router *router)
{
    pthread_rwlock_rdlock(&router->lock);
    struct route_table *table = router->from.table;
    if (table)
        references_add(&table->references);
    pthread_rwlock_unlock(&router->lock);
    return table;
}
