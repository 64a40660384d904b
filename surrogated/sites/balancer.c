#include "surrogated/sites/balancer.h"

#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

#define TIME_OUT_OF_FAVOUR (10 * SECOND)

/* ---- The states ---- */

/* A URL may be listed twice, to give it twice the share. Each entry then has its own state. */
static struct origin_state *take_state(const struct balancer *balancer, const struct origin *origin,
                                       const struct balancer *earlier)
{
    uint64_t hash = XXH3_64bits(origin->server.text, strlen(origin->server.text));
    hash = XXH3_64bits_withSeed(origin->path, strlen(origin->path), hash);
    for (size_t i = 0; balancer->states[i]; i++)
        hash += balancer->states[i]->url_hash == hash;
    for (size_t i = 0; earlier && i < earlier->pool->origins.count; i++) {
        if (earlier->states[i]->url_hash == hash) {
            references_add(&earlier->states[i]->references);
            return earlier->states[i];
        }
    }
    struct origin_state *state = memory_zeroed(1, sizeof *state);
    state->url_hash = hash;
    return state;
}

void balancer_init(struct balancer *balancer, const struct origin_pool *pool,
                   const struct balancer *earlier)
{
    *balancer = (struct balancer){.pool = pool, .turn = earlier ? earlier->turn : 0};
    for (size_t i = 0; i < pool->origins.count; i++)
        balancer->states[i] = take_state(balancer, &pool->origins.items[i], earlier);
}

void balancer_free(struct balancer *balancer)
{
    for (size_t i = 0; i < balancer->pool->origins.count; i++)
        if (references_drop(&balancer->states[i]->references))
            free(balancer->states[i]);
}

void balancer_note_failure(struct origin_state *state, int64_t now)
{
    state->avoided_until = now + TIME_OUT_OF_FAVOUR;
}

/* ---- The order ---- */

static struct origin_order list_usable(const struct balancer *balancer)
{
    struct origin_order all = {0};
    struct origin_order healthy = {0};
    for (size_t i = 0; i < balancer->pool->origins.count; i++) {
        all.items[all.count++] = (uint8_t)i;
        if (!balancer->pool->health_path || !balancer->states[i]->is_unhealthy)
            healthy.items[healthy.count++] = (uint8_t)i;
    }
    return healthy.count ? healthy : all;
}

/*
 * The lowest comes first. `place` is the origin's distance from the one whose turn it is. A hash
 * ranks each origin by its URL alone, so that no key moves unless its own origin leaves.
 */
static uint64_t rank_of(const struct balancer *balancer, size_t origin, size_t place, uint64_t hash)
{
    const struct origin_state *state = balancer->states[origin];
    if (balancer->pool->balance == BALANCE_HASH)
        return XXH3_64bits_withSeed(&hash, sizeof hash, state->url_hash);
    if (balancer->pool->balance == BALANCE_LEAST_BUSY)
        return (uint64_t)state->busy * POOL_MAX_ORIGINS + place;
    return balancer->pool->balance == BALANCE_ROUND_ROBIN ? place : origin;
}

static void append_ranked(struct origin_order *order, const struct origin_order *group,
                          const struct balancer *balancer, unsigned turn, uint64_t hash)
{
    uint64_t ranks[POOL_MAX_ORIGINS];
    uint8_t *items = order->items + order->count;
    for (size_t place = 0; place < group->count; place++) {
        uint8_t origin = group->items[(turn + place) % group->count];
        uint64_t rank = rank_of(balancer, origin, place, hash);
        size_t at = place;
        for (; at && ranks[at - 1] > rank; at--) {
            ranks[at] = ranks[at - 1];
            items[at] = items[at - 1];
        }
        ranks[at] = rank;
        items[at] = origin;
    }
    order->count += group->count;
}

struct origin_order balancer_choose(struct balancer *balancer, uint64_t hash, int64_t now)
{
    if (balancer->pool->origins.count == 1)
        return (struct origin_order){.count = 1};
    struct origin_order usable = list_usable(balancer);
    struct origin_order favoured = {0};
    struct origin_order avoided = {0};
    for (size_t i = 0; i < usable.count; i++) {
        struct origin_order *group =
            now < balancer->states[usable.items[i]]->avoided_until ? &avoided : &favoured;
        group->items[group->count++] = usable.items[i];
    }
    int balance = balancer->pool->balance;
    bool takes_turns = balance == BALANCE_ROUND_ROBIN || balance == BALANCE_LEAST_BUSY;
    unsigned turn = takes_turns ? balancer->turn++ : 0;
    struct origin_order order = {0};
    append_ranked(&order, &favoured, balancer, turn, hash);
    append_ranked(&order, &avoided, balancer, turn, hash);
    return order;
}
