/* The fills that are under way, by key, so that requests for one object share one. */
#include "surrogated/fill/fill_private.h"

#include <stdlib.h>

#include "common/clock.h"

#define HINT_LIFETIME (10 * SECOND)

struct fills *fills_create(const struct fills_options *options)
{
    struct fills *fills =
        memory_zeroed(1, sizeof *fills + options->loop_count * sizeof *fills->loops);
    fills->options = *options;
    fills->resolver = resolver_create();
    for (size_t i = 0; i < REGISTRY_SHARDS; i++)
        pthread_mutex_init(&fills->shards[i].lock, NULL);
    return fills;
}

void fills_free(struct fills *fills)
{
    for (size_t i = 0; i < REGISTRY_SHARDS; i++) {
        assert(fills->shards[i].fills.count == 0);
        table_free(&fills->shards[i].fills, NULL);
        pthread_mutex_destroy(&fills->shards[i].lock);
    }
    resolver_free(fills->resolver);
    free(fills);
}

void fills_enter(struct fills *fills)
{
    fills->loops[loop_index()].transfers =
        transfers_create(fills->resolver, fills->options.origin_ca);
}

void fills_leave(struct fills *fills)
{
    struct fills_of_loop *own = &fills->loops[loop_index()];
    list_each (link, &own->running)
        fill_abort(CONTAINER_OF(link, struct fill, running));
    transfers_free(own->transfers);
}

struct transfers *fills_transfers(struct fills *fills)
{
    return fills->loops[loop_index()].transfers;
}

static struct registry_shard *shard_of(struct fills *fills, uint64_t hash)
{
    return &fills->shards[(hash >> 56) % REGISTRY_SHARDS];
}

static struct hint *slot_of(struct registry_shard *shard, uint64_t hash)
{
    return &shard->hints[hash % HINTS_A_SHARD];
}

static struct hint hint_for(struct registry_shard *shard, uint64_t hash)
{
    const struct hint *slot = slot_of(shard, hash);
    return slot->hash == hash ? *slot : (struct hint){.hash = hash};
}

const struct fill_outcome *fill_ticket_outcome(const struct fill_ticket *ticket)
{
    return ticket->fill->has_outcome ? &ticket->fill->outcome : NULL;
}

bool fill_outcome_suits(const struct fill_outcome *outcome, const struct request *request,
                        unsigned codings)
{
    return !outcome->not_stored && object_suits(outcome->object, request, codings) &&
           freshness_satisfies(&outcome->object->freshness, request, clock_wall());
}

static bool can_join(const struct fill *fill, const struct fill_order *order, bool may_wait)
{
    if (!fill->open || !span_equal(buffer_span(&fill->key.text), buffer_span(&order->key->text)))
        return false;
    if (fill->has_outcome)
        return fill_outcome_suits(&fill->outcome, order->request, order->lookup->codings);
    return may_wait && !fill->verbatim && fill->variant_hash == order->lookup->variant_hash;
}

static bool join(struct fill_ticket *ticket, struct registry_shard *shard,
                 const struct fill_order *order, bool may_wait, struct task *wake)
{
    for (struct table_link *link = table_find(&shard->fills, order->key->hash); link;
         link = table_find_next(link)) {
        struct fill *fill = CONTAINER_OF(link, struct fill, link);
        if (can_join(fill, order, may_wait) &&
            body_reader_open(&ticket->reader, fill->body, wake)) {
            references_add(&fill->references);
            ticket->fill = fill;
            return true;
        }
    }
    return false;
}

static struct fill *lead(struct fill_ticket *ticket, struct fills *fills,
                         const struct fill_order *order, struct task *wake)
{
    struct fill *fill = ticket->fill = fill_create(fills, order);
    references_add(&fill->references);
    body_reader_open(&ticket->reader, fill->body, wake);
    ticket->is_leader = true;
    return fill;
}

bool fill_ticket_open(struct fill_ticket *ticket, struct fills *fills,
                      const struct fill_order *order, bool insist, struct task *wake)
{
    if (order->kind == FILL_PASS) {
        fill_begin(lead(ticket, fills, order, wake));
        return true;
    }
    uint64_t hash = order->key->hash;
    int64_t now = clock_steady();
    struct registry_shard *shard = shard_of(fills, hash);
    pthread_mutex_lock(&shard->lock);
    struct hint hint = hint_for(shard, hash);
    bool may_wait = order->kind == FILL_SHARED && now >= hint.alone_until;
    /* A fill publishes before it leaves the registry, so a request sees one or the other. */
    if (!join(ticket, shard, order, may_wait, wake) &&
        (insist || !cache_changed_since(fills->options.cache, hash, order->lookup->stamp))) {
        struct fill *fill = lead(ticket, fills, order, wake);
        fill->verbatim = now < hint.verbatim_until && !fill->stale;
        fill->origin_only = hint.origin_only;
        fill->open = true;
        table_insert(&shard->fills, &fill->link, hash);
    }
    pthread_mutex_unlock(&shard->lock);
    if (ticket->is_leader)
        fill_begin(ticket->fill);
    return ticket->fill != NULL;
}

void fill_ticket_close(struct fill_ticket *ticket)
{
    body_reader_close(&ticket->reader);
    if (ticket->fill)
        fill_release(ticket->fill);
    *ticket = (struct fill_ticket){0};
}

void registry_close(struct fill *fill)
{
    struct registry_shard *shard = shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    fill->open = false;
    pthread_mutex_unlock(&shard->lock);
}

void registry_remove(struct fill *fill)
{
    if (fill->kind == FILL_PASS)
        return;
    struct registry_shard *shard = shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    table_remove(&shard->fills, &fill->link);
    pthread_mutex_unlock(&shard->lock);
}

void registry_learn(struct fill *fill)
{
    const struct fill_outcome *outcome = &fill->outcome;
    const struct request *request = fill->request;
    /* These were kept from the cache by their own request, or say nothing of a plain one. */
    if (outcome->not_stored &&
        (fields_has(&request->fields, FIELD_AUTHORIZATION) || request->cache_control.no_store ||
         (outcome->verbatim && (outcome->status != 200 || request_is(request, "HEAD")))))
        return;
    int64_t until = clock_steady() + HINT_LIFETIME;
    bool is_shareable =
        !outcome->not_stored && freshness_end(&outcome->object->freshness) > clock_wall();
    struct registry_shard *shard = shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    struct hint hint = hint_for(shard, fill->key.hash);
    hint.alone_until = is_shareable ? 0 : until;
    hint.verbatim_until = outcome->not_stored ? until : 0;
    if (!is_shareable || slot_of(shard, hint.hash)->hash == hint.hash)
        *slot_of(shard, hint.hash) = hint;
    pthread_mutex_unlock(&shard->lock);
}

void registry_invalidate(struct fills *fills, uint64_t hash)
{
    struct registry_shard *shard = shard_of(fills, hash);
    pthread_mutex_lock(&shard->lock);
    for (struct table_link *link = table_find(&shard->fills, hash); link;
         link = table_find_next(link)) {
        struct fill *fill = CONTAINER_OF(link, struct fill, link);
        fill->doomed = true;
        fill->open = false;
    }
    struct hint hint = hint_for(shard, hash);
    hint.origin_only = true;
    *slot_of(shard, hash) = hint;
    cache_invalidate(fills->options.cache, hash);
    pthread_mutex_unlock(&shard->lock);
}
