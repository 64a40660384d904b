/*
 * Finds the object for a client's request, or for a peer that asks its shield, and hands it to
 * deliver.c:
 *
 *   admit ──► look_up ──► a hit
 *     │        ▲   │
 *     │        │   ▼
 *     └──────► await_fill ──► the fill's reply, or the stale copy in place of an error
 *
 * A request comes back to look_up when a fill turns out not to suit it, or to be of no use.
 */
#include "surrogated/serve/exchange_private.h"

#include <limits.h>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "surrogated/http/conditional.h"
#include "surrogated/http/vary.h"

/* A range that starts this far beyond what a fill has got is fetched by itself. */
#define FAR_AHEAD (4 * MIB)

enum {
    MAX_WAITS = 2,
    MAX_LOOK_UPS = 4,
    MAX_RETRIES = 2
};

static exchange_step await_fill;

static void pass(struct exchange *exchange)
{
    struct fill_order order = {
        .kind = FILL_PASS, .key = &exchange->key, .upload = exchange->info.upload};
    fill_handle_open(&exchange->handle, &exchange->context, &order);
    exchange->step = await_fill;
}

/*
 * Compressing makes a strong ETag weak, and a write with that in If-Match would fail. The stored
 * copy tells which kind the origin gave. Without one, either may be the origin's.
 */
static void restore_tags(struct exchange *exchange)
{
    struct request *request = exchange->context.request;
    if (cache_look_up(exchange->service->cache, &exchange->lookup, &exchange->key, request,
                      exchange->context.wake) == CACHE_LOADING)
        return;
    const struct object *stored = exchange->lookup.object;
    struct span tag = stored ? fields_get(&stored->head->fields, FIELD_ETAG) : SPAN("");
    if (tag.length)
        request->weak_tags = conditional_opaque_tag(tag).length == tag.length
                                 ? WEAK_TAGS_MADE_STRONG
                                 : WEAK_TAGS_KEPT;
    else if (exchange->context.site->site.compresses_uncached ||
             !fills_have_refused(exchange->service->fills, exchange->key.hash))
        request->weak_tags = WEAK_TAGS_IN_BOTH_FORMS;
    cache_lookup_clear(&exchange->lookup);
    pass(exchange);
    body_reader_close(&exchange->own_reader);
}

static void retrieve_pass(struct exchange *exchange, enum forward_reason reason)
{
    const struct request_context *context = &exchange->context;
    exchange->cache_status = (struct cache_status){.forward_reason = reason, .is_passed = true};
    /* The rule that compressed the reply to a GET need not match a write. */
    bool may_have_weakened = context->site->site.compresses_uncached ||
                             (context->rule->compress && !context->rule->bypass);
    if (!may_have_weakened || !conditional_matches_weakly(context->request) ||
        request_is_signed(context->request)) {
        pass(exchange);
        return;
    }
    if (exchange->info.upload) /* which drops what comes while it has no reader */
        body_reader_open(&exchange->own_reader, exchange->info.upload, context->wake);
    exchange->step = restore_tags;
}

void retrieve_begin(struct exchange *exchange)
{
    if (!request_is_get_or_head(exchange->context.request))
        retrieve_pass(exchange, FORWARD_METHOD);
    else if (admit_why_bypassed(&exchange->context))
        retrieve_pass(exchange, FORWARD_BYPASS);
    else
        exchange->step = retrieve_look_up;
}

/* All the paths that fall back share one copy, under the fallback's own key. */
void retrieve_fallback(struct exchange *exchange)
{
    struct request_context *context = &exchange->context;
    fill_handle_close(&exchange->handle);
    cache_lookup_clear(&exchange->lookup);
    buffer_clear(&exchange->reply.own_fields);
    exchange->retrieval = (struct retrieval){0};
    context->request = request_derive(context->request);
    request_release(exchange->info.request);
    exchange->info.request = context->request;
    admit_make_plan(context, PLAN_FALLBACK);
    admit_make_key(context, &exchange->key);
    retrieve_begin(exchange);
}

static void pass_after_all(struct exchange *exchange)
{
    enum forward_reason reason = exchange->cache_status.forward_reason;
    cache_lookup_clear(&exchange->lookup);
    if (exchange->context.request->is_for_peer)
        peer_say_no(exchange, 404);
    else
        retrieve_pass(exchange, reason == FORWARD_NOT ? FORWARD_PARTIAL : reason);
}

void retrieve_retry(struct exchange *exchange, enum fill_retry retry)
{
    exchange_drop_object(exchange);
    fill_handle_close(&exchange->handle);
    exchange->retrieval.wants_whole |= retry == RETRY_WHOLE;
    exchange->step = retry == RETRY_PASS || ++exchange->retrieval.retries > MAX_RETRIES
                         ? pass_after_all
                         : retrieve_look_up;
}

void retrieve_note_outcome(struct exchange *exchange, const struct fill_handle *handle)
{
    const struct fill_outcome *outcome = fill_handle_outcome(handle);
    struct cache_status *cache_status = &exchange->cache_status;
    exchange->trace = outcome->trace;
    cache_status->is_from_cache = false;
    cache_status->is_stored = !outcome->not_stored;
    cache_status->is_collapsed = !handle->is_leader;
    cache_status->has_age |= outcome->has_age || !handle->is_leader;
    cache_status->is_from_peer = outcome->source == SOURCE_PEER;
    memcpy(cache_status->peer, outcome->peer, sizeof cache_status->peer);
    if (handle->is_leader) {
        buffer_clear(&exchange->reply.own_fields);
        buffer_append_span(&exchange->reply.own_fields, buffer_span(&outcome->leader_fields));
    }
}

static void answer_from_cache(struct exchange *exchange)
{
    struct object *object = exchange->lookup.object;
    exchange->cache_status.is_from_cache = exchange->cache_status.has_age = true;
    exchange->cache_status.is_static = exchange->lookup.is_static;
    deliver_object(exchange, object, respond_select(exchange->context.request, object));
}

/* ---- A miss ---- */

static struct selection select_from(const struct exchange *exchange,
                                    const struct fill_outcome *outcome)
{
    const struct object *object = outcome->object;
    bool is_whole = object->kind == OBJECT_WHOLE && object->head->status == 200 &&
                    request_is(exchange->context.request, "GET") &&
                    exchange->cache_status.forward_reason != FORWARD_BYPASS;
    if (!outcome->verbatim || !exchange->handle.is_leader || is_whole)
        return respond_select(exchange->context.request, object);
    /* The origin has selected. */
    if (object->kind != OBJECT_SLICED)
        return respond_select_all(object);
    return (struct selection){.status = 206,
                              .range = {object->offset, object->offset + object->size}};
}

static void answer_from_fill(struct exchange *exchange, const struct fill_outcome *outcome)
{
    retrieve_note_outcome(exchange, &exchange->handle);
    if (outcome->object && exchange->lookup.object)
        exchange->cache_status.forward_status = outcome->status;
    if (outcome->object)
        deliver_object(exchange, outcome->object, select_from(exchange, outcome));
    else
        deliver_failure(exchange, outcome->status);
}

/* RFC 5861 section 4, and RFC 9111 section 4.2.4 for an origin that cannot be reached. */
static unsigned tolerated_failures(const struct exchange *exchange)
{
    const struct object *stale = exchange->lookup.object;
    if (!stale)
        return 0;
    const struct request *request = exchange->context.request;
    int64_t allowance = exchange->context.rule->stale_if_unreachable;
    int64_t now = clock_wall();
    /* The origin's stale-if-error replaces the allowance, but the rule's can only add to it. */
    struct freshness unstated = stale->freshness;
    if (unstated.stale_if_error &&
        unstated.stale_if_error == exchange->context.rule->stale_if_error)
        unstated.stale_if_error = DIRECTIVE_ABSENT;
    if (freshness_allows_on_error(&stale->freshness, request, 0, now))
        return FAILURE_ERROR | FAILURE_NO_REPLY;
    return freshness_allows_on_error(&unstated, request, allowance, now) ? FAILURE_NO_REPLY : 0;
}

static bool may_stand_in(const struct exchange *exchange, const struct fill_outcome *outcome)
{
    return failure_kind_of(outcome->status) == FAILURE_ERROR &&
           tolerated_failures(exchange) & (outcome->object ? FAILURE_ERROR : FAILURE_NO_REPLY);
}

static void share_failure(struct exchange *exchange, const struct fill_outcome *outcome)
{
    const struct object *page = outcome->object;
    if (!page || (outcome->is_public_error &&
                  coding_is_accepted(page->coding, exchange->context.request->codings))) {
        answer_from_fill(exchange, outcome);
        return;
    }
    retrieve_note_outcome(exchange, &exchange->handle);
    body_reader_close(&exchange->handle.reader);
    deliver_failure(exchange, outcome->status);
    for (size_t i = 0; i < page->head->fields.count; i++) {
        const struct field *field = &page->head->fields.items[i];
        if (span_equal_nocase(field->name, SPAN("retry-after")) &&
            !exchange->context.request->is_for_peer)
            field_write(&exchange->reply.own_fields, field->name, field->value);
    }
}

/* After a reply of another variant, the request waits again for its own. Otherwise it goes alone.
 */
static void leave_fill(struct exchange *exchange, const struct fill_outcome *outcome)
{
    const struct request *request = exchange->context.request;
    if (!outcome->not_stored && !object_suits(outcome->object, request, exchange->lookup.codings)) {
        struct buffer variant = {0};
        vary_select(buffer_span(&outcome->object->vary), request, &variant);
        exchange->retrieval.variant_hash = vary_hash(buffer_span(&variant));
        buffer_free(&variant);
        exchange->retrieval.waits++;
    } else {
        exchange->retrieval.waits =
            outcome->invites_waiting ? exchange->retrieval.waits + 1 : MAX_WAITS;
    }
    fill_handle_close(&exchange->handle);
    exchange->step = retrieve_look_up;
}

static bool wants_far_range(const struct exchange *exchange, const struct fill_outcome *outcome)
{
    struct object *object = outcome->object;
    if (!object || object->kind != OBJECT_WHOLE || object->size <= FAR_AHEAD || outcome->verbatim ||
        outcome->ignored_range)
        return false;
    struct selection selection = respond_select(exchange->context.request, object);
    return selection.status == 206 && selection.range.start > body_length(object->body) + FAR_AHEAD;
}

static void await_fill(struct exchange *exchange)
{
    const struct fill_outcome *outcome = fill_handle_outcome(&exchange->handle);
    if (!outcome)
        return;
    assert(!exchange->object);
    const struct request *request = exchange->context.request;
    bool is_leader = exchange->handle.is_leader;
    if (may_stand_in(exchange, outcome)) {
        exchange->cache_status.forward_status = outcome->object ? outcome->status : 0;
        exchange->trace = outcome->trace;
        fill_handle_close(&exchange->handle);
        answer_from_cache(exchange);
    } else if (!is_leader && fill_outcome_fails(outcome, request)) {
        share_failure(exchange, outcome);
    } else if (!is_leader &&
               !fill_handle_suits(&exchange->handle, request, exchange->lookup.codings)) {
        leave_fill(exchange, outcome);
    } else if (outcome->retry != RETRY_NOT) {
        retrieve_retry(exchange, outcome->retry);
    } else if (wants_far_range(exchange, outcome)) {
        retrieve_retry(exchange, RETRY_PASS);
    } else {
        answer_from_fill(exchange, outcome);
    }
}

/* ---- The look-up ---- */

/* Two surrogates in a loop would each wait for the other's fill, so such a request never waits. */
static bool may_wait(const struct exchange *exchange)
{
    const struct request *request = exchange->context.request;
    struct field_list list = {.fields = &request->fields, .id = FIELD_CDN_LOOP};
    for (struct span member; field_list_next(&list, &member);)
        if (span_starts_with(member, SPAN(FILL_LOOP_PREFIX)))
            return false;
    return exchange->retrieval.waits < MAX_WAITS;
}

static enum fill_opening open_handle(struct exchange *exchange, bool is_in_background)
{
    bool waits = may_wait(exchange);
    struct fill_order order = {
        .kind = FILL_OBJECT,
        .sharing = is_in_background ? FILL_BACKGROUND
                   : waits && !request_demands_validation(exchange->context.request) ? FILL_SHARED
                                                                                     : FILL_ALONE,
        .may_queue = waits || is_in_background,
        .tolerated = is_in_background ? UINT_MAX : tolerated_failures(exchange),
        .key = &exchange->key,
        .lookup = &exchange->lookup,
        .insists = exchange->retrieval.look_ups >= MAX_LOOK_UPS,
        .wants_whole = exchange->retrieval.wants_whole,
    };
    return fill_handle_open(&exchange->handle, &exchange->context, &order);
}

static enum forward_reason name_miss(enum cache_verdict verdict, const struct object *object,
                                     int64_t now)
{
    if (!object)
        return verdict == CACHE_OTHER_VARIANTS ? FORWARD_VARY_MISS : FORWARD_URI_MISS;
    return freshness_end(&object->freshness) > now ? FORWARD_REQUEST : FORWARD_STALE;
}

/* True if that answers the request or has it wait for a fill. */
static bool act_on_look_up(struct exchange *exchange, enum cache_verdict verdict)
{
    int64_t now = clock_wall();
    enum lookup_action action =
        admit_choose_action(exchange->context.request, exchange->lookup.object, now);
    exchange->cache_status = (struct cache_status){0};
    if (action == ACTION_HIT) {
        answer_from_cache(exchange);
    } else if (action == ACTION_REFUSE) {
        respond_by_itself(exchange, 504, LOOKUP_NOT_CACHED);
    } else if (action == ACTION_HIT_AND_REFRESH) {
        if (open_handle(exchange, true) == FILL_LOOK_AGAIN)
            return false;
        fill_handle_close(&exchange->handle);
        answer_from_cache(exchange);
    } else {
        cache_flush_requests(exchange->service->cache);
        if (verdict == CACHE_ABSENT || (!exchange->lookup.object && !exchange->lookup.variant_hash))
            exchange->lookup.variant_hash = exchange->retrieval.variant_hash;
        enum fill_opening opening = open_handle(exchange, false);
        if (opening == FILL_PAUSED)
            answer_from_cache(exchange);
        if (opening != FILL_OPENED)
            return opening == FILL_PAUSED;
        exchange->cache_status.forward_reason = name_miss(verdict, exchange->lookup.object, now);
        exchange->step = await_fill;
    }
    return true;
}

void retrieve_look_up(struct exchange *exchange)
{
    struct cache *cache = exchange->service->cache;
    enum cache_verdict verdict;
    do {
        verdict = cache_look_up(cache, &exchange->lookup, &exchange->key, exchange->context.request,
                                exchange->context.wake);
        if (verdict == CACHE_LOADING)
            return;
        if (exchange->retrieval.look_ups++ == 0)
            cache_count_request(cache, exchange->key.hash, exchange->lookup.variant_hash);
    } while (!act_on_look_up(exchange, verdict));
}
