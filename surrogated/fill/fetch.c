/*
 * Gets a fill's reply. It asks the nearest holder, the shield, and each origin, until one replies:
 *
 *   ask ──► head ──► data … ──► end
 *    ▲                           │
 *    └──── the source failed ────┘
 *
 * If a peer fails inside the body, the origin's reply takes over where it stopped, provided that
 * it is the same up to there.
 */
#include "surrogated/fill/fill_private.h"

#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/log.h"

static const struct transfer_handler handler;

static void stop_queueing(struct fill *fill)
{
    if (fill->queue_timer)
        event_free(fill->queue_timer);
    fill->queue_timer = NULL;
}

static void give_up_queueing(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct fill *fill = argument;
    const struct site *site = &fill->site->site;
    log_recurring("site %s: a request waited in vain behind the limit of %lld max_connections",
                  site->name, (long long)site->max_connections);
    stop_queueing(fill);
    fill_fail(fill, 504);
}

static void count_at_origin(const struct fill *fill, enum counter counter)
{
    if (!fill_is_asking_peer(fill) && !fill->is_trial)
        account_add(fill->site->account, counter, 1);
}

static void ask(struct fill *fill)
{
    const struct served_site *served = fill->site;
    if (!fill_is_asking_peer(fill) && served->site.max_connections &&
        !origin_limiter_enter(served->limiter, &fill->pass, served->site.max_connections,
                              &fill->wake)) {
        if (!fill->queue_timer) {
            fill->queue_timer = loop_event(-1, 0, give_up_queueing, fill);
            loop_schedule(fill->queue_timer, forward_origin_timeout(fill));
        }
        return;
    }
    stop_queueing(fill);
    count_at_origin(fill, COUNTER_ORIGIN_REQUESTS);
    fill->has_failed_at_origin = false;
    fill->requested = clock_wall();
    fill->transferred = 0;
    fill->discarding = false;
    fill_pay(fill, fill_is_asking_peer(fill) || served->site.origins[fill->origin_index].secure);
    fill->transfer = fill_is_asking_peer(fill) ? forward_to_peer(fill, &handler)
                                               : forward_to_origin(fill, &handler);
}

void fetch_resume(struct fill *fill)
{
    if (fill->transfer)
        transfer_resume(fill->transfer);
    else if (fill->queue_timer && !fill->pause_end)
        ask(fill);
}

void fetch_abort(struct fill *fill)
{
    if (!fill->transfer && !fill->queue_timer)
        return; /* It waits for a thread of our own, which is about to answer. */
    if (fill->transfer) {
        transfer_cancel(fill->transfer);
        if (!fill->has_outcome)
            invalidation_apply(fill, NULL);
    }
    stop_queueing(fill);
    fill_fail(fill, 502);
}

/* ---- The head ---- */

static uint64_t add_to_signature(uint64_t signature, const struct response *response,
                                 enum field_id id)
{
    struct span value = fields_get(&response->fields, id);
    return XXH3_64bits_withSeed(value.length ? value.data : "", value.length, signature);
}

static uint64_t sign_version(const struct response *response)
{
    uint64_t signature = add_to_signature(0, response, FIELD_ETAG);
    signature = add_to_signature(signature, response, FIELD_LAST_MODIFIED);
    return add_to_signature(signature, response, FIELD_CONTENT_ENCODING);
}

static uint64_t sign_extent(const struct response *response)
{
    return add_to_signature((uint64_t)response->status, response, FIELD_CONTENT_RANGE);
}

/* A peer gives ranges of all that has a strong validator, even if its origin gives none. */
static bool take_over(struct fill *fill, const struct response *response)
{
    bool ignores_range = fill->range.end && response->status == 200;
    fill->unwanted = ignores_range ? fill->range.start : 0;
    fill->takes_start_only |= ignores_range;
    return sign_version(response) == fill->version_signature &&
           (ignores_range || sign_extent(response) == fill->extent_signature);
}

/* A peer signs what it holds, which may itself be a 404. Anything else is a no. */
static bool take_peer_head(struct fill *fill, const struct response *response)
{
    fill->discarding = !span_equal(fields_get(&response->fields, FIELD_SURROGATE_PEER),
                                   span_of(fill->peer.name)) ||
                       (fill->parent && !accept_is_the_slice(fill, response));
    if (fill->discarding)
        return response->content_length == 0;
    fill->failure = fill->is_asking_shield ? failure_kind_of(response->status) : 0;
    fill->version_signature = sign_version(response);
    fill->extent_signature = sign_extent(response);
    fill->from_peer = XXH3_createState();
    bool wanted = XXH3_64bits_reset(fill->from_peer) == XXH_OK && accept_reply(fill, response);
    int64_t size;
    if (response->status != 206 || !range_of_reply(&response->fields, &fill->range, &size))
        fill->range = (struct range){0};
    return wanted;
}

static bool can_ask_next_origin(const struct fill *fill, bool was_sent)
{
    return fill->origins_tried + 1 < fill->site->site.origin_count &&
           (!was_sent ||
            (method_is_safe(fill->request->method) && !fill->upload.body && !fill->has_outcome));
}

static bool take_head(void *context, const struct response *response)
{
    struct fill *fill = context;
    if (fill->has_outcome)
        return take_over(fill, response);
    if (fill_is_asking_peer(fill))
        return take_peer_head(fill, response);
    fill->discarding =
        response->status >= 502 && response->status <= 504 && can_ask_next_origin(fill, true);
    fill->failure = failure_kind_of(response->status);
    fill->has_failed_at_origin = response->status >= 500;
    if (fill->has_failed_at_origin)
        count_at_origin(fill, COUNTER_ORIGIN_FAILURES);
    if (response->status == 101)
        origin_limiter_leave(fill->site->limiter, &fill->pass); /* a tunnel may last for days */
    return !fill->discarding && accept_reply(fill, response);
}

static void take_interim(void *context, const struct response *response)
{
    struct fill *fill = context;
    bool wanted = fill->kind != FILL_PART && !fill_is_asking_peer(fill) && !fill->has_outcome &&
                  fill->interim_count < MAX_INTERIMS;
    struct response *copy = wanted ? accept_interim(fill, response) : NULL;
    if (copy) {
        fill->interims[fill->interim_count++] = copy;
        body_wake_readers(fill->body);
    }
}

/* ---- The body ---- */

/* Drops what a peer has given already. False if the origin's bytes differ from those. */
static bool skip_repeated(struct fill *fill, struct span *bytes)
{
    size_t repeated = (size_t)MIN((int64_t)bytes->length, fill->received - fill->transferred);
    XXH3_64bits_update(fill->from_peer, bytes->data, repeated);
    *bytes = span_skip(*bytes, repeated);
    if (fill->transferred + (int64_t)repeated == fill->received &&
        XXH3_64bits_digest(fill->from_peer) != fill->expected_prefix)
        return false;
    fill->transferred += (int64_t)repeated;
    return true;
}

static void count_download(const struct fill *fill, size_t length)
{
    account_add(fill->site->account, COUNTER_DOWNLOADED_BYTES, (int64_t)length);
    if (!fill_is_asking_peer(fill))
        account_add(fill->site->account, COUNTER_ORIGIN_BYTES, (int64_t)length);
}

static size_t tell_room(void *fill)
{
    return fill_room(fill);
}

static enum transfer_flow take_data(void *context, struct span bytes)
{
    struct fill *fill = context;
    if (fill->discarding)
        return TRANSFER_STOP;
    size_t unwanted = (size_t)MIN((int64_t)bytes.length, fill->unwanted);
    fill->unwanted -= (int64_t)unwanted;
    bytes = span_skip(bytes, unwanted);
    count_download(fill, unwanted);
    int64_t size = body_size(fill->body);
    bool overruns = size != BODY_UNKNOWN_SIZE && (int64_t)bytes.length > size - fill->transferred;
    if (overruns && !fill->takes_start_only)
        return TRANSFER_STOP;
    if (overruns)
        bytes.length = (size_t)(size - fill->transferred);
    count_download(fill, bytes.length);
    if (fill->transferred < fill->received && !skip_repeated(fill, &bytes))
        return TRANSFER_STOP;
    fill->transferred += (int64_t)bytes.length;
    if (fill_is_asking_peer(fill))
        XXH3_64bits_update(fill->from_peer, bytes.data, bytes.length);
    fill_append(fill, bytes);
    return fill->takes_start_only && fill->transferred == size ? TRANSFER_STOP : TRANSFER_TAKEN;
}

/* ---- The end ---- */

static void turn_to_shield(struct fill *fill)
{
    fill->peer = fill->shield;
    fill->is_asking_shield = fill_is_asking_peer(fill);
}

static void turn_from_peer(struct fill *fill, const char *failure)
{
    if (failure && !fill->discarding) {
        log_recurring("peer %s failed, and is left out for now: %s", fill->peer.name, failure);
        content_map_avoid(fill->fills->options.map, fill->peer.name);
    }
    if (fill->parent)
        registry_hint(fill->fills, fill->parent->key.hash, HINT_HOLDERS_LACK_SLICES, true);
    if (fill->has_outcome) {
        fill->expected_prefix = XXH3_64bits_digest(fill->from_peer);
        XXH3_64bits_reset(fill->from_peer);
    }
    if (fill->has_outcome || fill->is_asking_shield) {
        fill->peer.name[0] = '\0';
        fill->is_asking_shield = false;
    } else {
        turn_to_shield(fill);
    }
    ask(fill);
}

static void after_origin_failed(struct fill *fill, const struct transfer_result *result,
                                const char *failure)
{
    const struct site *site = &fill->site->site;
    struct span query = fill->request->target; /* which may hold a secret */
    struct span path = span_cut(&query, '?');
    log_recurring("origin %s failed on %.*s: %s", site->origins[fill->origin_index].text,
                  (int)MIN(path.length, 200), path.data,
                  fill->discarding ? "it answered with a gateway's error" : failure);
    if (!fill->has_failed_at_origin)
        count_at_origin(fill, COUNTER_ORIGIN_FAILURES);
    if ((!result->sent || result->timed_out) && !fill->is_trial)
        origin_limiter_note_failure(fill->site->limiter, fill->origin_index);
    if (can_ask_next_origin(fill, result->sent)) {
        fill->origins_tried++;
        fill->origin_index = (fill->origin_index + 1) % site->origin_count;
        ask(fill);
        return;
    }
    if (result->sent && !fill->has_outcome)
        invalidation_apply(fill, NULL);
    bool is_cut = fill->has_outcome && !fill->failure;
    fill->failure = FAILURE_NO_REPLY;
    if (is_cut)
        registry_note_cut(fill);
    fill_fail(fill, result->timed_out ? 504 : 502);
}

static void take_end(void *context, const struct transfer_result *result)
{
    struct fill *fill = context;
    fill->transfer = NULL;
    if (!fill_is_asking_peer(fill))
        origin_samples_note(content_map_origin_samples(fill->fills->options.map),
                            &fill->site->site.origins[fill->origin_index], result->sent,
                            result->first_byte);
    int64_t size = body_size(fill->body);
    const char *failure =
        fill->takes_start_only && fill->transferred == size ? NULL : result->failure;
    if (!failure && size != BODY_UNKNOWN_SIZE && fill->transferred != size)
        failure = "its body is shorter than it said";

    if (fill->outcome.retry != RETRY_NOT || (fill->has_outcome && !fill->outcome.object)) {
        fill_fail(fill, 502);
    } else if (fill_is_asking_peer(fill) && (failure || fill->discarding)) {
        turn_from_peer(fill, failure);
    } else if (failure) {
        after_origin_failed(fill, result, failure);
    } else {
        site_counters_note_transfer(fill->fills->options.site_counters, fill->transferred,
                                    result->body_duration);
        fill_complete(fill);
    }
}

static const struct transfer_handler handler = {.head = take_head,
                                                .interim = take_interim,
                                                .room = tell_room,
                                                .data = take_data,
                                                .end = take_end};

/* ---- The beginning ---- */

static bool is_private(const struct request *request)
{
    return fields_has(&request->fields, FIELD_AUTHORIZATION) || request->cache_control.no_store;
}

/*
 * A request for a range asks for the slice that it starts in, and so learns the object's size. A
 * suffix lies in no slice that we can name, and goes as it is.
 */
static void plan_range(struct fill *fill)
{
    const struct request *request = fill->request;
    struct range unused;
    int64_t first;
    if (!request_is(request, "GET") || (fill->stale && fill->stale->kind != OBJECT_SLICED) ||
        range_select(&request->fields, INT64_MAX, &unused) != RANGE_PART)
        return;
    if (!fill->may_slice || is_private(request)) {
        fill->verbatim |= is_private(request) && !fill->stale;
    } else if (range_first_byte(&request->fields, &first)) {
        fill->range.start = first - first % SLICE_SIZE;
        fill->range.end = fill->range.start + SLICE_SIZE;
    } else {
        fill->verbatim |= !fill->stale;
    }
}

static bool may_ask_peers(const struct fill *fill)
{
    const struct request *request = fill->request;
    return fill->kind != FILL_PASS && !fill->is_trial && fill->site->site.cooperate &&
           !request->is_for_peer && !fill_has_hint(fill, HINT_ORIGIN_ONLY) &&
           !purging_is_unshared(fill->fills->options.cache, fill_object_key(fill)) &&
           !request_demands_validation(request) &&
           !fields_has(&request->fields, FIELD_AUTHORIZATION);
}

static void choose_holder(struct fill *fill)
{
    struct content_map *map = fill->fills->options.map;
    /* No client waits for a push, so it spares the origin however near that is. */
    const char *site = fill->request->is_push ? NULL : fill->site->site.name;
    /* One that holds the object whole, or was pushed it, is not known by its slices. */
    if (!content_map_nearest(map, site, fill->key.hash, &fill->peer) && fill->parent &&
        !fill_has_hint(fill, HINT_HOLDERS_LACK_SLICES))
        content_map_nearest(map, site, fill->parent->key.hash, &fill->peer);
}

/*
 * What cannot be shared gains nothing from a shield. A push renews its copy before that is stale,
 * when the shield would only confirm its own. For a HEAD, it would fetch a body of any size.
 */
static void plan_shield(struct fill *fill)
{
    const struct fills_options *options = &fill->fills->options;
    if (fill->site->site.shield && may_ask_peers(fill) && !is_private(fill->request) &&
        fill->is_body_wanted && !fill_has_hint(fill, HINT_ALONE) &&
        (!fill->stale || fill->request->client.length))
        content_map_shield(options->map, options->name, fill_object_key(fill)->hash, &fill->shield);
}

/* As those of S3, Google Cloud Storage and CloudFront. The signature can cover the method. */
static bool is_presigned(struct span target)
{
    const struct span ending = SPAN("signature");
    span_cut(&target, '?');
    while (target.length) {
        struct span value = span_cut(&target, '&');
        struct span name = span_cut(&value, '=');
        if (name.length >= ending.length &&
            span_equal_nocase(span_skip(name, name.length - ending.length), ending))
            return true;
    }
    return false;
}

/* Whether the origin might refuse the request, or count it otherwise, once it is a plain GET. */
static bool must_stay_narrow(const struct fill *fill)
{
    const struct request *request = fill->request;
    if (!request_is(request, "HEAD"))
        return request_is_signed(request) && forward_is_narrower(request);
    return fields_has(&request->fields, FIELD_AUTHORIZATION) ||
           is_presigned(key_target(&fill->key));
}

void fetch_plan(struct fill *fill, bool is_shared)
{
    if (is_shared)
        plan_shield(fill);
    if (fill->kind != FILL_OBJECT)
        return;
    fill->may_slice = fill->may_slice && !fill_has_hint(fill, HINT_WHOLE);
    bool stays_narrow = must_stay_narrow(fill);
    if (stays_narrow) { /* A 304 would be about the client's copy, and not ours. */
        object_release(fill->stale);
        fill->stale = NULL;
    }
    fill->verbatim = !fill->stale && (stays_narrow || fill_has_hint(fill, HINT_VERBATIM) ||
                                      (fill_has_hint(fill, HINT_LARGE) && !fill->is_body_wanted));
    if (!fill->verbatim)
        plan_range(fill);
}

static void choose_peer(struct fill *fill)
{
    if (!may_ask_peers(fill))
        return;
    if (!fill->stale)
        choose_holder(fill);
    if (!fill_is_asking_peer(fill) || strcmp(fill->peer.name, fill->shield.name) == 0)
        turn_to_shield(fill);
}

struct fill_forecast fills_forecast(const struct request_context *context,
                                    const struct fill_order *order)
{
    struct fill fill = {
        .fills = context->fills,
        .request = context->request,
        .key = *order->key,
        .hints = registry_hints(context->fills, order->key->hash),
        .site = context->site,
        .stale = order->lookup->object,
        .is_body_wanted = !request_is(context->request, "HEAD"),
    };
    plan_shield(&fill);
    choose_peer(&fill);
    struct fill_forecast forecast = {0};
    memcpy(forecast.peer, fill.peer.name, sizeof forecast.peer);
    forecast.not_stored =
        registry_refusal(context->fills, order->key->hash, &forecast.not_stored_age);
    return forecast;
}

static void end_pause(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct fill *fill = argument;
    stop_queueing(fill);
    fill->pause_end = 0;
    fetch_begin(fill);
}

void fetch_begin(struct fill *fill)
{
    if (fill->pause_end) {
        fill->queue_timer = loop_event(-1, 0, end_pause, fill);
        loop_schedule(fill->queue_timer, MAX(fill->pause_end - clock_steady(), 0));
        return;
    }
    if (fill->parent) {
        fill->hints = registry_hints(fill->fills, fill->parent->key.hash);
        fill->range = slice_range(fill->parent, fill->number);
    }
    fill->origin_index =
        origin_limiter_first_origin(fill->site->limiter, fill->site->site.origin_count);
    choose_peer(fill);
    ask(fill);
}
