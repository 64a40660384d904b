/*
 * The life of a fill:
 *
 *   NEW ──► [PAUSING] ──► [QUEUED] ──► FETCHING ──┬──► [STORING] ──► FINISHED
 *    │                        ▲── next source ─┘   │
 *    └────► COMPRESSING ───────────────────────────┘
 *
 * It announces its outcome once, before the first byte of its body. A failure finishes it at once.
 * fetch.c or compress.c drives it.
 */
#include "surrogated/fill/fill_private.h"

#include <stdlib.h>

#include "surrogated/cache/writer.h"

/* How long one reader may hold up the others of a body that could not be stored after all. */
#define PATIENCE_WITH_STALLED (2 * SECOND)

/* What a fill holds beside its body and its request: itself, its transfer and the reply's head. */
#define FILL_MEMORY (4 * KIB)
#define TLS_MEMORY (20 * KIB)

void fill_release(struct fill *fill)
{
    if (!references_drop(&fill->references))
        return;
    assert(fill->state == FILL_FINISHED);
    for (size_t i = 0; i < fill->interim_count; i++)
        free(fill->interims[i]);
    buffer_free(&fill->outcome.leader_fields);
    object_release(fill->outcome.object);
    body_release(fill->body);
    request_release(fill->request);
    key_free(&fill->key);
    tag_clear(&fill->tag);
    memory_recycle(fill);
}

void fill_announce(struct fill *fill)
{
    assert(!fill->has_outcome && (fill->outcome.object || fill->outcome.not_stored));
    if (fill->kind != FILL_PASS && fill->kind != FILL_TRIAL)
        hints_note_outcome(fill);
    endless_watch(fill);
    if (fill->outcome.not_stored) {
        registry_close(fill);
        body_relay(fill->body);
    }
    fill->has_outcome = true;
    body_wake_readers(fill->body);
}

static void shed_stalled(int fd, short what, void *fill)
{
    (void)fd, (void)what;
    body_shed_stalled(fill_of(fill)->body);
}

void fill_pay(struct fill *fill, bool has_tls)
{
    int64_t cost = FILL_MEMORY + (int64_t)fill->request->size + (has_tls ? TLS_MEMORY : 0);
    budget_charge(fill->payer, cost - fill->paid);
    fill->paid = cost;
}

/* Only a relayed body can be held back, so a client that is over its budget ends the storing. */
size_t fill_room(struct fill *fill)
{
    if (fill->writer && budget_is_over(fill->payer))
        fill_stop_storing(fill);
    size_t room = body_room(fill->body);
    if (!room && (fill->writer || fill->outcome.is_public_error) && !fill->shed_timer)
        fill->shed_timer = loop_every(PATIENCE_WITH_STALLED, shed_stalled, fill);
    return room;
}

void fill_append(struct fill *fill, struct span bytes)
{
    assert(fill->has_outcome && (fill->state == FILL_FETCHING || fill->state == FILL_COMPRESSING));
    fill->received += (int64_t)bytes.length;
    if (!fill->writer)
        body_append(fill->body, bytes);
    else if (!cache_writer_append(fill->writer, bytes))
        registry_close(fill);
    endless_note_growth(fill);
}

void fill_stop_storing(struct fill *fill)
{
    if (!fill->writer || !fill->attempt.transfer)
        return;
    registry_close(fill);
    cache_writer_give_up(fill->writer);
}

static void finish(struct fill *fill, bool complete)
{
    assert(fill->has_outcome && fill->state != FILL_FINISHED);
    assert(!fill->attempt.transfer && !fill->timer);
    fill->state = FILL_FINISHED;
    if (fill->shed_timer)
        event_free(fill->shed_timer);
    endless_unwatch(fill, false);
    registry_remove(fill, complete && !(fill->failure && fill->outcome.not_stored));
    body_end(fill->body, complete);
    body_reader_close(&fill->upload);
    task_cancel(&fill->wake);
    list_remove(&fill->fills->loops[loop_index()].running, &fill->running);
    site_view_release(fill->view);
    object_release(fill->stale);
    object_release(fill->parent);
    following_end(fill);
    buffer_free(&fill->set_aside);
    XXH3_freeState(fill->takeover.sum);
    budget_charge(fill->payer, -fill->paid);
    budget_release(fill->payer);
    fill_release(fill);
}

static void finish_stored(void *fill)
{
    assert(fill_of(fill)->state == FILL_STORING);
    finish(fill, true);
}

void fill_complete(struct fill *fill)
{
    assert(fill->state == FILL_FETCHING || fill->state == FILL_COMPRESSING);
    fill->state = FILL_STORING;
    endless_unwatch(fill, true);
    origin_limiter_leave(fill->site->limiter, &fill->permit);
    if (fill->writer)
        cache_writer_finish(fill->writer, finish_stored, fill);
    else
        finish(fill, true);
}

void fill_fail(struct fill *fill, int status)
{
    assert(fill->state != FILL_NEW && fill->state < FILL_STORING);
    origin_limiter_leave(fill->site->limiter, &fill->permit);
    if (fill->writer)
        cache_writer_abort(fill->writer);
    if (!fill->has_outcome) {
        fill->outcome.status = status;
        fill->outcome.not_stored = "no reply came";
        fill_announce(fill);
    }
    finish(fill, false);
}

/* The body has room or has lost its readers, the upload has more, or an origin has room. */
static void wake(struct task *task)
{
    struct fill *fill = fill_of(CONTAINER_OF(task, struct fill, wake));
    if (body_is_abandoned(fill->body))
        fetch_abort(fill);
    else
        fetch_resume(fill);
}

struct fill *fill_create(const struct request_context *context, const struct fill_order *order)
{
    struct fill *fill = memory_zeroed(1, sizeof *fill);
    fill->tag = FILL_TAG;
    fill->outcome.source = SOURCE_ORIGIN;
    fill->fills = context->fills;
    fill->kind = order->kind;
    fill->is_refresh = order->sharing == FILL_BACKGROUND;
    fill->is_body_wanted = fill->is_refresh || !request_is(context->request, "HEAD");
    fill->mark = purging_mark(context->fills->options.cache);
    fill->request = request_retain(context->request);
    if (context->request_id.length)
        memcpy(fill->request_id, context->request_id.data, context->request_id.length);
    fill->view = site_view_retain(context->view);
    fill->site = context->site;
    fill->rule = context->rule;
    key_copy(&fill->key, order->key);
    task_init(&fill->wake, wake);
    fill->payer = budget_retain(context->payer);
    fill->body = body_create(&fill->wake, fill->payer);
    if (order->upload)
        body_reader_open(&fill->upload, order->upload, &fill->wake);
    if (order->kind == FILL_OBJECT) {
        fill->codings = order->lookup->codings;
        fill->variant_hash = order->lookup->variant_hash;
        fill->stale = order->lookup->object ? object_retain(order->lookup->object) : NULL;
        fill->may_slice =
            context->rule->slices && !order->wants_whole && !request_is_signed(context->request);
    } else if (order->kind == FILL_TRIAL) {
        fill->codings = context->request->codings;
    } else if (order->kind == FILL_SLICE || order->kind == FILL_COMPRESSION) {
        fill->parent = object_retain(order->parent);
        fill->number = order->number;
        fill->relays_only = order->relays_only;
        fill->codings = order->parent->coding == CODING_OTHER ? 0 : order->parent->coding;
    }
    return fill;
}

void fill_begin(struct fill *fill)
{
    assert(fill->state == FILL_NEW);
    list_append(&fill->fills->loops[loop_index()].running, &fill->running);
    fill_pay(fill, false);
    if (fill->kind == FILL_PASS)
        body_relay(fill->body); /* so that it ends if its client leaves */
    if (fill->kind == FILL_COMPRESSION)
        compress_begin(fill);
    else
        fetch_begin(fill);
}
