/*
 * The last steps of a client's request, once it has an object:
 *
 *   deliver ──► await_slices ──────────────────────┐
 *      ├──────► await_stored ──► await_compressed ──┤
 *      └────────────────────────────────────────────┴──► the reply, its Cache-Status and its counts
 */
#include "surrogated/serve/exchange_private.h"

#include <inttypes.h>

#include "common/base/units.h"

#define LARGEST_COMPRESSED (8 * MIB)

/* A miss up to this size is held back for a moment, so that it can go out compressed. */
#define LARGEST_HELD_BACK MIB
#define LONGEST_HELD_BACK (100 * MILLISECOND)

/* ---- Counting ---- */

void deliver_count_demand(struct exchange *exchange)
{
    if (!exchange->owes_demand)
        return;
    struct object *object = exchange->object;
    int64_t size = object->kind == OBJECT_SLICED ? object->whole_size : body_size(object->body);
    if (size != BODY_UNKNOWN_SIZE) {
        demand_count(exchange->service->demand, &exchange->key, demand_traits_of(object, size));
        exchange->owes_demand = false;
    }
}

/* The controller is told only of demand that a push could serve. */
static void note_demand(struct exchange *exchange)
{
    const struct request *request = exchange->context.request;
    const struct object *object = exchange->object;
    const struct site *site = &exchange->context.site->site;
    exchange->owes_demand =
        exchange->service->demand && request_is(request, "GET") && object->key.text.length &&
        object->head->status == 200 && object->freshness.lifetime > 0 &&
        exchange->context.rule->push && !request->plan.is_fallback &&
        (!site->preserve_host || span_equal(request_host_and_port(request), push_host(site)));
    deliver_count_demand(exchange);
}

static const char *name_outcome(const struct cache_status *cache_status, bool is_stale)
{
    enum forward_reason reason = cache_status->forward_reason;
    if (cache_status->is_from_cache)
        return is_stale ? "stale" : cache_status->is_static ? "static" : "dynamic";
    if (reason == FORWARD_METHOD || reason == FORWARD_BYPASS)
        return "bypass";
    return cache_status->is_from_peer            ? "peer"
           : cache_status->forward_status == 304 ? "revalidated"
                                                 : "origin";
}

static void count_source(struct exchange *exchange)
{
    static const enum counter counters[SOURCE_COUNT] = {
        [SOURCE_STATIC] = COUNTER_STATIC_HITS,
        [SOURCE_DYNAMIC] = COUNTER_DYNAMIC_HITS,
        [SOURCE_PEER] = COUNTER_PEER_MISSES,
        [SOURCE_ORIGIN] = COUNTER_ORIGIN_MISSES,
    };
    const struct cache_status *cache_status = &exchange->cache_status;
    if (cache_status->is_from_cache)
        exchange->source = cache_status->is_static ? SOURCE_STATIC : SOURCE_DYNAMIC;
    else
        exchange->source = cache_status->is_from_peer ? SOURCE_PEER : SOURCE_ORIGIN;
    account_add(exchange->context.site->account, counters[exchange->source], 1);
}

static const char *const forward_parameters[] = {
    [FORWARD_NOT] = "; hit",
    [FORWARD_METHOD] = "; fwd=method",
    [FORWARD_BYPASS] = "; fwd=bypass",
    [FORWARD_URI_MISS] = "; fwd=uri-miss",
    [FORWARD_VARY_MISS] = "; fwd=vary-miss",
    [FORWARD_REQUEST] = "; fwd=request",
    [FORWARD_STALE] = "; fwd=stale",
    [FORWARD_PARTIAL] = "; fwd=partial",
};

/* `staleness` is 0 unless a stored reply is past its lifetime. */
static void add_cache_status(struct exchange *exchange, int64_t staleness)
{
    const struct cache_status *cache_status = &exchange->cache_status;
    if (cache_status->forward_reason == FORWARD_NOT && !staleness) {
        respond_add_cache_status(exchange, cache_status->is_static ? SPAN("; hit; detail=static")
                                                                   : SPAN("; hit; detail=dynamic"));
        return;
    }
    struct buffer text = {0};
    buffer_append_text(&text, forward_parameters[cache_status->forward_reason]);
    if (cache_status->forward_status)
        buffer_format(&text, "; fwd-status=%d", cache_status->forward_status);
    if (staleness)
        buffer_format(&text, "; ttl=-%" PRId64, (staleness + SECOND - 1) / SECOND);
    buffer_append_text(&text, cache_status->is_stored ? "; stored" : "");
    buffer_append_text(&text, cache_status->is_collapsed ? "; collapsed" : "");
    if (cache_status->is_from_cache)
        buffer_append_text(&text, cache_status->is_static ? "; detail=static" : "; detail=dynamic");
    else if (cache_status->is_from_peer)
        buffer_format(&text, "; detail=\"peer:%s\"", cache_status->peer);
    else
        buffer_append_text(&text, "; detail=origin");
    respond_add_cache_status(exchange, buffer_span(&text));
    buffer_free(&text);
}

static void finish(struct exchange *exchange)
{
    const struct cache_status *cache_status = &exchange->cache_status;
    int64_t now = clock_wall();
    int64_t staleness = now - freshness_end(&exchange->object->freshness);
    bool is_stale = cache_status->is_from_cache && staleness > 0;
    if (!exchange->selection.coding)
        compress_stream_consider(exchange);
    respond_with_object(exchange);
    int status = exchange->reply.status;
    if ((status / 100 == 3 && status != 304) || status == 401)
        redirect_adapt(exchange);
    if (cache_status->has_age)
        respond_add_age(exchange, now);
    add_cache_status(exchange, is_stale ? staleness : 0);
    exchange->outcome = name_outcome(cache_status, is_stale);
    count_source(exchange);
    note_demand(exchange);
}

void deliver_failure(struct exchange *exchange, int status)
{
    if (exchange->context.request->is_for_peer) {
        peer_say_no(exchange, 502);
        return;
    }
    exchange_drop_object(exchange);
    buffer_clear(&exchange->reply.own_fields);
    if (status == 500 || status == 503)
        respond_with_text(exchange, status, "The origin is failing on this URL.");
    else if (status == 504)
        respond_with_text(exchange, 504, "The origin did not answer in time.");
    else
        respond_with_text(exchange, 502, "The origin gave no valid reply.");
    add_cache_status(exchange, 0);
    exchange->outcome = "error";
    account_add(exchange->context.site->account, COUNTER_ERRORS, 1);
}

/* ---- Slices ---- */

/* The whole that an origin sent in place of a slice answers the request by itself. */
static void deliver_instead(struct exchange *exchange, struct part *part)
{
    struct object *whole = object_retain(part->outcome->object);
    fill_handle_close(&exchange->handle);
    fill_handle_move(&exchange->handle, &part->handle);
    exchange_drop_object(exchange);
    exchange->cache_status.has_age = false;
    deliver_object(exchange, whole, respond_select(exchange->context.request, whole));
    object_release(whole);
}

/* A signed request cannot be given another range. */
static bool may_fetch_slices(const struct exchange *exchange)
{
    const struct request *request = exchange->context.request;
    return !request->cache_control.only_if_cached && !request_is_signed(request);
}

static void do_without_slices(struct exchange *exchange, enum fill_retry retry)
{
    if (exchange->context.request->cache_control.only_if_cached)
        exchange_refuse_instead(
            exchange, 504, "Not all of it is in the cache, and the request says only-if-cached.");
    else
        retrieve_retry(exchange, retry);
}

/* It is a hit only if no later slice will have to be fetched either. */
static void finish_sliced(struct exchange *exchange)
{
    struct cache_status *cache_status = &exchange->cache_status;
    /* The slices have readers of their own. An idle one would stall a body that turns relayed. */
    body_reader_close(&exchange->handle.reader);
    if (!may_fetch_slices(exchange) && !slices_are_held(exchange->slices)) {
        do_without_slices(exchange, RETRY_PASS);
        return;
    }
    if (cache_status->is_from_cache && !slices_are_held(exchange->slices)) {
        cache_status->is_from_cache = false;
        cache_status->forward_reason = FORWARD_PARTIAL;
    }
    finish(exchange);
}

static void await_slices(struct exchange *exchange)
{
    enum part_status status = slices_prepare(exchange->slices);
    if (status == PART_WAIT)
        return;
    struct part *part = slices_part(exchange->slices);
    const struct fill_outcome *outcome = part ? part->outcome : NULL;
    if (outcome && exchange->cache_status.is_from_cache) {
        exchange->cache_status.forward_reason = FORWARD_PARTIAL;
        retrieve_note_outcome(exchange, &part->handle);
    }
    if (status == PART_READY)
        finish_sliced(exchange);
    else if (outcome && outcome->object)
        deliver_instead(exchange, part);
    else if (outcome && outcome->retry == RETRY_NOT)
        deliver_failure(exchange, outcome->status);
    else
        do_without_slices(exchange, outcome ? outcome->retry : RETRY_PASS);
}

/* ---- Compressing ---- */

static void finish_without_form(struct exchange *exchange)
{
    exchange->selection.coding = CODING_IDENTITY;
    finish(exchange);
}

static void await_compressed(struct exchange *exchange)
{
    enum part_status status = part_poll(exchange->compressed, exchange->service->cache);
    if (status != PART_WAIT)
        (status == PART_READY ? finish : finish_without_form)(exchange);
}

static void begin_compressed(struct exchange *exchange)
{
    exchange->compressed = memory_allocate(sizeof *exchange->compressed);
    part_open(exchange->compressed, &exchange->context, exchange->object,
              part_for_coding(exchange->selection.coding), PART_STORED);
    exchange->step = await_compressed;
}

/* Only a stored object can have a compressed form, so this waits until the miss has been stored. */
static void await_stored(struct exchange *exchange)
{
    struct piece unused;
    enum body_status status = body_reader_peek(&exchange->own_reader, &unused);
    bool has_time = event_pending(exchange->hold_timer, EV_TIMEOUT, NULL);
    if ((status == BODY_WAIT && has_time) ||
        (status == BODY_END &&
         cache_look_up(exchange->service->cache, &exchange->lookup, &exchange->key,
                       exchange->context.request, exchange->context.wake) == CACHE_LOADING))
        return;
    body_reader_close(&exchange->own_reader);
    struct object *stored = exchange->lookup.object;
    if (status != BODY_END || !stored ||
        stored->freshness.received != exchange->object->freshness.received) {
        finish_without_form(exchange);
        return;
    }
    object_release(exchange->object);
    exchange->object = object_retain(stored);
    begin_compressed(exchange);
}

static void end_holding_back(int fd, short what, void *wake)
{
    (void)fd, (void)what;
    task_post(wake);
}

static bool may_be_compressed(const struct exchange *exchange)
{
    const struct object *object = exchange->object;
    bool is_kept = exchange->cache_status.is_from_cache || exchange->cache_status.is_stored;
    return object->is_text && is_kept && exchange->context.rule->compress &&
           object->kind == OBJECT_WHOLE && object->size <= LARGEST_COMPRESSED &&
           (object->size >= SMALLEST_COMPRESSED || object->size == BODY_UNKNOWN_SIZE);
}

static bool holds_form(const struct exchange *exchange, enum coding coding)
{
    const struct object *object = exchange->object;
    uint64_t hash = part_hash(object->key.hash, object->version, part_for_coding(coding));
    return object->id && cache_inspect(exchange->service->cache, hash, 0).held;
}

/*
 * Brotli is the smallest for its time, and all browsers take it; nearly all other clients take
 * gzip. So zstd is made only for a client that prefers it to both. Once it is there, it saves
 * making one of those for any client that likes it as well.
 */
static enum coding choose_form(const struct exchange *exchange)
{
    unsigned preferred = exchange->context.request->preferred_codings;
    enum coding usual = preferred & CODING_BROTLI ? CODING_BROTLI : preferred & CODING_GZIP;
    if (!(preferred & CODING_ZSTD))
        return usual;
    if (!usual)
        return CODING_ZSTD;
    if (usual == CODING_BROTLI && holds_form(exchange, usual))
        return usual;
    return holds_form(exchange, CODING_ZSTD) ? CODING_ZSTD : usual;
}

static enum coding choose_coding(const struct exchange *exchange)
{
    const struct request *request = exchange->context.request;
    const struct object *object = exchange->object;
    if (request->cache_control.no_transform || !method_is_safe(request->method) ||
        (!object->id && (object->size == BODY_UNKNOWN_SIZE || object->size > LARGEST_HELD_BACK)))
        return CODING_IDENTITY;
    return choose_form(exchange);
}

static bool falls_back(const struct request *request, const struct object *object)
{
    return plan_falls_back(&request->plan, object->head->status) && !request->original &&
           request_is_get_or_head(request) && !request->body_length && !request->upgrade.length;
}

void deliver_object(struct exchange *exchange, struct object *object, struct selection selection)
{
    assert(exchange->step && !exchange->object && !exchange->slices && !exchange->compressed);
    if (exchange->context.request->is_for_peer) {
        peer_deliver(exchange, object);
        return;
    }
    if (object->head->status >= 400 && falls_back(exchange->context.request, object)) {
        exchange->step = retrieve_fallback;
        return;
    }
    exchange->object = object_retain(object);
    selection.may_be_compressed = may_be_compressed(exchange);
    selection.coding = selection.may_be_compressed ? choose_coding(exchange) : CODING_IDENTITY;
    exchange->selection = selection;
    const struct request_context *context = &exchange->context;
    if (object->kind == OBJECT_SLICED && respond_needs_body(exchange)) {
        exchange->slices = slices_open(context, exchange->service->cache, object, selection.range,
                                       may_fetch_slices(exchange) ? PART_STORED : PART_IF_HELD);
        exchange->step = await_slices;
    } else if (selection.coding == CODING_IDENTITY || selection.status == 304) {
        finish(exchange);
    } else if (object->id) {
        begin_compressed(exchange);
    } else if (body_reader_open(&exchange->own_reader, object->body, context->wake)) {
        body_reader_await_end(&exchange->own_reader);
        exchange->hold_timer = loop_event(-1, 0, end_holding_back, context->wake);
        loop_schedule(exchange->hold_timer, LONGEST_HELD_BACK);
        exchange->step = await_stored;
    } else {
        finish_without_form(exchange);
    }
}
