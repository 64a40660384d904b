/*
 * The steps of a client's request:
 *
 *   begin ──► look_up ──► hit
 *     │        ▲   │
 *     │        │   ▼
 *     └──────► await_fill ──► the fill's reply
 *
 * A request comes back to look_up when the fill that it waited for turns out not to suit it.
 */
#include "surrogated/serve/exchange_private.h"

#include "common/clock.h"
#include "common/units.h"
#include "surrogated/http/conditional.h"
#include "surrogated/http/range.h"
#include "surrogated/http/vary.h"

/* A range that starts further than this beyond what has arrived is asked of the origin by itself.
 */
#define FAR_AHEAD (4 * MIB)

enum {
    MAX_WAITS = 2,
    MAX_LOOK_UPS = 4
};

static exchange_step look_up, await_fill;

static void refuse(struct exchange *exchange, int status, const char *text)
{
    respond_with_text(exchange, status, text);
    respond_add_cache_status(exchange, SPAN("; detail=refused"));
}

static void count(const struct exchange *exchange, enum counter counter)
{
    account_add(exchange->site->account, counter, 1);
}

/* ---- Demand ---- */

static void count_demand_if_sized(struct exchange *exchange)
{
    int64_t size = exchange->owes_demand ? body_size(exchange->object->body) : BODY_UNKNOWN_SIZE;
    if (size != BODY_UNKNOWN_SIZE) {
        demand_count(exchange->service->demand, &exchange->key, size);
        exchange->owes_demand = false;
    }
}

/* Only what a push could serve is worth the controller's knowing. */
static void note_demand(struct exchange *exchange)
{
    const struct request *request = exchange->arrival.request;
    const struct object *object = exchange->object;
    const struct site *site = &exchange->site->site;
    exchange->owes_demand =
        exchange->service->demand && request_is(request, "GET") && object->key.text.length &&
        object->head->status == 200 && object->freshness.lifetime > 0 &&
        (!site->preserve_host || span_equal(request->host, key_pushed_host(site)));
    count_demand_if_sized(exchange);
    exchange->on_close = count_demand_if_sized;
}

/* ---- A miss ---- */

static bool open_ticket(struct exchange *exchange, enum fill_kind kind)
{
    struct fill_order order = {
        .kind = kind,
        .view = exchange->view,
        .site = exchange->site,
        .request = exchange->arrival.request,
        .key = &exchange->key,
        .lookup = &exchange->lookup,
        .upload = exchange->arrival.upload,
        .client = exchange->arrival.client,
    };
    if (!fill_ticket_open(&exchange->ticket, exchange->service->fills, &order,
                          exchange->look_ups >= MAX_LOOK_UPS, exchange->arrival.wake))
        return false;
    exchange->step = await_fill;
    return true;
}

static void add_miss_status(struct exchange *exchange, const struct fill_outcome *outcome)
{
    struct buffer parameters = {0};
    buffer_format(&parameters, "; fwd=%s", exchange->forward_reason);
    if (outcome->object && exchange->lookup.object)
        buffer_format(&parameters, "; fwd-status=%d", outcome->status);
    if (!outcome->not_stored)
        buffer_append_text(&parameters, "; stored");
    if (!exchange->ticket.is_leader)
        buffer_append_text(&parameters, "; collapsed");
    if (outcome->peer[0])
        buffer_format(&parameters, "; detail=\"peer:%s\"", outcome->peer);
    else
        buffer_append_text(&parameters, "; detail=origin");
    respond_add_cache_status(exchange, buffer_span(&parameters));
    buffer_free(&parameters);
}

static void answer_from_fill(struct exchange *exchange, const struct fill_outcome *outcome)
{
    if (outcome->object) {
        bool is_whole = !outcome->verbatim || !outcome->not_stored;
        respond_with_object(exchange, outcome->object, is_whole);
        if (outcome->has_age || !exchange->ticket.is_leader)
            respond_add_age(exchange);
        count(exchange, outcome->peer[0] ? COUNTER_PEER_MISSES : COUNTER_ORIGIN_MISSES);
        note_demand(exchange);
    } else {
        respond_with_text(exchange, outcome->status,
                          outcome->status == 504 ? "The origin did not answer in time."
                                                 : "The origin gave no valid reply.");
        count(exchange, COUNTER_ERRORS);
    }
    add_miss_status(exchange, outcome);
}

/* A timeout is everyone's answer. Any other failure may have been the leader's own doing. */
static bool may_share(const struct exchange *exchange, const struct fill_outcome *outcome)
{
    return outcome->object
               ? fill_outcome_suits(outcome, exchange->arrival.request, exchange->lookup.codings)
               : outcome->status == 504;
}

/* After a reply of another variant it is worth waiting for one's own; after others it is not. */
static void leave_fill(struct exchange *exchange, const struct fill_outcome *outcome)
{
    const struct request *request = exchange->arrival.request;
    unsigned codings = exchange->lookup.codings;
    if (!outcome->not_stored && !object_suits(outcome->object, request, codings)) {
        exchange->variant_hash =
            vary_hash_selected(buffer_span(&outcome->object->vary), request, codings);
        exchange->waits++;
    } else {
        exchange->waits = MAX_WAITS;
    }
    fill_ticket_close(&exchange->ticket);
    exchange->step = look_up;
}

static bool wants_far_range(const struct exchange *exchange, const struct fill_outcome *outcome)
{
    const struct request *request = exchange->arrival.request;
    struct object *object = outcome->object;
    struct range range;
    return object && !outcome->verbatim && object->head->status == 200 &&
           object->size > FAR_AHEAD && request_is(request, "GET") &&
           range_select(&request->fields, object->size, &range) == RANGE_PART &&
           range.start > body_length(object->body) + FAR_AHEAD;
}

static void await_fill(struct exchange *exchange)
{
    const struct fill_outcome *outcome = fill_ticket_outcome(&exchange->ticket);
    if (!outcome)
        return;
    if (!exchange->ticket.is_leader && !may_share(exchange, outcome)) {
        leave_fill(exchange, outcome);
    } else if (wants_far_range(exchange, outcome)) {
        fill_ticket_close(&exchange->ticket);
        open_ticket(exchange, FILL_PASS);
    } else {
        answer_from_fill(exchange, outcome);
    }
}

/* ---- The look-up ---- */

static bool has_loop_member(const struct request *request, struct span prefix)
{
    struct field_list list = {.fields = &request->fields, .id = FIELD_CDN_LOOP};
    for (struct span member; field_list_next(&list, &member);)
        if (span_starts_with(member, prefix))
            return true;
    return false;
}

/* Two surrogates in a loop would each wait for the other's fill, so such a request never waits. */
static bool may_wait(const struct exchange *exchange)
{
    const struct request *request = exchange->arrival.request;
    return exchange->waits < MAX_WAITS && !request_demands_validation(request) &&
           !has_loop_member(request, SPAN(FILL_LOOP_PREFIX));
}

static void answer_from_cache(struct exchange *exchange)
{
    bool is_static = exchange->lookup.is_static;
    respond_with_object(exchange, exchange->lookup.object, true);
    respond_add_age(exchange);
    respond_add_cache_status(exchange, is_static ? SPAN("; hit; detail=static")
                                                 : SPAN("; hit; detail=dynamic"));
    count(exchange, is_static ? COUNTER_STATIC_HITS : COUNTER_DYNAMIC_HITS);
    note_demand(exchange);
}

static const char *name_miss(enum cache_verdict verdict, const struct object *object, int64_t now)
{
    if (!object)
        return verdict == CACHE_OTHER_VARIANTS ? "vary-miss" : "uri-miss";
    return freshness_end(&object->freshness) > now ? "request" : "stale";
}

static void look_up(struct exchange *exchange)
{
    const struct request *request = exchange->arrival.request;
    struct cache *cache = exchange->service->cache;
    struct cache_lookup *lookup = &exchange->lookup;
    do {
        enum cache_verdict verdict =
            cache_look_up(cache, lookup, &exchange->key, request, exchange->arrival.wake);
        if (verdict == CACHE_LOADING)
            return;
        if (exchange->look_ups++ == 0)
            cache_count_request(cache, exchange->key.hash, lookup->variant_hash);
        int64_t now = clock_wall();
        if (lookup->object && freshness_satisfies(&lookup->object->freshness, request, now)) {
            answer_from_cache(exchange);
            return;
        }
        if (request->cache_control.only_if_cached) {
            refuse(exchange, 504, "It is not in the cache, and the request says only-if-cached.");
            return;
        }
        cache_flush_requests(cache);
        exchange->forward_reason = name_miss(verdict, lookup->object, now);
        if (verdict == CACHE_ABSENT)
            lookup->variant_hash = exchange->variant_hash;
    } while (!open_ticket(exchange, may_wait(exchange) ? FILL_SHARED : FILL_ALONE));
}

/* Why the cache has no part in this request, as Cache-Status names it; NULL if it has. */
static const char *why_passed(const struct request *request)
{
    if (!request_is(request, "GET") && !request_is(request, "HEAD"))
        return "method";
    return request->body_length != 0 || conditional_is_for_origin(request) ? "bypass" : NULL;
}

void client_begin(struct exchange *exchange)
{
    const struct service *service = exchange->service;
    const struct request *request = exchange->arrival.request;
    exchange->view = sites_view(service->sites);
    if (!exchange->view) {
        refuse(exchange, 503, "This surrogate has not yet heard from its controller.");
        return;
    }
    exchange->site = site_view_by_host(exchange->view, request->host);
    if (!exchange->site) {
        refuse(exchange, 421, "No site here has that host name.");
        return;
    }
    count(exchange, COUNTER_REQUESTS);
    if (has_loop_member(request, span_of(service->loop_mark))) {
        refuse(exchange, 508, "The site's origin leads back to this surrogate.");
        count(exchange, COUNTER_ERRORS);
        return;
    }
    key_make(&exchange->key, &exchange->site->site, request->host, request->target);
    exchange->forward_reason = why_passed(request);
    if (exchange->forward_reason)
        open_ticket(exchange, FILL_PASS);
    else
        exchange->step = look_up;
}
