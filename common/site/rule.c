#include "common/site/rule.h"

#include <stdlib.h>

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

void rule_decode_path(struct span path, enum rule_reading reading, struct buffer *out)
{
    char last = '\0';
    for (size_t i = 0; i < path.length; i++) {
        char c = path.data[i];
        int high = c == '%' && i + 2 < path.length ? ascii_hex(path.data[i + 1]) : -1;
        int low = high >= 0 ? ascii_hex(path.data[i + 2]) : -1;
        if (low >= 0 && (reading == RULE_LOOSELY || high * 16 + low != '/')) {
            c = (char)(high * 16 + low);
            i += 2;
        }
        c = (char)(reading == RULE_LOOSELY && c == '\\' ? '/' : c);
        if (reading == RULE_STRICTLY || c != '/' || last != '/')
            buffer_append(out, &c, 1);
        last = c;
    }
}

/* Java servers read "/a;x/b" as "/a/b", and so "/..;/" as "/../". */
bool rule_resolve_dots(struct buffer *path)
{
    bool has_dots = false;
    struct buffer resolved = {0};
    struct span rest = span_skip(buffer_span(path), 1);
    bool names_folder = path->length == 0 || path->data[path->length - 1] == '/';
    while (rest.length) {
        struct span segment = span_cut(&rest, '/');
        segment = span_cut(&segment, ';');
        bool goes_up = span_equal(segment, SPAN(".."));
        bool is_name = segment.length && !goes_up && !span_equal(segment, SPAN("."));
        has_dots = has_dots || (segment.length && !is_name);
        while (goes_up && resolved.length && resolved.data[--resolved.length] != '/')
            continue;
        if (is_name) {
            buffer_append_text(&resolved, "/");
            buffer_append_span(&resolved, segment);
        }
        names_folder = names_folder || (!is_name && !rest.length);
    }
    buffer_append_text(&resolved, names_folder ? "/" : "");
    buffer_free(path);
    *path = resolved;
    return has_dots;
}

void rule_free(struct rule *rule)
{
    free(rule->prefix);
    words_free(&rule->bypass_cookies);
    words_free(&rule->query_include);
    words_free(&rule->query_exclude);
    words_free(&rule->add_headers);
    words_free(&rule->signing_keys);
    *rule = (struct rule){0};
}
