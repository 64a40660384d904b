/*
 * The fill's steps. It asks the nearest holder, then each origin in turn, until one replies:
 *
 *   ask ──► head ──► data … ──► end ──► store ──► finish
 *    ▲                           │
 *    └──── the source failed ────┘
 *
 * If a peer fails inside the body, the origin's reply takes over where it stopped, provided that
 * it is the same up to there.
 */
#include "surrogated/fill/fill_private.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/log.h"
#include "surrogated/cache/intake.h"

static const struct transfer_handler handler;

static bool is_asking_peer(const struct fill *fill)
{
    return fill->peer.name[0] != '\0';
}

void fill_release(struct fill *fill)
{
    if (!references_drop(&fill->references))
        return;
    object_release(fill->outcome.object);
    body_release(fill->body);
    request_release(fill->request);
    key_free(&fill->key);
    free(fill);
}

static void announce(struct fill *fill)
{
    if (fill->outcome.not_stored) {
        registry_close(fill);
        body_relay(fill->body);
    }
    fill->has_outcome = true;
    body_wake_readers(fill->body);
}

static void finish(struct fill *fill, bool complete)
{
    registry_remove(fill);
    body_end(fill->body, complete);
    body_reader_close(&fill->upload);
    task_cancel(&fill->wake);
    list_remove(&fill->fills->loops[loop_index()].running, &fill->running);
    site_view_release(fill->view);
    object_release(fill->stale);
    XXH3_freeState(fill->from_peer);
    fill_release(fill);
}

static void finish_stored(void *fill)
{
    finish(fill, true);
}

static void fail(struct fill *fill, int status)
{
    if (fill->intake)
        intake_abort(fill->intake);
    if (!fill->has_outcome) {
        fill->outcome = (struct fill_outcome){.status = status, .not_stored = "no reply came"};
        announce(fill);
    }
    finish(fill, false);
}

void fill_abort(struct fill *fill)
{
    if (!fill->transfer)
        return; /* It has all come, and the disk is about to answer. */
    transfer_cancel(fill->transfer);
    if (!fill->has_outcome)
        invalidation_apply(fill, NULL);
    fail(fill, 502);
}

static void ask(struct fill *fill)
{
    fill->requested = clock_wall();
    fill->transferred = 0;
    fill->discarding = false;
    fill->transfer =
        is_asking_peer(fill) ? forward_to_peer(fill, &handler) : forward_to_origin(fill, &handler);
}

/* ---- The head ---- */

static const char *begin_storing(struct fill *fill, struct object *object, bool is_validation)
{
    struct cache *cache = fill->fills->options.cache;
    if (fill->kind == FILL_PASS)
        return "the request bypasses the cache";
    if (fill->outcome.verbatim &&
        (object->head->status != 200 || !request_is(fill->request, "GET")))
        return "it answers a narrower request";
    const char *refusal = object_make_storable(object, &fill->key, fill->request, fill->codings);
    if (refusal)
        return refusal;
    if (is_validation)
        return cache_renew(cache, object, &fill->doomed) ? NULL : "its stored copy has gone";
    fill->intake = intake_start(cache, object, &fill->doomed, &refusal);
    return fill->intake ? NULL : refusal;
}

/* Whether a reply that is not stored still shows that the stored one is out of date. */
static bool outdates_stale(const struct fill *fill, int status)
{
    return fill->stale && (status == 200 || status == 404 || status == 410) &&
           !fields_has(&fill->request->fields, FIELD_AUTHORIZATION) &&
           !fill->request->cache_control.no_store;
}

static bool accept_reply(struct fill *fill, const struct response *response)
{
    struct object_source source = {&fill->site->site, response, fill->requested, clock_wall()};
    bool is_validation = fill->stale && response->status == 304;
    struct object *object = is_validation ? object_from_validation(&source, fill->stale)
                                          : object_from_reply(&source, fill->body);
    if (!object)
        return false;
    struct fill_outcome *outcome = &fill->outcome;
    outcome->object = object;
    outcome->status = response->status;
    outcome->has_age = fields_has(&response->fields, FIELD_AGE);
    outcome->verbatim = forward_is_verbatim(fill);
    snprintf(outcome->peer, sizeof outcome->peer, "%s", fill->peer.name);
    if (!is_validation && !(outcome->verbatim && request_is(fill->request, "HEAD")))
        body_expect(fill->body, object->size);

    invalidation_apply(fill, response);
    outcome->not_stored = begin_storing(fill, object, is_validation);
    if (outcome->not_stored && outdates_stale(fill, response->status))
        cache_discard(fill->fills->options.cache, fill->stale);
    if (fill->kind != FILL_PASS)
        registry_learn(fill);
    announce(fill);
    return true;
}

static bool is_same_reply(const struct object *object, const struct response *response)
{
    static const enum field_id telling[] = {FIELD_ETAG, FIELD_LAST_MODIFIED,
                                            FIELD_CONTENT_ENCODING};
    for (size_t i = 0; i < COUNT_OF(telling); i++)
        if (!span_equal(fields_get(&object->head->fields, telling[i]),
                        fields_get(&response->fields, telling[i])))
            return false;
    return response->status == object->head->status &&
           (response->content_length < 0 || response->content_length == object->size);
}

static bool take_head(void *context, const struct response *response)
{
    struct fill *fill = context;
    if (fill->has_outcome)
        return is_same_reply(fill->outcome.object, response);
    if (!is_asking_peer(fill))
        return accept_reply(fill, response);
    /* A peer signs what it holds, which may itself be a 404. Anything else is a no. */
    fill->discarding =
        !span_equal(fields_get(&response->fields, FIELD_SURROGATE_PEER), span_of(fill->peer.name));
    if (fill->discarding)
        return response->content_length == 0;
    fill->from_peer = XXH3_createState();
    return XXH3_64bits_reset(fill->from_peer) == XXH_OK && accept_reply(fill, response);
}

/* ---- The body ---- */

/* Drops what a peer has given already. False if the origin's bytes differ from those. */
static bool skip_repeated(struct fill *fill, struct span *bytes)
{
    size_t repeated = (size_t)MIN((int64_t)bytes->length, fill->received - fill->transferred);
    XXH3_64bits_update(fill->from_peer, bytes->data, repeated);
    *bytes = span_skip(*bytes, repeated);
    fill->transferred += (int64_t)repeated;
    return fill->transferred < fill->received ||
           XXH3_64bits_digest(fill->from_peer) == fill->expected_prefix;
}

static enum transfer_flow take_data(void *context, struct span bytes)
{
    struct fill *fill = context;
    if (fill->discarding)
        return TRANSFER_STOP;
    if (body_is_full(fill->body))
        return TRANSFER_NOT_NOW;
    account_add(fill->site->account, COUNTER_DOWNLOADED_BYTES, (int64_t)bytes.length);
    if (fill->transferred < fill->received && !skip_repeated(fill, &bytes))
        return TRANSFER_STOP;
    int64_t size = body_size(fill->body);
    if (size != BODY_UNKNOWN_SIZE && (int64_t)bytes.length > size - fill->received)
        return TRANSFER_STOP;
    fill->transferred += (int64_t)bytes.length;
    fill->received += (int64_t)bytes.length;
    if (is_asking_peer(fill))
        XXH3_64bits_update(fill->from_peer, bytes.data, bytes.length);
    if (!fill->intake)
        body_append(fill->body, bytes);
    else if (!intake_append(fill->intake, bytes))
        registry_close(fill);
    return TRANSFER_TAKEN;
}

/* ---- The end ---- */

static void turn_to_origin(struct fill *fill, const char *failure)
{
    if (failure) {
        log_recurring("peer %s failed, so the origin is asked: %s", fill->peer.name, failure);
        content_map_avoid(fill->fills->options.map, fill->peer.name);
    }
    if (fill->has_outcome) {
        fill->expected_prefix = XXH3_64bits_digest(fill->from_peer);
        XXH3_64bits_reset(fill->from_peer);
    }
    fill->peer.name[0] = '\0';
    ask(fill);
}

static void after_origin_failed(struct fill *fill, const struct transfer_result *result,
                                const char *failure)
{
    const struct site *site = &fill->site->site;
    log_recurring("origin %s failed on %.*s: %s", site->origins[fill->origin_index].text,
                  (int)MIN(fill->request->target.length, 200), fill->request->target.data, failure);
    bool can_repeat = method_is_safe(fill->request->method) && !fill->upload.body &&
                      !fill->has_outcome && !result->timed_out;
    if ((!result->sent || can_repeat) && fill->origin_index + 1 < site->origin_count) {
        fill->origin_index++;
        ask(fill);
        return;
    }
    if (result->sent && !fill->has_outcome)
        invalidation_apply(fill, NULL);
    fail(fill, result->timed_out ? 504 : 502);
}

static void take_end(void *context, const struct transfer_result *result)
{
    struct fill *fill = context;
    fill->transfer = NULL;
    const char *failure = result->failure;
    int64_t size = body_size(fill->body);
    if (!failure && size != BODY_UNKNOWN_SIZE && fill->transferred != size)
        failure = "its body is shorter than it said";

    if (is_asking_peer(fill) && (failure || fill->discarding)) {
        turn_to_origin(fill, failure);
    } else if (failure) {
        after_origin_failed(fill, result, failure);
    } else {
        ledger_note_transfer(fill->fills->options.ledger, fill->transferred, result->body_duration);
        if (fill->intake)
            intake_finish(fill->intake, finish_stored, fill);
        else
            finish(fill, true);
    }
}

static const struct transfer_handler handler = {take_head, take_data, take_end};

/* The body has room again or nobody wants it, or the upload has more. */
static void wake(struct task *task)
{
    struct fill *fill = CONTAINER_OF(task, struct fill, wake);
    if (body_is_abandoned(fill->body))
        fill_abort(fill);
    else if (fill->transfer)
        transfer_resume(fill->transfer);
}

struct fill *fill_create(struct fills *fills, const struct fill_order *order)
{
    struct fill *fill = memory_zeroed(1, sizeof *fill);
    fill->fills = fills;
    fill->kind = order->kind;
    fill->request = request_retain(order->request);
    fill->view = site_view_retain(order->view);
    fill->site = order->site;
    key_copy(&fill->key, order->key);
    snprintf(fill->client.text, sizeof fill->client.text, "%s", order->client ? order->client : "");
    task_init(&fill->wake, wake);
    fill->body = body_create(&fill->wake);
    if (order->upload)
        body_reader_open(&fill->upload, order->upload, &fill->wake);
    if (order->kind != FILL_PASS) {
        fill->codings = order->lookup->codings;
        fill->variant_hash = order->lookup->variant_hash;
        fill->stale = order->lookup->object ? object_retain(order->lookup->object) : NULL;
    }
    return fill;
}

static bool may_ask_peer(const struct fill *fill)
{
    return fill->kind != FILL_PASS && !fill->stale && !fill->origin_only &&
           !request_demands_validation(fill->request) &&
           !fields_has(&fill->request->fields, FIELD_AUTHORIZATION);
}

void fill_begin(struct fill *fill)
{
    list_append(&fill->fills->loops[loop_index()].running, &fill->running);
    if (fill->kind == FILL_PASS)
        body_relay(fill->body);
    if (may_ask_peer(fill))
        content_map_nearest(fill->fills->options.map, fill->site->site.name, fill->key.hash,
                            &fill->peer);
    ask(fill);
}
