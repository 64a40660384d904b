/*
 * Gets a fill's reply. It makes one attempt at each source of its plan, until one replies:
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
#include "surrogated/http/vary.h"
#include "surrogated/runtime/checksum.h"

/* A reply that is set aside is read up to this size, so that its connection can be used again. */
#define LARGEST_SET_ASIDE (16 * KIB)

static const struct transfer_handler handler;

/* ---- Attempts ---- */

static void wait_in(struct fill *fill, enum fill_state state, int64_t time,
                    event_callback_fn expire)
{
    assert(!fill->timer && !fill->attempt.transfer);
    fill->state = state;
    fill->timer = loop_event(-1, 0, expire, fill);
    loop_schedule(fill->timer, time);
}

static void stop_timer(struct fill *fill)
{
    if (fill->timer)
        event_free(fill->timer);
    fill->timer = NULL;
}

static void give_up_queueing(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct fill *fill = fill_of(argument);
    assert(fill->state == FILL_QUEUED);
    const struct site *site = &fill->site->site;
    log_recurring("site %s: a request waited in vain behind the limit of %lld max_connections",
                  site->name, (long long)site->max_connections);
    stop_timer(fill);
    fill_fail(fill, 504);
}

static const struct server_url *present_origin(const struct fill *fill)
{
    assert(!fill_is_asking_peer(fill));
    return &fill_origin(fill)->server;
}

static void count_at_origin(const struct fill *fill, enum counter counter)
{
    if (!fill_is_asking_peer(fill) && fill->kind != FILL_TRIAL)
        account_add(fill->site->account, counter, 1);
}

static void count_as_busy(struct fill *fill, bool is_busy)
{
    if (is_busy != fill->attempt.is_counted_as_busy)
        fill_origin_state(fill)->busy += is_busy ? 1 : -1;
    fill->attempt.is_counted_as_busy = is_busy;
}

/* Other loops read the outcome once it is announced, so a takeover leaves no trace. */
static void trace_request(struct fill *fill)
{
    if (fill->request_id[0] && (!fill_is_asking_peer(fill) || fill_is_asking_shield(fill)))
        fill->has_sent_id = true;
    if (!fill->has_outcome && !fill_is_asking_peer(fill) && fill->request_id[0])
        fill->outcome.trace = origin_trace_begin(span_of(fill->request_id));
}

/* `status` is 0 for a failure. After a redirect that is followed, the last reply counts. */
static void trace_reply(struct fill *fill, int status)
{
    if (fill->has_outcome)
        return;
    fill->outcome.trace.status = (int16_t)status;
    int64_t time = clock_wall() - fill->attempt.requested;
    fill->outcome.trace.time = MAX(time, 1);
}

static void send_or_queue(struct fill *fill)
{
    const struct served_site *served = fill->site;
    bool is_peer = fill_is_asking_peer(fill);
    if (!is_peer && served->site.max_connections &&
        !origin_limiter_enter(served->limiter, &fill->permit, served->site.max_connections,
                              &fill->wake)) {
        if (fill->state != FILL_QUEUED)
            wait_in(fill, FILL_QUEUED, forward_origin_timeout(fill), give_up_queueing);
        return;
    }
    stop_timer(fill);
    fill->state = FILL_FETCHING;
    count_at_origin(fill, COUNTER_ORIGIN_REQUESTS);
    count_as_busy(fill, !is_peer && fill->request->plan.pool->balance == BALANCE_LEAST_BUSY);
    fill->attempt.requested = clock_wall();
    trace_request(fill);
    fill_pay(fill, is_peer || present_origin(fill)->secure);
    fill->attempt.transfer =
        is_peer ? forward_to_peer(fill, &handler) : forward_to_origin(fill, &handler);
}

static void refuse_for_bucket(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct fill *fill = fill_of(argument);
    stop_timer(fill);
    fill->state = FILL_FETCHING;
    fill->attempt.requested = clock_wall();
    bucket_answer(fill);
}

static void begin_attempt(struct fill *fill, struct source_step source)
{
    assert(!fill->attempt.transfer && !fill->timer && fill->state <= FILL_FETCHING);
    assert(!fill->has_outcome || source.kind == FROM_ORIGIN);
    fill->attempt = (struct attempt){.source = source};
    following_end(fill);
    fill->attempt.own_status = bucket_refusal(fill);
    if (fill->attempt.own_status)
        wait_in(fill, FILL_PAUSING, 0, refuse_for_bucket);
    else
        send_or_queue(fill);
}

static void ask_next_source(struct fill *fill)
{
    begin_attempt(fill, source_plan_next(&fill->plan, fill->attempt.source, fill->has_outcome));
}

void fetch_resume(struct fill *fill)
{
    if (fill->state == FILL_FETCHING)
        transfer_resume(fill->attempt.transfer);
    else if (fill->state == FILL_QUEUED)
        send_or_queue(fill);
}

void fetch_abort(struct fill *fill)
{
    if (fill->state == FILL_COMPRESSING || fill->state == FILL_STORING)
        return; /* It waits for a thread of our own, which is about to answer. */
    if (fill->state == FILL_FETCHING) {
        transfer_cancel(fill->attempt.transfer);
        fill->attempt.transfer = NULL;
        count_as_busy(fill, false);
        if (!fill->has_outcome)
            invalidation_apply(fill, NULL);
    }
    stop_timer(fill);
    fill_fail(fill, 502);
}

/* The fill that a transfer's callback is for. */
static struct fill *fetching(void *context)
{
    struct fill *fill = fill_of(context);
    assert(fill->state == FILL_FETCHING);
    return fill;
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

/* The origin may send the whole where the peer sent a range: peers give ranges that origins do not.
 */
static bool take_over(struct fill *fill, const struct response *response)
{
    bool ignores_range = fill->range.end && response->status == 200;
    fill->attempt.unwanted = ignores_range ? fill->range.start : 0;
    fill->takes_start_only |= ignores_range;
    return sign_version(response) == fill->takeover.version_signature &&
           (ignores_range || sign_extent(response) == fill->takeover.extent_signature);
}

/*
 * A reply with the peer's name in Surrogate-Peer is its stored object, which may itself be a 404.
 * Any other reply means that it does not have it. A peer that knows nothing of plans does not add
 * the variant's id, and so its copy is not taken for that variant.
 */
static bool is_signed_by_peer(const struct fill *fill, const struct response *response)
{
    struct span plan = fields_get(&response->fields, FIELD_SURROGATE_PEER);
    return span_equal(span_cut(&plan, ' '), span_of(fill->attempt.source.peer->name)) &&
           vary_plan_id(plan) == fill->request->plan.variant_id;
}

static bool take_peer_head(struct fill *fill, const struct response *response)
{
    fill->attempt.is_discarded = !is_signed_by_peer(fill, response) ||
                                 (fill->kind == FILL_SLICE && !fill_is_the_slice(fill, response));
    if (fill->attempt.is_discarded)
        return response->content_length == 0;
    if (fill_is_asking_shield(fill))
        fill->outcome.trace =
            origin_trace_parse(fields_get(&response->fields, FIELD_SURROGATE_PEER_ORIGIN));
    fill->failure = fill_is_asking_shield(fill) ? failure_kind_of(response->status) : 0;
    fill->takeover.version_signature = sign_version(response);
    fill->takeover.extent_signature = sign_extent(response);
    fill->takeover.sum = XXH3_createState();
    bool wanted =
        XXH3_64bits_reset(fill->takeover.sum) == XXH_OK && fill_take_reply(fill, response);
    int64_t size;
    if (response->status != 206 || !range_of_reply(&response->fields, &fill->range, &size))
        fill->range = (struct range){0};
    return wanted;
}

static bool can_ask_next_origin(const struct fill *fill, bool was_sent)
{
    return source_plan_has_next(&fill->plan, fill->attempt.source) &&
           (!was_sent ||
            (method_is_safe(fill->request->method) && !fill->upload.body && !fill->has_outcome));
}

static bool take_origin_head(struct fill *fill, const struct response *response)
{
    if (fill->has_outcome)
        return take_over(fill, response);
    fill->attempt.is_discarded =
        response->status >= 502 && response->status <= 504 && can_ask_next_origin(fill, true);
    fill->failure = failure_kind_of(response->status);
    fill->attempt.is_counted_as_failed = response->status >= 500;
    if (fill->attempt.is_counted_as_failed)
        count_at_origin(fill, COUNTER_ORIGIN_FAILURES);
    if (response->status == 101)
        origin_limiter_leave(fill->site->limiter, &fill->permit); /* a tunnel may last for days */
    return !fill->attempt.is_discarded && fill_take_reply(fill, response);
}

static bool take_pool_head(struct fill *fill, const struct response *response)
{
    trace_reply(fill, response->status);
    fill->attempt.own_status = bucket_replacement(fill, response);
    fill->attempt.is_set_aside = fill->attempt.own_status || following_takes(fill, response);
    if (fill->attempt.is_set_aside)
        return response->content_length <= LARGEST_SET_ASIDE;
    struct pool_reply reply;
    bool is_wanted = take_origin_head(fill, pool_reply_make(&reply, fill, response));
    pool_reply_free(&reply);
    return is_wanted;
}

static bool take_head(void *context, const struct response *response)
{
    struct fill *fill = fetching(context);
    bool is_wanted =
        fill_is_asking_peer(fill) ? take_peer_head(fill, response) : take_pool_head(fill, response);
    if (is_wanted && fill->writer) /* A body that is being stored does not wait for its clients. */
        transfer_expect_burst(fill->attempt.transfer, response);
    return is_wanted;
}

static void take_interim(void *context, const struct response *response)
{
    struct fill *fill = fetching(context);
    bool wanted = fill->kind != FILL_SLICE && !fill_is_asking_peer(fill) && !fill->has_outcome &&
                  !fill->following && fill->interim_count < MAX_INTERIMS;
    if (!wanted)
        return;
    struct pool_reply reply;
    struct response *copy = fill_copy_interim(fill, pool_reply_make(&reply, fill, response));
    pool_reply_free(&reply);
    if (copy) {
        fill->interims[fill->interim_count++] = copy;
        body_wake_readers(fill->body);
    }
}

/* ---- The body ---- */

/* Drops what a peer has given already. False if the origin's bytes differ from those. */
static bool skip_repeated(struct fill *fill, struct span *bytes)
{
    size_t repeated =
        (size_t)MIN((int64_t)bytes->length, fill->received - fill->attempt.transferred);
    XXH3_64bits_update(fill->takeover.sum, bytes->data, repeated);
    *bytes = span_skip(*bytes, repeated);
    if (fill->attempt.transferred + (int64_t)repeated == fill->received &&
        XXH3_64bits_digest(fill->takeover.sum) != fill->takeover.expected_sum)
        return false;
    fill->attempt.transferred += (int64_t)repeated;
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
    return fill_room(fetching(fill));
}

static enum transfer_flow take_data(void *context, struct span bytes)
{
    struct fill *fill = fetching(context);
    if (fill->attempt.is_discarded)
        return TRANSFER_STOP;
    if (fill->attempt.is_set_aside) {
        buffer_append_span(&fill->set_aside, bytes);
        return fill->set_aside.length > LARGEST_SET_ASIDE ? TRANSFER_STOP : TRANSFER_TAKEN;
    }
    size_t unwanted = (size_t)MIN((int64_t)bytes.length, fill->attempt.unwanted);
    fill->attempt.unwanted -= (int64_t)unwanted;
    bytes = span_skip(bytes, unwanted);
    count_download(fill, unwanted);
    int64_t size = body_size(fill->body);
    bool overruns =
        size != BODY_UNKNOWN_SIZE && (int64_t)bytes.length > size - fill->attempt.transferred;
    if (overruns && !fill->takes_start_only)
        return TRANSFER_STOP;
    if (overruns)
        bytes.length = (size_t)(size - fill->attempt.transferred);
    count_download(fill, bytes.length);
    if (fill->attempt.transferred < fill->received && !skip_repeated(fill, &bytes))
        return TRANSFER_STOP;
    fill->attempt.transferred += (int64_t)bytes.length;
    if (fill_is_asking_peer(fill))
        XXH3_64bits_update(fill->takeover.sum, bytes.data, bytes.length);
    fill_append(fill, bytes);
    return fill->takes_start_only && fill->attempt.transferred == size ? TRANSFER_STOP
                                                                       : TRANSFER_TAKEN;
}

/* ---- The end ---- */

static void after_peer_failed(struct fill *fill, const char *failure)
{
    if (failure && !fill->attempt.is_discarded) {
        log_recurring("peer %s failed, and is left out for now: %s",
                      fill->attempt.source.peer->name, failure);
        content_map_avoid(fill->fills->options.map, fill->attempt.source.peer->name);
    }
    if (fill->kind == FILL_SLICE)
        hints_set(fill->fills, fill->parent->key.hash, HINT_HOLDERS_LACK_SLICES, true);
    if (fill->has_outcome) {
        fill->takeover.expected_sum = XXH3_64bits_digest(fill->takeover.sum);
        XXH3_64bits_reset(fill->takeover.sum);
    }
    ask_next_source(fill);
}

static void after_origin_failed(struct fill *fill, const struct transfer_result *result,
                                const char *failure)
{
    struct span query = fill->request->target; /* which may hold a secret */
    struct span path = span_cut(&query, '?');
    log_recurring("origin %s failed on %.*s%s%s: %s", present_origin(fill)->text,
                  (int)MIN(path.length, 200), path.data,
                  fill->following ? ", which it redirects to " : "",
                  fill->following ? fill->following->hop.server.text : "",
                  fill->attempt.is_discarded ? "it answered with a gateway's error" : failure);
    if (!fill->outcome.trace.status)
        trace_reply(fill, 0);
    if (!fill->attempt.is_counted_as_failed)
        count_at_origin(fill, COUNTER_ORIGIN_FAILURES);
    if ((!result->sent || result->timed_out) && fill->kind != FILL_TRIAL && !fill->following)
        balancer_note_failure(fill_origin_state(fill), clock_steady());
    if (can_ask_next_origin(fill, result->sent)) {
        ask_next_source(fill);
        return;
    }
    if (result->sent && !fill->has_outcome)
        invalidation_apply(fill, NULL);
    bool is_cut = fill->has_outcome && !fill->failure;
    fill->failure = FAILURE_NO_REPLY;
    if (is_cut)
        hints_note_cut(fill);
    fill_fail(fill, result->timed_out ? 504 : 502);
}

/* Its head has said all that matters, so a body that broke off is no failure. */
static void after_set_aside(struct fill *fill, const struct transfer_result *result)
{
    fill->attempt.is_set_aside = false;
    if (!fill->following) {
        bucket_log_refusal(fill, buffer_span(&fill->set_aside));
        bucket_answer(fill);
        return;
    }
    buffer_free(&fill->set_aside);
    if (fill->following->hop.count > REDIRECT_MAX_HOPS)
        after_origin_failed(fill, result, "there are too many redirects");
    else
        fill->attempt.transfer = forward_to_origin(fill, &handler);
}

/* Whether the transfer that has ended went to the origin itself, and not to a peer or a hop. */
static bool was_to_origin(const struct fill *fill)
{
    if (fill->following)
        return fill->following->hop.count == 1 && fill->attempt.is_set_aside;
    return !fill_is_asking_peer(fill);
}

static void take_end(void *context, const struct transfer_result *result)
{
    struct fill *fill = fetching(context);
    fill->attempt.transfer = NULL;
    count_as_busy(fill, false);
    if (was_to_origin(fill))
        origin_samples_note(content_map_origin_samples(fill->fills->options.map),
                            present_origin(fill), result->sent, result->first_byte);
    if (fill->attempt.is_set_aside) {
        after_set_aside(fill, result);
        return;
    }
    int64_t size = body_size(fill->body);
    const char *failure =
        fill->takes_start_only && fill->attempt.transferred == size ? NULL : result->failure;
    if (!failure && size != BODY_UNKNOWN_SIZE && fill->attempt.transferred != size)
        failure = "its body is shorter than it said";

    if (fill->outcome.retry != RETRY_NOT || (fill->has_outcome && !fill->outcome.object)) {
        fill_fail(fill, 502);
    } else if (fill_is_asking_peer(fill) && (failure || fill->attempt.is_discarded)) {
        after_peer_failed(fill, failure);
    } else if (failure) {
        after_origin_failed(fill, result, failure);
    } else {
        site_counters_note_transfer(fill->fills->options.site_counters, fill->attempt.transferred,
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

static struct source_query make_query(const struct request_context *context,
                                      const struct key *object_key, unsigned hints)
{
    const struct fills_options *options = &context->fills->options;
    const struct served_site *served = context->site;
    return (struct source_query){
        .map = options->map,
        .own_name = options->name,
        .site = &served->site,
        .request = context->request,
        .hash = object_key->hash,
        .object_hash = object_key->hash,
        .origins.count = 1, /* until a fill takes its turn at the balancer */
        .is_origin_only =
            hints >> HINT_ORIGIN_ONLY & 1 || purging_is_unshared(options->cache, object_key),
        .is_unshareable = hints >> HINT_ALONE & 1,
        .holders_lack_slices = hints >> HINT_HOLDERS_LACK_SLICES & 1,
    };
}

static struct source_query query_of(const struct fill *fill)
{
    struct request_context context = {
        .fills = fill->fills, .site = fill->site, .request = fill->request};
    struct source_query query = make_query(&context, fill_object_key(fill), fill->hints);
    query.hash = fill->key.hash;
    query.is_origin_only |= fill->kind == FILL_PASS || fill->kind == FILL_TRIAL;
    query.has_stale_copy = fill->stale != NULL;
    query.wants_body = fill->is_body_wanted;
    return query;
}

struct fill_forecast fills_forecast(const struct request_context *context, const struct key *key,
                                    const struct cache_lookup *lookup)
{
    struct source_query query = make_query(context, key, hints_read(context->fills, key->hash));
    query.has_stale_copy = lookup->object != NULL;
    query.wants_body = !request_is(context->request, "HEAD");
    struct source_plan plan = {0};
    source_plan_choose_shield(&plan, &query);
    source_plan_complete(&plan, &query);
    struct source_step first = source_plan_first(&plan);
    struct fill_forecast forecast = {.source = first.peer ? SOURCE_PEER : SOURCE_ORIGIN};
    if (first.peer)
        memcpy(forecast.peer, first.peer->name, sizeof forecast.peer);
    forecast.not_stored = hints_refusal(context->fills, key->hash, &forecast.not_stored_age);
    return forecast;
}

void fetch_prepare(struct fill *fill, bool is_shared)
{
    if (is_shared && fill->site->site.shield) {
        struct source_query query = query_of(fill);
        source_plan_choose_shield(&fill->plan, &query);
    }
    if (fill->kind == FILL_OBJECT)
        forward_prepare(fill);
}

static void ask_first_source(struct fill *fill)
{
    if (fill->kind == FILL_SLICE) {
        fill->hints = hints_read(fill->fills, fill->parent->key.hash);
        fill->range = slice_range(fill->parent, fill->number);
    }
    struct source_query query = query_of(fill);
    query.origins = balancer_choose(served_site_balancer(fill->site, fill->request->plan.pool),
                                    query.object_hash, loop_time());
    source_plan_complete(&fill->plan, &query);
    begin_attempt(fill, source_plan_first(&fill->plan));
}

static void end_pause(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct fill *fill = fill_of(argument);
    assert(fill->state == FILL_PAUSING);
    stop_timer(fill);
    ask_first_source(fill);
}

void fetch_begin(struct fill *fill)
{
    if (fill->pause_end)
        wait_in(fill, FILL_PAUSING, MAX(fill->pause_end - clock_steady(), 0), end_pause);
    else
        ask_first_source(fill);
}
