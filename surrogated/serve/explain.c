/*
 * Tells how a request would be served, by the very steps that a client's takes, and counts nothing.
 * A trial also asks the origin, and judges its reply without storing it.
 */
#include "surrogated/serve/exchange_private.h"

#include <inttypes.h>

/* Header fields need not be UTF-8, and JSON must be. */
static json_t *in_ascii(struct span text)
{
    struct buffer ascii = {0};
    for (size_t i = 0; i < text.length; i++)
        if (text.data[i] & 0x80)
            buffer_format(&ascii, "%%%02X", (unsigned char)text.data[i]);
        else
            buffer_append(&ascii, &text.data[i], 1);
    json_t *value = json_string(buffer_span(&ascii).data);
    buffer_free(&ascii);
    return value;
}

static void tell(struct exchange *exchange, const char *name, json_t *value)
{
    json_object_set_new(exchange->explanation, name, value);
}

static void conclude(struct exchange *exchange, const char *outcome, enum source source,
                     json_t *reason)
{
    tell(exchange, "outcome", json_string(outcome));
    tell(exchange, "source", json_string(source_names[source]));
    tell(exchange, "reason", reason);
    exchange->step = NULL;
}

/* ---- A trial ---- */

static json_t *list_telling_fields(const struct response *head)
{
    static const char *const telling[] = {
        "Cache-Control", "CDN-Cache-Control",

        "Expires",       "ETag",
        "Last-Modified", "Vary",
        "Age",
    };
    json_t *lines = json_array();
    for (size_t i = 0; i < head->fields.count; i++) {
        const struct field *field = &head->fields.items[i];
        for (size_t j = 0; j < COUNT_OF(telling); j++) {
            if (!span_equal_nocase(field->name, span_of(telling[j])))
                continue;
            char *line = memory_format("%s: %.*s", telling[j], SPAN_ARGS(field->value));
            json_array_append_new(lines, in_ascii(span_of(line)));
            free(line);
        }
    }
    return lines;
}

static void await_trial(struct exchange *exchange)
{
    const struct fill_outcome *outcome = fill_handle_outcome(&exchange->handle);
    if (!outcome)
        return;
    const struct object *object = outcome->object;
    json_t *trial = json_pack("{ss*}", "not_stored", outcome->not_stored);
    if (object) {
        int64_t fresh_for = object->freshness.lifetime - object->freshness.initial_age;
        json_object_update_new(trial,
                               json_pack("{si sI so}", "status", outcome->status, "fresh_seconds",
                                         (json_int_t)MAX(fresh_for, 0) / SECOND, "headers",
                                         list_telling_fields(object->head)));
    }
    tell(exchange, "trial", trial);
    exchange->step = NULL;
}

static void begin_trial(struct exchange *exchange)
{
    struct fill_order order = {.kind = FILL_TRIAL, .key = &exchange->key};
    fill_handle_open(&exchange->handle, &exchange->context, &order);
    exchange->step = await_trial;
}

/* ---- A look-up ---- */

static json_t *describe_copy(const struct cache_lookup *lookup, int64_t now)
{
    const struct object *object = lookup->object;
    return json_pack("{ss si sI sb sI sI}", "partition", lookup->is_static ? "static" : "dynamic",
                     "status", object->head->status, "size", (json_int_t)object_length(object),
                     "sliced", object->kind == OBJECT_SLICED, "age_seconds",
                     (json_int_t)MAX(freshness_age(&object->freshness, now), 0) / SECOND,
                     "fresh_seconds",
                     (json_int_t)MAX(freshness_end(&object->freshness) - now, 0) / SECOND);
}

static json_t *why_absent(enum cache_verdict verdict, const struct fill_forecast *forecast)
{
    if (forecast->not_stored)
        return json_sprintf("The last reply, %" PRId64 " s ago, was not stored: %s.",
                            forecast->not_stored_age / SECOND, forecast->not_stored);
    return json_string(verdict == CACHE_OTHER_VARIANTS
                           ? "Only other variants are here: the reply varies by request headers."
                           : "No client has asked for it here, or it was purged or evicted.");
}

static const char *why_checked(const struct exchange *exchange, int64_t now)
{
    if (freshness_end(&exchange->lookup.object->freshness) <= now)
        return "The copy is stale, so the origin is asked whether it still holds.";
    return exchange->context.request->lacks_lease
               ? "The site is strong, and this surrogate may have missed a purge."
               : "The request's Cache-Control does not accept the copy.";
}

static void explain_fill(struct exchange *exchange, enum cache_verdict verdict, int64_t now)
{
    struct fill_forecast forecast =
        fills_forecast(&exchange->context, &exchange->key, &exchange->lookup);
    enum source source = forecast.source;
    if (source == SOURCE_PEER)
        tell(exchange, "peer", json_string(forecast.peer));
    if (verdict == CACHE_OTHER_VARIANTS) {
        struct buffer names = {0};
        cache_list_varying(exchange->service->cache, exchange->key.hash, &names);
        tell(exchange, "varies_by", in_ascii(buffer_span(&names)));
        buffer_free(&names);
    }
    if (exchange->lookup.object)
        conclude(exchange, "revalidate", source, json_string(why_checked(exchange, now)));
    else
        conclude(exchange, "miss", source, why_absent(verdict, &forecast));
}

static const char *why_hit(const struct cache_lookup *lookup)
{
    if (lookup->object->kind == OBJECT_SLICED)
        return "It is kept in slices, and those that are missing are fetched.";
    return lookup->is_static ? "The controller has pushed it here."
                             : "It is cached here, and fresh enough.";
}

static void look_up(struct exchange *exchange)
{
    struct cache_lookup *lookup = &exchange->lookup;
    enum cache_verdict verdict = cache_look_up(exchange->service->cache, lookup, &exchange->key,
                                               exchange->context.request, exchange->context.wake);
    if (verdict == CACHE_LOADING)
        return;
    int64_t now = clock_wall();
    enum source partition = lookup->is_static ? SOURCE_STATIC : SOURCE_DYNAMIC;
    if (lookup->object)
        tell(exchange, "copy", describe_copy(lookup, now));
    switch (client_choose_action(exchange, now)) {
    case ACTION_HIT:
        conclude(exchange, "hit", partition, json_string(why_hit(lookup)));
        break;
    case ACTION_HIT_AND_REFRESH:
        conclude(exchange, "stale", partition,
                 json_string("The stale copy is served while it is revalidated."));
        break;
    case ACTION_REFUSE:
        conclude(exchange, "refused", SOURCE_NONE, json_string("504: " CLIENT_NOT_CACHED));
        break;
    case ACTION_FILL:
        explain_fill(exchange, verdict, now);
    }
}

/* ---- The beginning ---- */

static void explain_refusal(struct exchange *exchange)
{
    struct piece text;
    exchange_peek(exchange, &text);
    conclude(exchange, "refused", SOURCE_NONE,
             json_sprintf("%d: %.*s", exchange->reply.status, (int)text.length - 1, text.data));
}

void explain_begin(struct exchange *exchange)
{
    exchange->explanation = json_object();
    if (!admit_find_site(exchange)) {
        explain_refusal(exchange);
        return;
    }
    const struct request_context *context = &exchange->context;
    tell(exchange, "site", json_string(context->site->site.name));
    tell(exchange, "key", in_ascii(key_target(&exchange->key)));
    if (context->rule->prefix)
        tell(exchange, "rule", in_ascii(span_of(context->rule->prefix)));
    if (!admit_past_guards(exchange))
        explain_refusal(exchange);
    else if (admit_why_bypassed(context))
        conclude(exchange, "bypass", SOURCE_ORIGIN, json_string(admit_why_bypassed(context)));
    else
        exchange->step = exchange->info.port == PORT_TRIAL ? begin_trial : look_up;
}

json_t *exchange_explanation(struct exchange *exchange)
{
    return exchange_reply(exchange) ? exchange->explanation : NULL;
}
