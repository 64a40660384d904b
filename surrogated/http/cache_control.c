#include "surrogated/http/cache_control.h"

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "surrogated/http/structured.h"

#define LONGEST_SECONDS (INT64_C(1) << 31)

#define NAME(text)             \
    {                          \
        text, sizeof(text) - 1 \
    }

static const struct directive {
    struct span name;
    size_t offset;
    bool is_time;
} directives[] = {
    {NAME("max-age"), offsetof(struct cache_control, max_age), true},
    {NAME("s-maxage"), offsetof(struct cache_control, s_maxage), true},
    {NAME("min-fresh"), offsetof(struct cache_control, min_fresh), true},
    {NAME("max-stale"), offsetof(struct cache_control, max_stale), true},
    {NAME("stale-while-revalidate"), offsetof(struct cache_control, stale_while_revalidate), true},
    {NAME("stale-if-error"), offsetof(struct cache_control, stale_if_error), true},
    {NAME("no-store"), offsetof(struct cache_control, no_store), false},
    {NAME("no-cache"), offsetof(struct cache_control, no_cache), false},
    {NAME("private"), offsetof(struct cache_control, is_private), false},
    {NAME("public"), offsetof(struct cache_control, is_public), false},
    {NAME("must-revalidate"), offsetof(struct cache_control, must_revalidate), false},
    {NAME("proxy-revalidate"), offsetof(struct cache_control, must_revalidate), false},
    {NAME("must-understand"), offsetof(struct cache_control, must_understand), false},
    {NAME("no-transform"), offsetof(struct cache_control, no_transform), false},
    {NAME("only-if-cached"), offsetof(struct cache_control, only_if_cached), false},
};

static const struct cache_control none = {
    .max_age = DIRECTIVE_ABSENT,
    .s_maxage = DIRECTIVE_ABSENT,
    .min_fresh = DIRECTIVE_ABSENT,
    .max_stale = DIRECTIVE_ABSENT,
    .stale_while_revalidate = DIRECTIVE_ABSENT,
    .stale_if_error = DIRECTIVE_ABSENT,
};

static const struct directive *find_directive(struct span name)
{
    for (size_t i = 0; i < COUNT_OF(directives); i++)
        if (span_equal_nocase(name, directives[i].name))
            return &directives[i];
    return NULL;
}

static void *place_of(struct cache_control *control, const struct directive *directive)
{
    return (char *)control + directive->offset;
}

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
    if (!fields_has(fields, FIELD_CACHE_CONTROL))
        return none;
    struct cache_control parsed = none;
    struct field_list list = {.fields = fields, .id = FIELD_CACHE_CONTROL};
    for (struct span argument; field_list_next(&list, &argument);) {
        if (span_equal_nocase(argument, SPAN("max-stale")))
            parsed.max_stale = LONGEST_SECONDS * SECOND;
        const struct directive *directive = find_directive(span_trim(span_cut(&argument, '=')));
        if (directive && directive->is_time)
            read_time(place_of(&parsed, directive), argument);
        else if (directive)
            *(bool *)place_of(&parsed, directive) = true;
    }
    return parsed;
}

/* A time of the wrong type spoils the field, so that Cache-Control and not a guess takes over. */
static bool read_targeted(struct cache_control *parsed, struct span value)
{
    struct dictionary_member member;
    enum dictionary_status status;
    while ((status = dictionary_next(&value, &member)) == DICTIONARY_MEMBER) {
        const struct directive *directive = find_directive(member.key);
        parsed->is_targeted = true;
        if (directive && !directive->is_time)
            *(bool *)place_of(parsed, directive) = !span_equal(member.value, SPAN("?0"));
        else if (directive && !cache_control_seconds(member.value, place_of(parsed, directive)))
            return false;
    }
    return status == DICTIONARY_END;
}

struct cache_control cache_control_of_reply(const struct fields *fields)
{
    struct cache_control targeted = none;
    bool valid = fields_has(fields, FIELD_CDN_CACHE_CONTROL);
    for (size_t i = 0; valid && i < fields->count; i++)
        if (fields->items[i].id == FIELD_CDN_CACHE_CONTROL)
            valid = read_targeted(&targeted, fields->items[i].value);
    return valid && targeted.is_targeted ? targeted : cache_control_parse(fields);
}
