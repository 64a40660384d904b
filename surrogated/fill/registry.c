/* The fills that are under way, by key, so that requests for one object share one. */
#include "surrogated/fill/fill_private.h"

#include <stdlib.h>

#include "common/base/clock.h"

#define HINT_LIFETIME (10 * SECOND)

enum {
    COMPRESSORS = 2
};

struct fills *fills_create(const struct fills_options *options)
{
    struct fills *fills =
        memory_resident(sizeof *fills + options->loop_count * sizeof *fills->loops);
    fills->options = *options;
    fills->upstream = (struct transfers_options){
        resolver_create(), public_trust_create(options->origin_ca), options->keyring};
    fills->compressors = pool_start("compress", COMPRESSORS);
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
    pool_stop(fills->compressors);
    resolver_free(fills->upstream.resolver);
    public_trust_free(fills->upstream.public_trust);
    free(fills);
}

void fills_enter(struct fills *fills)
{
    fills->loops[loop_index()].transfers = transfers_create(&fills->upstream);
}

void fills_leave(struct fills *fills)
{
    struct fills_of_loop *own = &fills->loops[loop_index()];
    list_each (link, &own->running)
        fetch_abort(CONTAINER_OF(link, struct fill, running));
    standby_cancel_all(fills);
    transfers_free(own->transfers);
}

void fills_shed(struct fills *fills)
{
    list_each (link, &fills->loops[loop_index()].running) {
        struct fill *fill = CONTAINER_OF(link, struct fill, running);
        if (budget_is_over(fill->payer) && !body_has_readers(fill->body))
            fetch_abort(fill);
    }
}

struct transfers *fills_transfers(struct fills *fills)
{
    return fills->loops[loop_index()].transfers;
}

static struct registry_shard *shard_of(struct fills *fills, uint64_t hash)
{
    return &fills->shards[(hash >> 56) % REGISTRY_SHARDS];
}

/* ---- Hints ---- */

static struct hints *slot_of(struct registry_shard *shard, uint64_t hash)
{
    return &shard->hints[hash % HINTS_A_SHARD];
}

static unsigned read_hints(struct registry_shard *shard, uint64_t hash)
{
    const struct hints *slot = slot_of(shard, hash);
    unsigned bits = 0;
    for (int hint = 0; slot->hash == hash && hint < HINT_COUNT; hint++)
        bits |= (unsigned)(clock_steady() < slot->until[hint]) << hint;
    return bits;
}

static void write_hint(struct registry_shard *shard, uint64_t hash, enum hint hint, bool holds)
{
    struct hints *slot = slot_of(shard, hash);
    if (slot->hash != hash && holds)
        *slot = (struct hints){.hash = hash};
    int64_t until = hint == HINT_ORIGIN_ONLY ? INT64_MAX : clock_steady() + HINT_LIFETIME;
    if (slot->hash == hash)
        slot->until[hint] = holds ? until : 0;
}

void registry_hint(struct fills *fills, uint64_t hash, enum hint hint, bool holds)
{
    struct registry_shard *shard = shard_of(fills, hash);
    pthread_mutex_lock(&shard->lock);
    write_hint(shard, hash, hint, holds);
    pthread_mutex_unlock(&shard->lock);
}

unsigned registry_hints(struct fills *fills, uint64_t hash)
{
    struct registry_shard *shard = shard_of(fills, hash);
    pthread_mutex_lock(&shard->lock);
    unsigned bits = read_hints(shard, hash);
    pthread_mutex_unlock(&shard->lock);
    return bits;
}

/* It displaces no other key's hints. */
static void write_refusal(struct registry_shard *shard, uint64_t hash, const char *reason)
{
    struct hints *slot = slot_of(shard, hash);
    if (slot->hash != hash && reason && !read_hints(shard, slot->hash) &&
        slot->backoff.forgotten_at <= clock_steady())
        *slot = (struct hints){.hash = hash};
    if (slot->hash == hash) {
        slot->refusal = reason;
        slot->refused_at = clock_steady();
    }
}

const char *registry_refusal(struct fills *fills, uint64_t hash, int64_t *age)
{
    struct registry_shard *shard = shard_of(fills, hash);
    pthread_mutex_lock(&shard->lock);
    const struct hints *slot = slot_of(shard, hash);
    const char *reason = slot->hash == hash ? slot->refusal : NULL;
    *age = clock_steady() - slot->refused_at;
    pthread_mutex_unlock(&shard->lock);
    return reason;
}

bool fills_have_refused(struct fills *fills, uint64_t hash)
{
    return registry_refusal(fills, hash, &(int64_t){0}) != NULL;
}

/* ---- URLs that fail ---- */

static uint64_t sender_of(const struct request *request)
{
    const uint64_t personal = FIELD_BIT(COOKIE) | FIELD_BIT(AUTHORIZATION);
    uint64_t hash = 0;
    for (size_t i = 0; i < request->fields.count; i++) {
        const struct field *field = &request->fields.items[i];
        if (field_is_among(field, personal))
            hash = XXH3_64bits_withSeed(field->value.data, field->value.length, hash);
    }
    return hash;
}

static struct backoff_request describe(const struct request *request, unsigned hints)
{
    return (struct backoff_request){sender_of(request), hints >> HINT_ALONE & 1};
}

/* NULL if the key has not failed. */
static struct backoff *backoff_of(struct registry_shard *shard, uint64_t hash)
{
    struct hints *slot = slot_of(shard, hash);
    return slot->hash == hash && slot->backoff.failures ? &slot->backoff : NULL;
}

static struct backoff *write_failure(struct registry_shard *shard, const struct fill *fill)
{
    struct hints *slot = slot_of(shard, fill->key.hash);
    if (slot->hash != fill->key.hash)
        *slot = (struct hints){.hash = fill->key.hash};
    backoff_note_failure(&slot->backoff, describe(fill->request, fill->hints), fill->failure,
                         clock_steady());
    return &slot->backoff;
}

/* A reply that is stored has succeeded only once its body is whole. */
void registry_note_outcome(struct fill *fill)
{
    struct fill_outcome *outcome = &fill->outcome;
    struct registry_shard *shard = shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    struct backoff *backoff = backoff_of(shard, fill->key.hash);
    if (fill->failure && outcome->not_stored) {
        backoff = write_failure(shard, fill);
        outcome->backoff =
            backoff_level(backoff, describe(fill->request, fill->hints), clock_steady());
        outcome->failing_sender = backoff->sender;
        outcome->invites_waiting = true;
    } else if (backoff && outcome->not_stored && outcome->object) {
        *backoff = (struct backoff){0};
    } else if (backoff && fill->is_retry) {
        backoff_end_try(backoff, clock_steady());
    }
    if (fill->kind == FILL_OBJECT && outcome->retry == RETRY_NOT)
        write_refusal(shard, fill->key.hash, outcome->not_stored);
    pthread_mutex_unlock(&shard->lock);
}

void registry_note_cut(struct fill *fill)
{
    if (fill->kind == FILL_PASS || !fill->is_registered)
        return;
    struct registry_shard *shard = shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    write_failure(shard, fill);
    pthread_mutex_unlock(&shard->lock);
}

/* A timeout is everyone's answer. A single other failure may have been the leader's own doing. */
bool fill_outcome_fails(const struct fill_outcome *outcome, const struct request *request)
{
    return (!outcome->object && outcome->status == 504) ||
           (outcome->backoff == BACKOFF_FAILING && outcome->retry == RETRY_NOT &&
            (!outcome->failing_sender || outcome->failing_sender == sender_of(request)));
}

/* ---- Handles ---- */

const struct fill_outcome *fill_handle_outcome(const struct fill_handle *handle)
{
    static const struct fill_outcome not_for_latecomers = {
        .retry = RETRY_LOOK_UP, .not_stored = "it may never end", .invites_waiting = true};
    const struct fill *fill = handle->fill;
    if (!fill->has_outcome)
        return NULL;
    enum fill_ending ending = handle->awaits_end ? fill->ending : ENDING_REACHED;
    return ending == ENDING_REACHED ? &fill->outcome
           : ending == ENDING_OPEN  ? NULL
                                    : &not_for_latecomers;
}

const struct response *fill_handle_interim(struct fill_handle *handle)
{
    return handle->is_leader && handle->interims_taken < handle->fill->interim_count
               ? handle->fill->interims[handle->interims_taken++]
               : NULL;
}

bool fill_outcome_suits(const struct fill_outcome *outcome, const struct request *request,
                        unsigned codings)
{
    return !outcome->not_stored && object_suits(outcome->object, request, codings) &&
           freshness_satisfies(&outcome->object->freshness, request, clock_wall());
}

bool fill_handle_suits(const struct fill_handle *handle, const struct request *request,
                       unsigned codings)
{
    const struct fill_outcome *outcome = fill_handle_outcome(handle);
    if (outcome->not_stored || !object_suits(outcome->object, request, codings))
        return false;
    struct freshness freshness = freshness_as_sent(&outcome->object->freshness,
                                                   handle->has_awaited_head ? outcome->delay : 0);
    return freshness_satisfies(&freshness, request,
                               handle->has_awaited_head ? freshness_arrival(&freshness)
                                                        : clock_wall());
}

static bool is_purged(const struct fill *fill)
{
    const struct object *object = fill->parent        ? fill->parent
                                  : fill->has_outcome ? fill->outcome.object
                                                      : NULL;
    return purging_covers(fill->fills->options.cache, fill_object_key(fill),
                          object ? object->head : NULL, fill->mark);
}

/* Which fills a request would wait for, of those whose reply has not begun. */
enum patience {
    WAITS_FOR_NONE,
    WAITS_FOR_ITS_OWN, /* that ask for what it would */
    WAITS_FOR_ANY,
};

/* If it can, this says in the handle how. */
static bool can_join(struct fill_handle *handle, const struct fill *fill,
                     const struct request_context *context, const struct fill_order *order,
                     enum patience patience)
{
    if (!fill->open || order->sharing == FILL_OWN ||
        !span_equal(buffer_span(&fill->key.text), buffer_span(&order->key->text)))
        return false;
    /* Two surrogates that each took the other for the shield would wait for one another. */
    if (is_purged(fill) || (context->request->is_for_peer && fill->shield.name[0]))
        return false;
    bool is_same_variant = fill->variant_hash == order->lookup->variant_hash;
    handle->has_awaited_head = !fill->has_outcome;
    handle->awaits_end = !handle->has_awaited_head && endless_makes_wait(fill);
    if (handle->has_awaited_head && patience == WAITS_FOR_ANY)
        return true;
    if (order->sharing == FILL_BACKGROUND)
        return is_same_variant;
    if (handle->has_awaited_head)
        return patience == WAITS_FOR_ITS_OWN && !fill->verbatim && is_same_variant;
    if (handle->awaits_end && (patience == WAITS_FOR_NONE || fill->ending == ENDING_NOT_IN_SIGHT))
        return false;
    return order->kind == FILL_PART ||
           (fill_outcome_suits(&fill->outcome, context->request, order->lookup->codings) &&
            !(order->wants_whole && fill->outcome.object->kind == OBJECT_SLICED));
}

static bool join(struct fill_handle *handle, struct registry_shard *shard,
                 const struct request_context *context, const struct fill_order *order,
                 enum patience patience)
{
    for (struct table_link *link = table_find(&shard->fills, order->key->hash); link;
         link = table_find_next(link)) {
        struct fill *fill = CONTAINER_OF(link, struct fill, link);
        if (can_join(handle, fill, context, order, patience) &&
            body_reader_open(&handle->reader, fill->body, context->wake)) {
            references_add(&fill->references);
            handle->fill = fill;
            if (!request_is(context->request, "HEAD"))
                fill->is_body_wanted = true;
            return true;
        }
    }
    *handle = (struct fill_handle){0};
    return false;
}

static struct fill *lead(struct fill_handle *handle, const struct request_context *context,
                         const struct fill_order *order)
{
    struct fill *fill = handle->fill = fill_create(context, order);
    references_add(&fill->references);
    body_reader_open(&handle->reader, fill->body, context->wake);
    handle->is_leader = true;
    return fill;
}

/* With the shard's lock held. */
static enum fill_opening join_or_lead(struct fill_handle *handle, struct registry_shard *shard,
                                      const struct request_context *context,
                                      const struct fill_order *order)
{
    uint64_t hash = order->key->hash;
    unsigned hints = read_hints(shard, hash);
    struct backoff *backoff = order->may_queue ? backoff_of(shard, hash) : NULL;
    int64_t now = backoff ? clock_steady() : 0;
    bool is_failing = backoff && backoff_level(backoff, describe(context->request, hints), now);
    int64_t pause_end =
        is_failing ? backoff_pause_end(backoff, describe(context->request, hints)) : 0;
    bool can_do_without = is_failing && order->tolerated & backoff->kind;
    bool is_shared = order->sharing == FILL_SHARED && !(hints >> HINT_ALONE & 1);
    if (join(handle, shard, context, order,
             is_failing  ? WAITS_FOR_ANY
             : is_shared ? WAITS_FOR_ITS_OWN
                         : WAITS_FOR_NONE))
        return can_do_without && handle->has_awaited_head ? FILL_PAUSED : FILL_OPENED;
    if (can_do_without && now < pause_end)
        return FILL_PAUSED;
    /* A fill publishes before it leaves the registry, so a request sees one or the other. */
    if (!order->insists &&
        cache_changed_since(context->fills->options.cache, hash, order->lookup->stamp))
        return FILL_LOOK_AGAIN;
    if (order->kind == FILL_PART && order->number < 0 &&
        (hints >> HINT_VERBATIM & 1 || compress_is_behind(context->fills)))
        return FILL_DECLINED;
    struct fill *fill = lead(handle, context, order);
    fill->hints = hints;
    fill->is_retry = is_failing;
    fill->pause_end = now < pause_end ? pause_end : 0;
    if (is_failing)
        backoff_begin_try(backoff);
    fetch_plan(fill, order->sharing == FILL_SHARED || order->sharing == FILL_BACKGROUND);
    fill->open = fill->is_registered = true;
    table_insert(&shard->fills, &fill->link, hash);
    return FILL_OPENED;
}

enum fill_opening fill_handle_open(struct fill_handle *handle,
                                   const struct request_context *context,
                                   const struct fill_order *order)
{
    enum fill_opening opening = FILL_OPENED;
    if (order->kind == FILL_PASS || order->is_trial) {
        lead(handle, context, order);
    } else {
        struct registry_shard *shard = shard_of(context->fills, order->key->hash);
        pthread_mutex_lock(&shard->lock);
        opening = join_or_lead(handle, shard, context, order);
        pthread_mutex_unlock(&shard->lock);
    }
    if (opening == FILL_PAUSED)
        fill_handle_close(handle);
    if (handle->is_leader)
        fill_begin(handle->fill);
    return opening;
}

void fill_handle_move(struct fill_handle *to, struct fill_handle *from)
{
    *to = (struct fill_handle){.fill = from->fill, .is_leader = from->is_leader};
    body_reader_move(&to->reader, &from->reader);
    *from = (struct fill_handle){0};
}

void fill_handle_close(struct fill_handle *handle)
{
    body_reader_close(&handle->reader);
    if (handle->fill)
        fill_release(handle->fill);
    *handle = (struct fill_handle){0};
}

/* ---- The fills ---- */

void registry_add_closed(struct fill *fill)
{
    struct registry_shard *shard = shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    fill->is_registered = true;
    table_insert(&shard->fills, &fill->link, fill->key.hash);
    pthread_mutex_unlock(&shard->lock);
}

void registry_close(struct fill *fill)
{
    if (!fill->is_registered)
        return;
    struct registry_shard *shard = shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    fill->open = false;
    pthread_mutex_unlock(&shard->lock);
}

void registry_remove(struct fill *fill, bool has_succeeded)
{
    if (!fill->is_registered)
        return;
    struct registry_shard *shard = shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    table_remove(&shard->fills, &fill->link);
    struct backoff *backoff = has_succeeded ? backoff_of(shard, fill->key.hash) : NULL;
    if (backoff)
        *backoff = (struct backoff){0};
    pthread_mutex_unlock(&shard->lock);
}

/* The fills of its parts need no dooming: with their parent gone, they are refused. */
void fills_invalidate(struct fills *fills, uint64_t hash)
{
    struct registry_shard *shard = shard_of(fills, hash);
    pthread_mutex_lock(&shard->lock);
    for (struct table_link *link = table_find(&shard->fills, hash); link;
         link = table_find_next(link)) {
        struct fill *fill = CONTAINER_OF(link, struct fill, link);
        fill->doomed = true;
        fill->open = false;
    }
    write_hint(shard, hash, HINT_ORIGIN_ONLY, true);
    cache_invalidate(fills->options.cache, hash);
    pthread_mutex_unlock(&shard->lock);
}
