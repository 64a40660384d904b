/* Edits the head of a reply from a bucket, from below an origin's path or from a followed host. */
#include "surrogated/fill/fill_private.h"

#include "surrogated/http/links.h"

/* These speak for the whole host that a client sees, and a followed host is not the site. */
static bool speaks_for_host(const struct field *field)
{
    return field->id == FIELD_SET_COOKIE || field->id == FIELD_ALT_SVC ||
           span_equal_nocase(field->name, SPAN("strict-transport-security")) ||
           span_equal_nocase(field->name, SPAN("clear-site-data"));
}

static bool is_dropped(const struct fill *fill, const struct field *field)
{
    const struct following *following = fill->following;
    if (span_starts_with_nocase(field->name, SPAN("x-amz-")))
        return following || fill->request->plan.pool->s3.region;
    /* Under cors a bucket is told no Origin, so its reply suits every page. */
    if (field->id == FIELD_VARY && span_equal_nocase(field->value, SPAN("origin")))
        return fill->request->plan.pool->s3.region && fill->rule->cors.origins.count;
    if (field->id == FIELD_CACHE_CONTROL || field->id == FIELD_CDN_CACHE_CONTROL)
        return following && following->is_personal;
    return following && following->hop.has_left_origin && speaks_for_host(field);
}

static size_t write_lines(struct buffer *lines, const struct fill *fill,
                          const struct fields *fields)
{
    const struct following *following = fill->following;
    for (const struct field *field = fields->items; field < fields->items + fields->count;
         field++) {
        if (is_dropped(fill, field))
            continue;
        if (following && following->hop.has_left_origin)
            field_write(lines, field->name, field->value);
        else
            links_write_without_path(lines, field, fill_origin(fill), &fill->site->site,
                                     fill->request);
    }
    if (following)
        buffer_append_span(lines, buffer_span(&following->inherited));
    if (following && following->is_personal)
        field_write(lines, SPAN("Cache-Control"), SPAN("private, no-store"));
    size_t count = 0;
    for (struct span rest = buffer_span(lines); rest.length; span_cut(&rest, '\n'))
        count++;
    return count;
}

const struct response *pool_reply_make(struct pool_reply *reply, const struct fill *fill,
                                       const struct response *response)
{
    const struct origin_pool *pool = fill->request->plan.pool;
    *reply = (struct pool_reply){0};
    if (!fill->following && !pool->s3.region && !pool->has_paths)
        return response;
    size_t count = write_lines(&reply->lines, fill, &response->fields);
    reply->head = *response;
    reply->head.field_text = buffer_span(&reply->lines);
    reply->head.fields = (struct fields){.items = memory_zeroed(count + 1, sizeof(struct field))};
    for (struct span rest = reply->head.field_text, name, value;
         field_next_line(&rest, &name, &value);)
        fields_add(&reply->head.fields, name, value);
    return &reply->head;
}

void pool_reply_free(struct pool_reply *reply)
{
    free(reply->head.fields.items);
    buffer_free(&reply->lines);
}
