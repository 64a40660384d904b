#include "common/site/named_rule.h"

#include <sys/param.h>
#include <xxhash.h>

#include "common/base/memory.h"

enum {
    LONGEST_NAME = 80
};

static bool check_name(const char *text, struct error *error)
{
    bool valid = text[0] && strlen(text) <= LONGEST_NAME;
    for (const char *c = text; *c; c++)
        valid = valid && (unsigned char)*c >= ' ' && *c != 0x7f;
    return valid || FAIL(error, "must have 1 to %d characters, on one line", LONGEST_NAME);
}

static bool check_exception(void *place, struct error *error)
{
    return condition_reads_path(place) || condition_reads_more(place) ||
           FAIL(error, "is empty, so it always holds and the rule would never apply");
}

#define AT(member) MEMBER(named_rule, member)

const struct site_key named_rule_keys[] = {
    {"name", SHAPE_TEXT, AT(name), .check = check_name},
    {"if", SHAPE_OBJECT, AT(condition), .keys = condition_keys, .noun = "a condition"},
    {"unless", SHAPE_OBJECT, AT(exception), .keys = condition_keys, .noun = "a condition",
     .finish = check_exception},
    {"", SHAPE_INLINE, AT(keys), .keys = rule_keys},
    {0},
};

/* A condition among the actions is the likeliest mistake, and no spelling is near it. */
static bool check_no_stray_condition(const json_t *definition, struct error *error)
{
    for (const struct site_key *key = condition_keys; key->name; key++)
        if (json_object_get(definition, key->name))
            return FAIL(error, "%s: is a condition, and belongs under \"if\" or \"unless\"",
                        key->name);
    return !json_is_false(json_object_get(definition, "if")) ||
           FAIL(error, "if: must be an object");
}

bool named_rule_read(struct named_rule *rule, const json_t *definition, struct rule_scope scope,
                     struct error *error)
{
    if (!json_is_object(definition))
        return FAIL(error, "must be an object");
    if (!check_no_stray_condition(definition, error) ||
        !site_schema_read(named_rule_keys, "a rule", rule, definition, error))
        return false;
    rule->name = rule->name ? rule->name : memory_copy_text(scope.name);
    scope.name = rule->name;
    scope.path_regex = rule->condition.path_regex;
    scope.is_named_rule = true;
    if (!rule_finish(&rule->keys, definition, &scope, error))
        return false;
    rule->has_exception =
        condition_reads_path(&rule->exception) || condition_reads_more(&rule->exception);
    rule->is_conditional =
        condition_reads_more(&rule->condition) || condition_reads_more(&rule->exception);
    rule->traits = rule_traits(&rule->keys);
    rule->leniency = rule_restricts(&rule->keys) ? PATH_AS_ALIASES : PATH_EXACTLY;
    rule->name_hash = XXH3_64bits(rule->name, strlen(rule->name));
    return rule->keys.given || FAIL(error, "has no action, such as \"deny\" or \"pool\"");
}

void named_rule_free(struct named_rule *rule)
{
    site_schema_free(named_rule_keys, rule);
}

/* This takes a few other characters for one another too, which only costs a closer look. */
#define LOWER_CASE UINT64_C(0x2020202020202020)

static struct path_ends copy_ends(struct span start, struct span end)
{
    struct path_ends ends = {0};
    size_t length = MIN(end.length, sizeof ends.last);
    memcpy(ends.first, start.data, MIN(start.length, sizeof ends.first));
    memcpy((char *)&ends.last + sizeof ends.last - length, end.data + end.length - length, length);
    return ends;
}

struct path_ends path_ends_of(struct span path)
{
    struct span end = path;
    while (end.length && end.data[end.length - 1] == '/')
        end.length--;
    struct path_ends ends = copy_ends(path, end);
    return (struct path_ends){{ends.first[0] | LOWER_CASE, ends.first[1] | LOWER_CASE},
                              ends.last | LOWER_CASE};
}

/* The plain characters that an expression such as "^/v1/(.*)" must begin with. */
static struct span literal_start(const char *source)
{
    if (source[0] != '^' || strchr(source, '|'))
        return SPAN("");
    struct span start = {source + 1, strcspn(source + 1, "\\^$.[()?*+{")};
    start.length -=
        start.length && start.data[start.length] && strchr("?*{\\(", start.data[start.length]);
    return start;
}

static struct path_filter make_filter(struct span start, struct span end)
{
    char ones[sizeof(struct path_ends)];
    memset(ones, 0xff, sizeof ones);
    while (end.length && end.data[end.length - 1] == '/')
        end.length--;
    return (struct path_filter){copy_ends((struct span){ones, MIN(start.length, sizeof ones)},
                                          (struct span){ones, MIN(end.length, sizeof ones)}),
                                copy_ends(start, end)};
}

static struct path_filter filter_of_pattern(const char *pattern)
{
    const char *star = strrchr(pattern, '*');
    return make_filter((struct span){pattern, strcspn(pattern, "*")},
                       span_of(star ? star + 1 : pattern));
}

/* Keeps the bits on which the two agree. */
static void widen(uint64_t *mask, uint64_t *bytes, uint64_t other_mask, uint64_t other_bytes)
{
    *mask &= other_mask & ~((*bytes ^ other_bytes) & ~LOWER_CASE);
    *bytes = (*bytes | LOWER_CASE) & *mask;
}

struct path_filter named_rule_filter(const struct named_rule *rule)
{
    const struct patterns *paths = &rule->condition.paths;
    const struct expression *regex = rule->condition.path_regex;
    struct span start = regex ? literal_start(expression_source(regex)) : SPAN("");
    struct path_filter filter =
        paths->count ? filter_of_pattern(paths->items[0]) : make_filter(start, SPAN(""));
    for (size_t i = 0; i < MAX(paths->count, 1); i++) {
        struct path_filter other = paths->count ? filter_of_pattern(paths->items[i]) : filter;
        for (size_t j = 0; j < COUNT_OF(filter.mask.first); j++)
            widen(&filter.mask.first[j], &filter.ends.first[j], other.mask.first[j],
                  other.ends.first[j]);
        widen(&filter.mask.last, &filter.ends.last, other.mask.last, other.ends.last);
    }
    return filter;
}
