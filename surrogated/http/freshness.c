#include "surrogated/http/freshness.h"

#include <sys/param.h>

#include "common/base/clock.h"
#include "surrogated/http/date.h"

#define LONGEST_HEURISTIC DAY

/* So that not every request for a page of a single-page application asks the origin in vain. */
#define TTL_BEFORE_FALLBACK (10 * SECOND)

static int64_t date_of(const struct response *response, int64_t received)
{
    int64_t date;
    return date_parse(fields_get(&response->fields, FIELD_DATE), received, &date) ? date : received;
}

int64_t freshness_stated_age(const struct response *response, int64_t requested, int64_t received)
{
    int64_t stated = 0;
    struct span first;
    struct field_list ages = {.fields = &response->fields, .id = FIELD_AGE};
    if (field_list_next(&ages, &first) && !cache_control_seconds(first, &stated))
        stated = 0; /* section 5.1: an invalid Age is ignored */
    return stated + MAX(0, received - requested);
}

int64_t freshness_initial_age(const struct response *response, int64_t requested, int64_t received)
{
    /* Date drops the fraction of its second, which must not count as age. */
    int64_t apparent = received - received % SECOND - date_of(response, received);
    return MAX(apparent, freshness_stated_age(response, requested, received));
}

/* RFC 9110 section 15.1. */
static bool is_heuristically_cacheable(int status)
{
    return status == 200 || status == 203 || status == 204 || status == 300 || status == 301 ||
           status == 308 || status == 404 || status == 405 || status == 410 || status == 414 ||
           status == 501;
}

static bool states_lifetime(const struct response *response, const struct cache_control *control)
{
    return control->s_maxage != DIRECTIVE_ABSENT || control->max_age != DIRECTIVE_ABSENT ||
           (fields_has(&response->fields, FIELD_EXPIRES) && !control->is_targeted);
}

bool freshness_is_explicit(const struct response *response)
{
    struct cache_control control = cache_control_of_reply(&response->fields);
    return states_lifetime(response, &control);
}

/* A class leaves out the errors that one client's own request can cause, such as 400 and 403. */
static int64_t ttl_by_status(const struct plan *plan, int status)
{
    const struct status_value *entry = rule_find_status(&plan->rule->status_ttl, status);
    if (entry && (entry->name[1] != 'x' || status / 100 != 4 || status == 451 ||
                  is_heuristically_cacheable(status)))
        return entry->ttl;
    return plan_falls_back(plan, status) ? TTL_BEFORE_FALLBACK : -1;
}

/* Section 4.2.1, and 4.2.2 for a reply that states none. */
static int64_t lifetime_of(const struct response *response, const struct cache_control *control,
                           int64_t received, const struct plan *plan)
{
    const struct fields *fields = &response->fields;
    int64_t time;
    if (control->no_cache)
        return 0;
    if (control->s_maxage != DIRECTIVE_ABSENT)
        return control->s_maxage;
    if (control->max_age != DIRECTIVE_ABSENT)
        return control->max_age;
    if (states_lifetime(response, control)) {
        bool valid = fields_count(fields, FIELD_EXPIRES) == 1 &&
                     date_parse(fields_get(fields, FIELD_EXPIRES), received, &time);
        return valid ? MAX(0, time - date_of(response, received)) : 0;
    }
    if ((time = ttl_by_status(plan, response->status)) >= 0)
        return time;
    if (!is_heuristically_cacheable(response->status) && !control->is_public)
        return 0;
    if (plan->rule->default_ttl && response->status < 400)
        return plan->rule->default_ttl;
    if (!date_parse(fields_get(fields, FIELD_LAST_MODIFIED), received, &time))
        return 0;
    int64_t unchanged_for = MAX(0, date_of(response, received) - time);
    return MIN(unchanged_for / 10, LONGEST_HEURISTIC);
}

/* Whoever overrules the origin's lifetime and sets one of these means them to count. */
static void allow_stale(struct cache_control *control, const struct rule *rule, bool is_forced)
{
    if (rule->stale_while_revalidate && control->stale_while_revalidate == DIRECTIVE_ABSENT)
        control->stale_while_revalidate = rule->stale_while_revalidate;
    if (rule->stale_if_error && control->stale_if_error == DIRECTIVE_ABSENT)
        control->stale_if_error = rule->stale_if_error;
    if (is_forced && (rule->stale_while_revalidate || rule->stale_if_error))
        control->no_cache = control->must_revalidate = false;
}

struct freshness freshness_of(const struct response *response, int64_t received,
                              int64_t initial_age, const struct plan *plan)
{
    const struct rule *rule = plan->rule;
    struct cache_control control = cache_control_of_reply(&response->fields);
    bool is_forced =
        rule->force_ttl && response->status < 400 && is_heuristically_cacheable(response->status);
    if (response->status < 400)
        allow_stale(&control, rule, is_forced);
    return (struct freshness){
        .received = received + clock_setback(),
        .initial_age = initial_age,
        .lifetime = is_forced ? rule->force_ttl : lifetime_of(response, &control, received, plan),
        /* s-maxage forbids stale use only where the origin does not itself allow some. */
        .never_stale = control.no_cache || control.must_revalidate ||
                       (control.s_maxage != DIRECTIVE_ABSENT &&
                        control.stale_while_revalidate == DIRECTIVE_ABSENT &&
                        control.stale_if_error == DIRECTIVE_ABSENT),
        .stale_while_revalidate = control.stale_while_revalidate,
        .stale_if_error = control.stale_if_error,
    };
}

struct freshness freshness_as_sent(const struct freshness *freshness, int64_t delay)
{
    struct freshness as_sent = *freshness;
    as_sent.initial_age = MAX(0, as_sent.initial_age - delay);
    return as_sent;
}

int64_t freshness_age(const struct freshness *freshness, int64_t now)
{
    return freshness->initial_age + MAX(0, now + clock_setback() - freshness->received);
}

int64_t freshness_arrival(const struct freshness *freshness)
{
    return freshness->received - clock_setback();
}

int64_t freshness_end(const struct freshness *freshness)
{
    return freshness_arrival(freshness) - freshness->initial_age + freshness->lifetime;
}

void freshness_expire(struct freshness *freshness, int64_t time)
{
    freshness->lifetime = MIN(freshness->lifetime, freshness_age(freshness, time));
}

/* Whether it meets the request's wishes, and has been stale for less than `allowance`. */
static bool is_usable(const struct freshness *freshness, const struct request *request,
                      int64_t allowance, int64_t now)
{
    const struct cache_control *wishes = &request->cache_control;
    int64_t age = freshness_age(freshness, now);
    int64_t left = freshness->lifetime - age;
    bool is_age_unknown = freshness->received > now + clock_setback() + MINUTE;
    if (is_age_unknown || request_demands_validation(request) ||
        (wishes->max_age != DIRECTIVE_ABSENT && age > wishes->max_age) ||
        (wishes->min_fresh != DIRECTIVE_ABSENT && left < wishes->min_fresh))
        return false;
    return left > 0 || (!freshness->never_stale && -left < allowance);
}

bool freshness_satisfies(const struct freshness *freshness, const struct request *request,
                         int64_t now)
{
    return is_usable(freshness, request, request->cache_control.max_stale, now);
}

bool freshness_allows_while_revalidating(const struct freshness *freshness,
                                         const struct request *request, int64_t now)
{
    return request->cache_control.max_age == DIRECTIVE_ABSENT &&
           is_usable(freshness, request, freshness->stale_while_revalidate, now);
}

bool freshness_allows_on_error(const struct freshness *freshness, const struct request *request,
                               int64_t allowance, int64_t now)
{
    int64_t stated = MAX(freshness->stale_if_error, request->cache_control.stale_if_error);
    if (stated == DIRECTIVE_ABSENT || request->lacks_lease)
        return is_usable(freshness, request, allowance, now);
    /* "Regardless of other freshness information": a reload gets it too. */
    return !freshness->never_stale && now - freshness_end(freshness) < stated;
}

/* Those that RFC 9110 defines, whose rules for caching we therefore know. */
static bool is_understood(int status)
{
    return (status >= 200 && status <= 205) || (status >= 300 && status <= 303) || status == 307 ||
           status == 308 || (status >= 400 && status <= 417) || status == 421 || status == 422 ||
           status == 426 || (status >= 500 && status <= 505);
}

/* These answer one request, and say nothing of the next. For the last four, see RFC 6585. */
static bool is_storable_status(int status)
{
    return status >= 200 && status <= 599 && status != 206 && status != 304 && status != 412 &&
           status != 416 && status != 428 && status != 429 && status != 431 && status != 511;
}

const char *freshness_why_not_storable(const struct request *request,
                                       const struct response *response,
                                       const struct freshness *freshness)
{
    const struct fields *fields = &response->fields;
    struct cache_control control = cache_control_of_reply(fields);
    if (control.must_understand && !is_understood(response->status))
        return "it is marked must-understand, and its status is unknown";
    if (control.no_store && !control.must_understand)
        return "it is marked no-store";
    if (request->cache_control.no_store)
        return "the request forbids storing it";
    if (control.is_private)
        return "it is marked private";
    if (fields_has(&request->fields, FIELD_AUTHORIZATION) && !control.is_public &&
        !control.must_revalidate && control.s_maxage == DIRECTIVE_ABSENT)
        return "it answers a request with credentials";
    if (!is_storable_status(response->status) ||
        !(states_lifetime(response, &control) || control.is_public || freshness->lifetime > 0 ||
          is_heuristically_cacheable(response->status)))
        return "its status is not cacheable";
    int64_t grace = freshness->never_stale
                        ? 0
                        : MAX(0, MAX(freshness->stale_while_revalidate, freshness->stale_if_error));
    if (freshness->lifetime + grace <= freshness->initial_age && !fields_has(fields, FIELD_ETAG) &&
        !fields_has(fields, FIELD_LAST_MODIFIED))
        return "it is neither fresh nor has a validator";
    return NULL;
}
