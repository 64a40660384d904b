#include "surrogated/http/freshness.h"

#include <sys/param.h>

#include "common/clock.h"
#include "surrogated/http/date.h"

#define LONGEST_HEURISTIC DAY

static int64_t date_of(const struct response *response, int64_t received)
{
    int64_t date;
    return date_parse(fields_get(&response->fields, FIELD_DATE), received, &date) ? date : received;
}

int64_t freshness_initial_age(const struct response *response, int64_t requested, int64_t received)
{
    int64_t stated = 0;
    struct span first;
    struct field_list ages = {.fields = &response->fields, .id = FIELD_AGE};
    if (field_list_next(&ages, &first) && !cache_control_seconds(first, &stated))
        stated = 0; /* section 5.1: an invalid Age is ignored */
    /* Date drops the fraction of its second, which must not count as age. */
    int64_t apparent = received - received % SECOND - date_of(response, received);
    return MAX(apparent, stated + MAX(0, received - requested));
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
           fields_has(&response->fields, FIELD_EXPIRES);
}

/* Section 4.2.1, and 4.2.2 for a reply that states none. */
static int64_t lifetime_of(const struct response *response, const struct cache_control *control,
                           int64_t received, int64_t default_ttl)
{
    const struct fields *fields = &response->fields;
    int64_t time;
    if (control->no_cache)
        return 0;
    if (control->s_maxage != DIRECTIVE_ABSENT)
        return control->s_maxage;
    if (control->max_age != DIRECTIVE_ABSENT)
        return control->max_age;
    if (fields_has(fields, FIELD_EXPIRES)) {
        bool valid = fields_count(fields, FIELD_EXPIRES) == 1 &&
                     date_parse(fields_get(fields, FIELD_EXPIRES), received, &time);
        return valid ? MAX(0, time - date_of(response, received)) : 0;
    }
    if (!is_heuristically_cacheable(response->status) && !control->is_public)
        return 0;
    if (default_ttl && response->status < 400)
        return default_ttl;
    if (!date_parse(fields_get(fields, FIELD_LAST_MODIFIED), received, &time))
        return 0;
    int64_t unchanged_for = MAX(0, date_of(response, received) - time);
    return MIN(unchanged_for / 10, LONGEST_HEURISTIC);
}

struct freshness freshness_of(const struct response *response, int64_t received,
                              int64_t initial_age, int64_t default_ttl)
{
    struct cache_control control = cache_control_parse(&response->fields);
    return (struct freshness){
        .received = received,
        .initial_age = initial_age,
        .lifetime = lifetime_of(response, &control, received, default_ttl),
        .never_stale =
            control.no_cache || control.must_revalidate || control.s_maxage != DIRECTIVE_ABSENT,
    };
}

int64_t freshness_age(const struct freshness *freshness, int64_t now)
{
    return freshness->initial_age + MAX(0, now - freshness->received);
}

int64_t freshness_end(const struct freshness *freshness)
{
    return freshness->received - freshness->initial_age + freshness->lifetime;
}

bool freshness_satisfies(const struct freshness *freshness, const struct request *request,
                         int64_t now)
{
    const struct cache_control *wishes = &request->cache_control;
    int64_t age = freshness_age(freshness, now);
    int64_t left = freshness->lifetime - age;
    if (request_demands_validation(request) ||
        (wishes->max_age != DIRECTIVE_ABSENT && age > wishes->max_age) ||
        (wishes->min_fresh != DIRECTIVE_ABSENT && left < wishes->min_fresh))
        return false;
    return left > 0 || (!freshness->never_stale && -left <= wishes->max_stale);
}

/* These answer the conditions or the range of one request, and say nothing of the next. */
static bool is_storable_status(int status)
{
    return status >= 200 && status <= 599 && status != 206 && status != 304 && status != 412 &&
           status != 416;
}

const char *freshness_why_not_storable(const struct request *request,
                                       const struct response *response,
                                       const struct freshness *freshness)
{
    const struct fields *fields = &response->fields;
    struct cache_control control = cache_control_parse(fields);
    if (control.no_store || request->cache_control.no_store)
        return "it is marked no-store";
    if (control.is_private)
        return "it is marked private";
    if (fields_has(fields, FIELD_SET_COOKIE))
        return "it sets a cookie";
    if (fields_has(&request->fields, FIELD_AUTHORIZATION) && !control.is_public &&
        !control.must_revalidate && control.s_maxage == DIRECTIVE_ABSENT)
        return "it answers a request with credentials";
    if (!is_storable_status(response->status) ||
        !(states_lifetime(response, &control) || control.is_public ||
          is_heuristically_cacheable(response->status)))
        return "its status is not cacheable";
    if (freshness->lifetime <= freshness->initial_age && !fields_has(fields, FIELD_ETAG) &&
        !fields_has(fields, FIELD_LAST_MODIFIED))
        return "it is neither fresh nor has a validator";
    return NULL;
}
