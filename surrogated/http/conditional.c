#include "surrogated/http/conditional.h"

#include "common/base/clock.h"
#include "surrogated/http/date.h"

static bool is_weak(struct span tag)
{
    return span_starts_with(tag, SPAN("W/"));
}

struct span conditional_opaque_tag(struct span tag)
{
    return span_skip(tag, is_weak(tag) ? 2 : 0);
}

static bool any_tag_matches(const struct request *request, struct span current)
{
    struct field_list list = {.fields = &request->fields, .id = FIELD_IF_NONE_MATCH};
    for (struct span tag; field_list_next(&list, &tag);)
        if (span_equal(tag, SPAN("*")) ||
            (current.length &&
             span_equal(conditional_opaque_tag(tag), conditional_opaque_tag(current))))
            return true;
    return false;
}

static bool get_date(const struct fields *fields, enum field_id id, int64_t now, int64_t *time)
{
    return fields_count(fields, id) == 1 && date_parse(fields_get(fields, id), now, time);
}

bool conditional_not_modified(const struct request *request, const struct response *response,
                              int64_t now)
{
    const struct fields *stored = &response->fields;
    if (response->status < 200 || response->status > 299)
        return false;
    if (fields_has(&request->fields, FIELD_IF_NONE_MATCH))
        return any_tag_matches(request, fields_get(stored, FIELD_ETAG));
    int64_t since;
    int64_t modified;
    return get_date(&request->fields, FIELD_IF_MODIFIED_SINCE, now, &since) &&
           (get_date(stored, FIELD_LAST_MODIFIED, now, &modified) ||
            get_date(stored, FIELD_DATE, now, &modified)) &&
           modified <= since;
}

/* A date is strong if it is a second older than Date: nothing can have changed within it. */
static bool get_strong_date(const struct fields *fields, int64_t now, int64_t *modified)
{
    int64_t date = now;
    get_date(fields, FIELD_DATE, now, &date);
    return get_date(fields, FIELD_LAST_MODIFIED, now, modified) && *modified + SECOND <= date;
}

struct span conditional_strong_validator(const struct response *response, int64_t now)
{
    struct span tag = fields_get(&response->fields, FIELD_ETAG);
    int64_t modified;
    if (tag.length)
        return is_weak(tag) ? SPAN("") : tag;
    return get_strong_date(&response->fields, now, &modified)
               ? fields_get(&response->fields, FIELD_LAST_MODIFIED)
               : SPAN("");
}

/* Section 13.1.5 wants a strong validator. */
bool conditional_allows_range(const struct request *request, const struct response *response,
                              int64_t now)
{
    if (!fields_has(&request->fields, FIELD_IF_RANGE))
        return true;
    struct span condition = fields_get(&request->fields, FIELD_IF_RANGE);
    if (span_starts_with(condition, SPAN("\"")))
        return span_equal(condition, fields_get(&response->fields, FIELD_ETAG));
    int64_t expected;
    int64_t modified;
    return date_parse(condition, now, &expected) &&
           get_strong_date(&response->fields, now, &modified) && modified == expected;
}

bool conditional_is_for_origin(const struct request *request)
{
    return request->fields.present & (FIELD_BIT(IF_MATCH) | FIELD_BIT(IF_UNMODIFIED_SINCE));
}

bool conditional_matches_weakly(const struct request *request)
{
    struct field_list list = {.fields = &request->fields, .id = FIELD_IF_MATCH};
    for (struct span tag; field_list_next(&list, &tag);)
        if (is_weak(tag))
            return true;
    return false;
}

bool conditional_holds_weakened_tag(const struct request *request, const struct response *response)
{
    struct span current = fields_get(&response->fields, FIELD_ETAG);
    struct field_list list = {.fields = &request->fields, .id = FIELD_IF_NONE_MATCH};
    for (struct span tag; current.length && field_list_next(&list, &tag);)
        if (is_weak(tag) && span_equal(conditional_opaque_tag(tag), current))
            return true;
    return false;
}
