#include "surrogated/http/cache_control.h"

#include "common/clock.h"
#include "common/memory.h"

#define LONGEST_SECONDS (INT64_C(1) << 31)

static const struct directive {
    const char *name;
    size_t offset;
    bool is_time;
} directives[] = {
    {"max-age", offsetof(struct cache_control, max_age), true},
    {"s-maxage", offsetof(struct cache_control, s_maxage), true},
    {"min-fresh", offsetof(struct cache_control, min_fresh), true},
    {"max-stale", offsetof(struct cache_control, max_stale), true},
    {"no-store", offsetof(struct cache_control, no_store), false},
    {"no-cache", offsetof(struct cache_control, no_cache), false},
    {"private", offsetof(struct cache_control, is_private), false},
    {"public", offsetof(struct cache_control, is_public), false},
    {"must-revalidate", offsetof(struct cache_control, must_revalidate), false},
    {"proxy-revalidate", offsetof(struct cache_control, must_revalidate), false},
    {"only-if-cached", offsetof(struct cache_control, only_if_cached), false},
};

bool cache_control_seconds(struct span text, int64_t *time)
{
    int64_t seconds = 0;
    for (size_t i = 0; i < text.length; i++) {
        if (text.data[i] < '0' || text.data[i] > '9')
            return false;
        seconds = seconds * 10 + (text.data[i] - '0');
        if (seconds > LONGEST_SECONDS)
            seconds = LONGEST_SECONDS;
    }
    *time = seconds * SECOND;
    return text.length > 0;
}

/* The first occurrence counts, and a bad value reads as 0, that is stale (section 4.2.1). */
static void read_time(int64_t *time, struct span argument)
{
    if (*time != DIRECTIVE_ABSENT)
        return;
    if (argument.length >= 2 && argument.data[0] == '"' &&
        argument.data[argument.length - 1] == '"')
        argument = (struct span){argument.data + 1, argument.length - 2};
    if (!cache_control_seconds(argument, time))
        *time = 0;
}

struct cache_control cache_control_parse(const struct fields *fields)
{
    struct cache_control parsed = {
        .max_age = DIRECTIVE_ABSENT,
        .s_maxage = DIRECTIVE_ABSENT,
        .min_fresh = DIRECTIVE_ABSENT,
        .max_stale = DIRECTIVE_ABSENT,
    };
    struct field_list list = {.fields = fields, .id = FIELD_CACHE_CONTROL};
    for (struct span argument; field_list_next(&list, &argument);) {
        if (span_equal_nocase(argument, SPAN("max-stale")))
            parsed.max_stale = LONGEST_SECONDS * SECOND;
        struct span name = span_trim(span_cut(&argument, '='));
        for (size_t i = 0; i < COUNT_OF(directives); i++) {
            void *place = (char *)&parsed + directives[i].offset;
            if (!span_equal_nocase(name, span_of(directives[i].name)))
                continue;
            if (directives[i].is_time)
                read_time(place, argument);
            else
                *(bool *)place = true;
        }
    }
    return parsed;
}
