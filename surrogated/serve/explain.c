#include "surrogated/serve/explain.h"

#include <inttypes.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/plan/plan_wording.h"
#include "surrogated/routing/geo.h"
#include "surrogated/serve/admit.h"

struct explanation {
    const struct service *service;
    void (*step)(struct explanation *explanation); /* NULL once the answer is ready */
    struct request_context context;
    struct key key;
    struct cache_lookup lookup;
    struct fill_handle handle; /* of a trial */
    json_t *answer;
};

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

static void tell(struct explanation *explanation, const char *name, json_t *value)
{
    json_object_set_new(explanation->answer, name, value);
}

static void conclude(struct explanation *explanation, const char *outcome, enum source source,
                     json_t *reason)
{
    tell(explanation, "outcome", json_string(outcome));
    tell(explanation, "source", json_string(source_names[source]));
    tell(explanation, "reason", reason);
    explanation->step = NULL;
}

/* ---- A trial ---- */

static json_t *list_telling_fields(const struct response *head)
{
    static const char *const telling[] = {
        "Cache-Control", "CDN-Cache-Control", "Expires", "ETag", "Last-Modified", "Vary", "Age"};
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

static void await_trial(struct explanation *explanation)
{
    const struct fill_outcome *outcome = fill_handle_outcome(&explanation->handle);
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
    tell(explanation, "trial", trial);
    explanation->step = NULL;
}

static void begin_trial(struct explanation *explanation)
{
    struct fill_order order = {.kind = FILL_TRIAL, .key = &explanation->key};
    fill_handle_open(&explanation->handle, &explanation->context, &order);
    explanation->step = await_trial;
    await_trial(explanation);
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

static const char *why_checked(const struct explanation *explanation, int64_t now)
{
    if (freshness_end(&explanation->lookup.object->freshness) <= now)
        return "The copy is stale, so the origin is asked whether it still holds.";
    return explanation->context.request->lacks_lease
               ? "The site is strong, and this surrogate may have missed a purge."
               : "The request's Cache-Control does not accept the copy.";
}

static void explain_fill(struct explanation *explanation, enum cache_verdict verdict, int64_t now)
{
    struct fill_forecast forecast =
        fills_forecast(&explanation->context, &explanation->key, &explanation->lookup);
    enum source source = forecast.source;
    if (source == SOURCE_PEER)
        tell(explanation, "peer", json_string(forecast.peer));
    if (verdict == CACHE_OTHER_VARIANTS) {
        struct buffer names = {0};
        cache_list_varying(explanation->service->cache, explanation->key.hash, &names);
        tell(explanation, "varies_by", in_ascii(buffer_span(&names)));
        buffer_free(&names);
    }
    if (explanation->lookup.object)
        conclude(explanation, "revalidate", source, json_string(why_checked(explanation, now)));
    else
        conclude(explanation, "miss", source, why_absent(verdict, &forecast));
}

static const char *why_hit(const struct cache_lookup *lookup)
{
    assert(lookup->object);
    if (lookup->object->kind == OBJECT_SLICED)
        return "It is kept in slices, and those that are missing are fetched.";
    return lookup->is_static ? "The controller has pushed it here."
                             : "It is cached here, and fresh enough.";
}

static void look_up(struct explanation *explanation)
{
    struct cache_lookup *lookup = &explanation->lookup;
    enum cache_verdict verdict =
        cache_look_up(explanation->service->cache, lookup, &explanation->key,
                      explanation->context.request, explanation->context.wake);
    if (verdict == CACHE_LOADING)
        return;
    int64_t now = clock_wall();
    enum source partition = lookup->is_static ? SOURCE_STATIC : SOURCE_DYNAMIC;
    if (lookup->object)
        tell(explanation, "copy", describe_copy(lookup, now));
    switch (admit_choose_action(explanation->context.request, lookup->object, now)) {
    case ACTION_HIT:
        conclude(explanation, "hit", partition, json_string(why_hit(lookup)));
        break;
    case ACTION_HIT_AND_REFRESH:
        conclude(explanation, "stale", partition,
                 json_string("The stale copy is served while it is revalidated."));
        break;
    case ACTION_REFUSE:
        conclude(explanation, "refused", SOURCE_NONE, json_string("504: " LOOKUP_NOT_CACHED));
        break;
    case ACTION_FILL:
        explain_fill(explanation, verdict, now);
    }
}

/* ---- The plan ---- */

/* Takes over the text, and tells nothing if that is empty. */
static void tell_text(struct explanation *explanation, const char *name, struct buffer *text)
{
    if (text->length)
        tell(explanation, name, json_string(text->data));
    buffer_free(text);
}

static struct request_facts facts_of(const struct request_context *context)
{
    struct request_facts facts = request_facts(context->request);
    facts.host = admit_site_host(context);
    return facts;
}

static bool reads_client(const struct site *site)
{
    for (size_t i = 0; i < site->rule_count; i++)
        if (site->rules[i].condition.clients.count || site->rules[i].exception.clients.count)
            return true;
    return site->uses_country;
}

static void add_note(json_t *notes, bool applies, const char *text)
{
    if (applies)
        json_array_append_new(notes, json_string(text));
}

/* Where a real request could fare otherwise. */
static json_t *list_notes(const struct explanation *explanation)
{
    const struct request_context *context = &explanation->context;
    const struct request *request = context->request;
    const struct site *site = &context->site->site;
    json_t *notes = json_array();
    add_note(notes, !request->client.length && reads_client(site),
             "The site looks at the client's address or country, and no client was given.");
    add_note(notes,
             request->client.length && site->uses_country &&
                 !geo_has_countries(config_now(explanation->service->configs)->geo),
             "The surrogate has no --geoip with countries, so the country is " COUNTRY_UNKNOWN ".");
    add_note(notes, context->rule->rate_limits.count,
             "A rate limit applies. Whether this client is past it was not checked.");
    add_note(notes,
             context->rule->basic_auth.count && fields_has(&request->fields, FIELD_AUTHORIZATION),
             "The password was taken as right, and not checked.");
    return notes;
}

static void tell_rules(struct explanation *explanation)
{
    const struct request_context *context = &explanation->context;
    const struct site *site = &context->site->site;
    const struct plan *plan = &context->request->plan;
    struct request_facts facts = facts_of(context);
    struct buffer text = {0};
    tell(explanation, "rules", plan_list_rules(plan, site));
    tell(explanation, "notes", list_notes(explanation));
    if (site->uses_country && facts.client)
        tell(explanation, "country", json_string(facts_country(&facts)));
    plan_describe_ambiguity(&text, plan, site, &facts);
    tell_text(explanation, "ambiguity", &text);
}

/* What a fetch from the origin would be, whether or not one is needed now. */
static void tell_fetch(struct explanation *explanation, bool is_passed)
{
    const struct request_context *context = &explanation->context;
    const struct plan *plan = &context->request->plan;
    struct request_facts facts = facts_of(context);
    struct buffer text = {0};
    if (!is_passed)
        plan_describe_variant(&text, plan, &context->site->site, &facts);
    tell_text(explanation, "variant", &text);
    if (!is_passed && !request_is_signed(context->request))
        facts.target = key_target(&explanation->key);
    plan_write_target(plan, &facts, plan->pool->origins.items, &text);
    tell(explanation, "pool", json_string(plan->pool->name ? plan->pool->name : POOL_DEFAULT));
    tell(explanation, "origin_target", in_ascii(buffer_span(&text)));
    buffer_free(&text);
}

/* The outcome is "refused" for all of these, since a released controller knows no other. */
static void tell_own_answer(struct explanation *explanation, const struct own_answer *own)
{
    struct span fields = buffer_span(&own->fields);
    bool is_redirect = span_starts_with(fields, SPAN("Location: "));
    tell(explanation, "status", json_integer(own->status));
    if (is_redirect) {
        fields = span_skip(fields, strlen("Location: "));
        tell(explanation, "location", in_ascii(span_cut(&fields, '\r')));
    }
    if (is_redirect || own->kind == ANSWER_FIXED || own->status < 400)
        tell(explanation, "own_answer", json_string(is_redirect ? "redirect" : "response"));
    conclude(explanation, "refused", SOURCE_NONE, json_sprintf("%d: %s", own->status, own->text));
}

/* ---- The beginning ---- */

/* False if the surrogate would answer by itself. */
static bool admit(struct explanation *explanation, struct own_answer *own)
{
    struct request_context *context = &explanation->context;
    if (!admit_find_site(explanation->service, context, &explanation->key, own))
        return false;
    tell(explanation, "site", json_string(context->site->site.name));
    tell(explanation, "key", in_ascii(key_target(&explanation->key)));
    if (context->rule->prefix)
        tell(explanation, "rule", in_ascii(span_of(context->rule->prefix)));
    tell_rules(explanation);
    /* It does not check a password, which would let anyone who may ask try them. */
    bool has_password = fields_has(&context->request->fields, FIELD_AUTHORIZATION);
    return admit_past_guards(explanation->service, context, own) &&
           (!context->rule->basic_auth.count ||
            admit_by_password(context, has_password ? PASSWORD_RIGHT : PASSWORD_WRONG, own)) &&
           admit_past_answers(explanation->service, context, own);
}

static void go_on(struct explanation *explanation)
{
    const char *why = request_is_get_or_head(explanation->context.request)
                          ? admit_why_bypassed(&explanation->context)
                          : "Only GET and HEAD are answered from the cache.";
    tell_fetch(explanation, why != NULL);
    if (why)
        conclude(explanation, "bypass", SOURCE_ORIGIN, json_string(why));
}

struct explanation *explanation_start(const struct service *service, struct request *request,
                                      bool is_trial, struct task *wake)
{
    struct explanation *explanation = memory_allocate(sizeof *explanation);
    *explanation = (struct explanation){
        .service = service,
        .step = is_trial ? begin_trial : look_up,
        .context = {.fills = service->fills,
                    .request = request,
                    .wake = wake,
                    .is_explained = true},
        .answer = json_object(),
    };
    struct own_answer own = {0};
    if (admit(explanation, &own))
        go_on(explanation);
    else
        tell_own_answer(explanation, &own);
    buffer_free(&own.fields);
    return explanation;
}

json_t *explanation_poll(struct explanation *explanation)
{
    if (explanation->step)
        explanation->step(explanation);
    return explanation->step ? NULL : explanation->answer;
}

void explanation_close(struct explanation *explanation)
{
    json_decref(explanation->answer);
    fill_handle_close(&explanation->handle);
    cache_lookup_clear(&explanation->lookup);
    key_free(&explanation->key);
    site_view_release(explanation->context.view);
    request_release(explanation->context.request);
    free(explanation);
}
