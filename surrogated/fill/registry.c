/* The fills that are under way, by key, so that requests for one object share one. */
#include "surrogated/fill/fill_private.h"

#include <stdlib.h>

#include "common/base/clock.h"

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

struct origin_trace fill_handle_trace(const struct fill_handle *handle)
{
    const struct fill *fill = handle->fill;
    return fill->has_outcome   ? fill->outcome.trace
           : fill->has_sent_id ? origin_trace_begin(span_of(fill->request_id))
                               : (struct origin_trace){0};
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
    /* A busy URL that cannot be stored has many fills, which all end here. */
    if (!fill->open ||
        (patience == WAITS_FOR_NONE && order->sharing != FILL_BACKGROUND && !fill->has_outcome))
        return false;
    if (order->sharing == FILL_OWN ||
        !span_equal(buffer_span(&fill->key.text), buffer_span(&order->key->text)))
        return false;
    if (order->kind == FILL_OBJECT && !span_equal(buffer_span(&fill->request->plan.variant),
                                                  buffer_span(&context->request->plan.variant)))
        return false;
    /* Two surrogates that each took the other for the shield would wait for one another. */
    if (is_purged(fill) || (context->request->is_for_peer && fill->plan.has_shield))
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
    return order->kind != FILL_OBJECT ||
           (fill_outcome_suits(&fill->outcome, context->request, order->lookup->codings) &&
            !(order->wants_whole && fill->outcome.object->kind == OBJECT_SLICED));
}

static bool join(struct fill_handle *handle, struct registry_shard *shard,
                 const struct request_context *context, const struct fill_order *order,
                 enum patience patience)
{
    for (struct table_link *link = table_find(&shard->fills, order->key->hash); link;
         link = table_find_next(link)) {
        struct fill *fill = fill_of(CONTAINER_OF(link, struct fill, link));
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
    unsigned hints = hints_read_locked(shard, hash);
    struct backoff *backoff = order->may_queue ? hints_backoff_locked(shard, hash) : NULL;
    int64_t now = backoff ? clock_steady() : 0;
    bool is_failing =
        backoff && backoff_level(backoff, hints_describe_request(context->request, hints), now);
    int64_t pause_end =
        is_failing ? backoff_pause_end(backoff, hints_describe_request(context->request, hints))
                   : 0;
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
    if (order->kind == FILL_COMPRESSION &&
        (hints >> HINT_VERBATIM & 1 || compress_is_behind(context->fills)))
        return FILL_DECLINED;
    struct fill *fill = lead(handle, context, order);
    fill->hints = hints;
    fill->is_retry = is_failing;
    fill->pause_end = now < pause_end ? pause_end : 0;
    if (is_failing)
        backoff_begin_try(backoff);
    fetch_prepare(fill, order->sharing == FILL_SHARED || order->sharing == FILL_BACKGROUND);
    fill->open = fill->is_registered = true;
    table_insert(&shard->fills, &fill->link, hash);
    return FILL_OPENED;
}

enum fill_opening fill_handle_open(struct fill_handle *handle,
                                   const struct request_context *context,
                                   const struct fill_order *order)
{
    assert(!handle->fill);
    enum fill_opening opening = FILL_OPENED;
    if (order->kind == FILL_PASS || order->kind == FILL_TRIAL) {
        lead(handle, context, order);
    } else {
        struct registry_shard *shard = registry_shard_of(context->fills, order->key->hash);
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
    struct registry_shard *shard = registry_shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    fill->is_registered = true;
    table_insert(&shard->fills, &fill->link, fill->key.hash);
    pthread_mutex_unlock(&shard->lock);
}

void registry_close(struct fill *fill)
{
    if (!fill->is_registered)
        return;
    struct registry_shard *shard = registry_shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    fill->open = false;
    pthread_mutex_unlock(&shard->lock);
}

void registry_remove(struct fill *fill, bool has_succeeded)
{
    if (!fill->is_registered)
        return;
    struct registry_shard *shard = registry_shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    table_remove(&shard->fills, &fill->link);
    struct backoff *backoff = has_succeeded ? hints_backoff_locked(shard, fill->key.hash) : NULL;
    if (backoff)
        *backoff = (struct backoff){0};
    pthread_mutex_unlock(&shard->lock);
}

/* The fills of its parts need no dooming: with their parent gone, they are refused. */
void fills_invalidate(struct fills *fills, uint64_t hash)
{
    struct registry_shard *shard = registry_shard_of(fills, hash);
    pthread_mutex_lock(&shard->lock);
    for (struct table_link *link = table_find(&shard->fills, hash); link;
         link = table_find_next(link)) {
        struct fill *fill = fill_of(CONTAINER_OF(link, struct fill, link));
        fill->doomed = true;
        fill->open = false;
    }
    hints_set_locked(shard, hash, HINT_ORIGIN_ONLY, true);
    cache_invalidate(fills->options.cache, hash);
    pthread_mutex_unlock(&shard->lock);
}
