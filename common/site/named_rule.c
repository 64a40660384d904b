#include "common/site/named_rule.h"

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

uint64_t path_filter_bytes(struct span path)
{
    uint64_t bytes = 0;
    if (path.length >= sizeof bytes)
        memcpy(&bytes, path.data, sizeof bytes);
    else
        memcpy(&bytes, path.data, path.length);
    return bytes | UINT64_C(0x2020202020202020);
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

struct path_filter named_rule_filter(const struct named_rule *rule)
{
    const struct patterns *paths = &rule->condition.paths;
    const struct expression *regex = rule->condition.path_regex;
    struct span start = paths->count ? (struct span){paths->items[0], strcspn(paths->items[0], "*")}
                        : regex      ? literal_start(expression_source(regex))
                                     : SPAN("");
    for (size_t i = 1; i < paths->count; i++)
        for (size_t j = 0; j < start.length; j++)
            if (paths->items[i][j] != start.data[j])
                start.length = j;
    struct path_filter filter = {0};
    memset(&filter.mask, 0xff,
           start.length < sizeof filter.mask ? start.length : sizeof filter.mask);
    filter.bytes = path_filter_bytes(start) & filter.mask;
    return filter;
}
