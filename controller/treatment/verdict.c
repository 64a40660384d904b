#include "controller/treatment/verdict.h"

#include <inttypes.h>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/match/target.h"
#include "common/plan/plan_wording.h"
#include "common/plan/signature.h"
#include "controller/treatment/treatment.h"

struct verdict {
    struct treatment treatment;
    const struct site *site;
    const struct request_facts *facts; /* the treatment's */
    struct span typed_host;
    struct span path_token;
    json_t *view;
};

static void tell(const struct verdict *verdict, const char *name, json_t *value)
{
    json_object_set_new(verdict->view, name, value);
}

/* Takes over the text, and tells nothing if that is empty. */
static void tell_text(const struct verdict *verdict, const char *name, struct buffer *text)
{
    if (text->length)
        tell(verdict, name, json_string(text->data));
    buffer_free(text);
}

static void note(const struct verdict *verdict, bool applies, const char *text)
{
    if (applies)
        json_array_append_new(json_object_get(verdict->view, "notes"), json_string(text));
}

/* A `status` of 0 is not known. It yields true, for the step that has ended the request. */
static bool conclude(const struct verdict *verdict, const char *outcome, int64_t status,
                     json_t *summary)
{
    tell(verdict, "outcome", json_string(outcome));
    tell(verdict, "summary", summary);
    if (status)
        tell(verdict, "status", json_integer(status));
    return true;
}

static bool has_header(const struct request_facts *facts, const char *name)
{
    return facts_next_header(&(struct facts_cursor){.facts = facts}, name, &(struct span){0});
}

static bool is_get_or_head(const struct request_facts *facts)
{
    return span_equal(facts->method, SPAN("GET")) || span_equal(facts->method, SPAN("HEAD"));
}

/* ---- The rules ---- */

static void tell_rules(const struct verdict *verdict, const struct plan *plan,
                       const struct request_facts *facts)
{
    const struct site *site = verdict->site;
    tell(verdict, "rules", plan_list_rules(plan, site));
    if (plan->rule->prefix)
        tell(verdict, "rule", json_string(plan->rule->prefix));
    struct buffer text = {0};
    plan_describe_ambiguity(&text, plan, site, facts);
    tell_text(verdict, "ambiguity", &text);
    bool reads_address = false;
    for (size_t i = 0; i < site->rule_count; i++)
        reads_address |=
            site->rules[i].condition.clients.count || site->rules[i].exception.clients.count;
    note(verdict, reads_address && !facts->client,
         "The site looks at the client's address, and no client was given.");
    note(verdict, site->uses_country && !facts->country,
         "The site looks at the client's country, which only a surrogate can look up. It was taken "
         "as " COUNTRY_UNKNOWN ".");
}

/* ---- The surrogates' own answers, in the order of surrogated/serve/guards.c ---- */

static bool redirect(const struct verdict *verdict, int64_t status, struct span location)
{
    tell(verdict, "location", json_stringn(location.data, location.length));
    return conclude(
        verdict, "redirect", status,
        json_sprintf("It is redirected with %" PRId64 " to %.*s", status, SPAN_ARGS(location)));
}

/* The treatment has gone on to the request over HTTPS, which is not the one that was asked about.
 */
static void send_to_https(const struct verdict *verdict, const struct request_facts *facts)
{
    struct plan plan = {0};
    plan_make(&plan, verdict->site, facts, PLAN_CLIENT);
    tell_rules(verdict, &plan, facts);
    plan_free(&plan);
    struct buffer url = {0};
    buffer_format(&url, "https://%.*s%.*s%.*s", SPAN_ARGS(verdict->typed_host),
                  SPAN_ARGS(verdict->path_token), SPAN_ARGS(facts->target));
    redirect(verdict, is_get_or_head(facts) ? 301 : 308, buffer_span(&url));
    note(verdict, true,
         "The site has redirect_https. Try the https:// URL to see what happens there.");
    buffer_free(&url);
}

static bool routes(const struct verdict *verdict)
{
    const char *host = verdict->site->routing_host;
    return host && span_equal(verdict->typed_host, span_of(host)) &&
           !target_is_acme_challenge(verdict->facts->target) &&
           conclude(verdict, "redirect", is_get_or_head(verdict->facts) ? 302 : 307,
                    json_string("It is for the routing host, so it is redirected to the surrogate "
                                "that suits the client."));
}

static bool denies(const struct verdict *verdict)
{
    const struct plan *plan = &verdict->treatment.plan;
    int64_t status = plan->rule->deny;
    if (verdict->treatment.fate == FATE_DENIED)
        return conclude(verdict, "refused", status,
                        json_sprintf("It is denied with %" PRId64 ".", status));
    if (verdict->treatment.fate == FATE_AMBIGUOUS)
        return conclude(verdict, "refused", 400,
                        json_sprintf("It is refused with 400. %s", plan->fault));
    note(verdict, plan->rule->rate_limits.count,
         "A rate limit applies. A client that is past it gets 429.");
    return false;
}

static bool answers_preflight(const struct verdict *verdict)
{
    const struct request_facts *facts = verdict->facts;
    return verdict->treatment.plan.rule->cors.origins.count &&
           span_equal(facts->method, SPAN("OPTIONS")) && has_header(facts, "Origin") &&
           has_header(facts, "Access-Control-Request-Method") &&
           conclude(verdict, "response", 0,
                    json_string("It is a CORS preflight, which the surrogates answer by the site's "
                                "cors: with 204 if that allows it, and otherwise with 403."));
}

static bool lacks_credentials(const struct verdict *verdict)
{
    unsigned needed = verdict->treatment.credentials;
    enum signature_verdict signature =
        needed & CREDENTIAL_SIGNATURE
            ? signature_check_request(&verdict->treatment.plan.rule->signing_keys, verdict->facts,
                                      verdict->path_token, clock_wall())
            : SIGNATURE_VALID;
    if (signature != SIGNATURE_VALID)
        return conclude(verdict, "refused", 403,
                        json_sprintf("It is refused with 403, because %s.",
                                     signature == SIGNATURE_EXPIRED
                                         ? "its signature has expired"
                                         : "it lacks a valid signature"));
    if (needed & CREDENTIAL_PASSWORD && !has_header(verdict->facts, "Authorization"))
        return conclude(
            verdict, "refused", 401,
            json_string("It is refused with 401, because it needs a user name and a password."));
    note(verdict, needed & CREDENTIAL_PASSWORD,
         "The password was taken as right, and not checked.");
    return false;
}

static bool answers(const struct verdict *verdict)
{
    const struct rule *rule = verdict->treatment.plan.rule;
    if (verdict->treatment.fate == FATE_REDIRECTED)
        return redirect(verdict, rule->redirect_status, buffer_span(&verdict->treatment.target));
    return verdict->treatment.fate == FATE_ANSWERED &&
           conclude(verdict, "response", rule->respond.status,
                    json_sprintf("It gets a fixed response with the status %" PRId64 ".",
                                 (int64_t)rule->respond.status));
}

/* ---- The cache and the origin ---- */

static bool has_bypass_cookie(const struct rule *rule, const struct request_facts *facts)
{
    struct facts_cursor cursor = {.facts = facts};
    for (struct span name, value; facts_next_cookie(&cursor, &name, &value);)
        if (words_match(&rule->bypass_cookies, name))
            return true;
    return false;
}

/* NULL if it goes through the cache. */
static const char *why_bypassed(const struct verdict *verdict)
{
    const struct request_facts *facts = verdict->facts;
    const struct plan *plan = &verdict->treatment.plan;
    if (!is_get_or_head(facts))
        return "only GET and HEAD are cached";
    if (plan->rule->bypass)
        return "bypass is set for it";
    if (has_header(facts, "If-Match") || has_header(facts, "If-Unmodified-Since"))
        return "it has a condition that only the origin can judge";
    if (plan->is_ambiguous)
        return "its path can be read in more than one way";
    if (has_bypass_cookie(plan->rule, facts))
        return "it has one of the bypass_cookies";
    return span_starts_with(facts->target, SPAN(TARGET_ACME_PREFIX)) ? "it is an ACME challenge"
                                                                     : NULL;
}

static json_t *say_how_long(const struct rule *rule)
{
    if (rule->force_ttl)
        return json_sprintf("It is cached for %s, whatever TTL the origin gives.",
                            units_format_time(rule->force_ttl).text);
    if (rule->default_ttl)
        return json_sprintf(
            "It is cached for as long as the origin says, or for %s if the origin gives no TTL.",
            units_format_time(rule->default_ttl).text);
    return json_string("It is cached for as long as the origin's headers allow.");
}

static void fetch(const struct verdict *verdict)
{
    const struct plan *plan = &verdict->treatment.plan;
    const char *why = why_bypassed(verdict);
    struct request_facts facts = *verdict->facts;
    struct span key = buffer_span(&verdict->treatment.key);
    struct buffer text = {0};
    if (why) {
        conclude(verdict, "bypass", 0,
                 json_sprintf("It goes to the origin and is not cached, because %s.", why));
    } else {
        conclude(verdict, "cache", 0, say_how_long(plan->rule));
        tell(verdict, "key", json_stringn(key.data, key.length));
        plan_describe_variant(&text, plan, verdict->site, &facts);
        tell_text(verdict, "variant", &text);
        note(verdict, !verdict->site->store_on_miss,
             "The site has store_on_miss off, so only what is pushed or pinned is cached.");
        note(verdict, !plan->rule->basic_auth.count && has_header(&facts, "Authorization"),
             "The request has credentials, so the response is stored only if the origin allows "
             "that.");
        facts.target = key;
    }
    tell(verdict, "pool", json_string(plan->pool->name ? plan->pool->name : POOL_DEFAULT));
    plan_write_target(plan, &facts, plan->pool->origins.items, &text);
    tell_text(verdict, "origin_target", &text);
}

json_t *verdict_make(struct listed_site *listed, const struct request_facts *facts,
                     struct span typed_host)
{
    struct request_facts asked = *facts;
    struct verdict verdict = {
        .site = &listed->site,
        .facts = &verdict.treatment.facts,
        .typed_host = typed_host,
        .path_token = listed->site.has_signed_paths ? signature_cut_token(&asked.target) : SPAN(""),
        .view = json_pack("{s[]}", "notes"),
    };
    verdict.treatment = (struct treatment){.listed = listed, .facts = asked, .is_supposed = true};
    treatment_decide(&verdict.treatment, NULL, 0);
    if (verdict.treatment.is_upgraded) {
        send_to_https(&verdict, &asked);
    } else {
        tell_rules(&verdict, &verdict.treatment.plan, &asked);
        if (!routes(&verdict) && !denies(&verdict) && !answers_preflight(&verdict) &&
            !lacks_credentials(&verdict) && !answers(&verdict))
            fetch(&verdict);
    }
    treatment_free(&verdict.treatment);
    return verdict.view;
}
