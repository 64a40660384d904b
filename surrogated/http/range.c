#include "surrogated/http/range.h"

/* A position too large for 64 bits is still a position: one past the end of anything. */
static bool read_position(struct span text, int64_t *position)
{
    for (size_t i = 0; i < text.length; i++)
        if (text.data[i] < '0' || text.data[i] > '9')
            return false;
    if (!span_to_number(text, position))
        *position = INT64_MAX;
    return text.length > 0;
}

enum range_verdict range_select(const struct fields *request, int64_t size, struct range *range)
{
    *range = (struct range){0, size};
    struct span rest = fields_get(request, FIELD_RANGE);
    if (fields_count(request, FIELD_RANGE) != 1 || size == 0 ||
        !span_equal_nocase(span_cut(&rest, '='), SPAN("bytes")))
        return RANGE_WHOLE;
    struct span after;
    struct span another;
    if (!field_value_next(&rest, &after) || field_value_next(&rest, &another) ||
        !memchr(after.data, '-', after.length))
        return RANGE_WHOLE;

    struct span before = span_cut(&after, '-');
    int64_t first = 0;
    int64_t last = INT64_MAX;
    if (before.length == 0) {
        int64_t suffix;
        if (!read_position(after, &suffix))
            return RANGE_WHOLE;
        first = suffix < size ? size - suffix : 0;
    } else if (!read_position(before, &first) || (after.length && !read_position(after, &last)) ||
               last < first) {
        return RANGE_WHOLE;
    }
    if (first >= size)
        return RANGE_UNSATISFIABLE;
    *range = (struct range){first, last < size ? last + 1 : size};
    return RANGE_PART;
}

bool range_first_byte(const struct fields *request, int64_t *first)
{
    struct range range;
    bool is_part = range_select(request, INT64_MAX, &range) == RANGE_PART;
    *first = range.start;
    return is_part && range.start < INT64_MAX / 2;
}

bool range_of_reply(const struct fields *reply, struct range *range, int64_t *size)
{
    struct span rest = fields_get(reply, FIELD_CONTENT_RANGE);
    int64_t last = 0;
    bool valid = fields_count(reply, FIELD_CONTENT_RANGE) == 1 &&
                 span_equal_nocase(span_cut(&rest, ' '), SPAN("bytes")) &&
                 span_to_number(span_cut(&rest, '-'), &range->start) &&
                 span_to_number(span_cut(&rest, '/'), &last) && span_to_number(rest, size) &&
                 range->start <= last && last < *size;
    range->end = valid ? last + 1 : 0;
    return valid;
}
