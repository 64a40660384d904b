#include "common/site/rule.h"

#include "common/match/target.h"

const char *const cookie_handling_names[] = {
    [COOKIES_SKIP] = "skip", [COOKIES_STRIP] = "strip", [COOKIES_STORE] = "store", NULL};

/* Under a rewrite or a fallback, a challenge's path could fetch something else. */
bool rule_needs_signature(const struct rule *rule, struct span target)
{
    return rule->signing_keys.count && (!target_is_acme_challenge(target) || rule->rewrite.text ||
                                        rule->fallback || rule->index || rule_answers(rule));
}

static bool counts_all(const struct rule *rule)
{
    return rule->query_include.count + rule->query_exclude.count + rule->signing_keys.count == 0;
}

static bool is_of_signature(const struct rule *rule, struct span name)
{
    return rule->signing_keys.count &&
           (span_equal(name, SPAN(RULE_EXPIRES)) || span_equal(name, SPAN(RULE_SIGNATURE)));
}

bool rule_leaves_out(const struct rule *rule, struct span name)
{
    return !is_of_signature(rule, name) &&
           ((rule->query_include.count && !words_match(&rule->query_include, name)) ||
            words_match(&rule->query_exclude, name));
}

static bool counts(const struct rule *rule, struct span name)
{
    return !is_of_signature(rule, name) && !rule_leaves_out(rule, name);
}

void rule_write_target(const struct rule *rule, struct span target, struct buffer *out)
{
    if (counts_all(rule)) {
        buffer_append_span(out, target);
        return;
    }
    buffer_append_span(out, span_cut(&target, '?'));
    for (const char *separator = "?"; target.length;) {
        struct span parameter = span_cut(&target, '&');
        struct span value = parameter;
        if (parameter.length && counts(rule, span_cut(&value, '='))) {
            buffer_append_text(out, separator);
            buffer_append_span(out, parameter);
            separator = "&";
        }
    }
}

bool rule_same_keys(const struct rule *a, const struct rule *b)
{
    return strcmp(a->prefix ? a->prefix : "", b->prefix ? b->prefix : "") == 0 &&
           words_equal(&a->query_include, &b->query_include) &&
           words_equal(&a->query_exclude, &b->query_exclude) &&
           !a->signing_keys.count == !b->signing_keys.count;
}

const struct status_value *rule_find_status(const struct status_values *values, int status)
{
    const struct status_value *of_class = NULL;
    for (size_t i = values->count; i-- > 0;) {
        const char *name = values->items[i].name;
        if (name[0] - '0' != status / 100)
            continue;
        if (name[1] != 'x' && (name[1] - '0') * 10 + (name[2] - '0') == status % 100)
            return &values->items[i];
        if (name[1] == 'x' && !of_class)
            of_class = &values->items[i];
    }
    return of_class;
}

bool rule_header_accumulates(struct span name)
{
    return span_equal_nocase(name, SPAN("link")) || span_equal_nocase(name, SPAN("set-cookie")) ||
           span_equal_nocase(name, SPAN("vary"));
}

bool rule_header_is_overridden(const struct header_edits *edits, size_t index)
{
    const struct header_edit *edit = &edits->items[index];
    for (const struct header_edit *later = edit + 1; later < edits->items + edits->count; later++)
        if (later->list != edit->list &&
            span_equal_nocase(span_of(later->name), span_of(edit->name)) &&
            (!later->value.text[0] || !rule_header_accumulates(span_of(edit->name))))
            return true;
    return false;
}
