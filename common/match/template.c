#include "common/match/template.h"

#include <stdlib.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "common/base/spelling.h"
#include "common/match/path_readings.h"

/* In the order of their bits. */
static const char *const names[] = {"host", "path", "query", "target", "client", "country"};

struct mention {
    enum template_variable variable;
    size_t group;  /* from 1 */
    size_t length; /* with its braces; 0 if there is no variable here */
};

static struct mention mention_at(const char *text)
{
    if (text[0] != '{')
        return (struct mention){0};
    if (text[1] >= '1' && text[1] <= '9' && text[2] == '}')
        return (struct mention){VARIABLE_GROUP, (size_t)(text[1] - '0'), 3};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        size_t length = strlen(names[i]);
        if (strncmp(text + 1, names[i], length) == 0 && text[length + 1] == '}')
            return (struct mention){1 << i, 0, length + 2};
    }
    return (struct mention){0};
}

void template_parse(struct text_template *form, const char *text)
{
    *form = (struct text_template){.text = memory_copy_text(text),
                                   .hash = XXH3_64bits(text, strlen(text))};
    for (const char *brace = strchr(text, '{'); brace; brace = strchr(brace + 1, '{')) {
        struct mention mention = mention_at(brace);
        form->variables |= mention.variable;
        if (mention.group > form->last_group)
            form->last_group = mention.group;
    }
}

bool template_check_names(const char *text, struct error *error)
{
    const char *brace = strchr(text, '{');
    while (brace && mention_at(brace).length)
        brace = strchr(brace + 1, '{');
    const char *target = strstr(text, "{target}");
    if (target && strchr(target, '?') && !memchr(text, '?', (size_t)(target - text)))
        return FAIL(error, "{target} has a query of its own; use {path} before a question mark");
    if (!brace)
        return true;
    char *name = span_copy((struct span){brace + 1, strcspn(brace + 1, "}")});
    struct spelling spelling = {.typed = name};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        spelling_offer(&spelling, names[i]);
    if (spelling_is_near(&spelling))
        error_set(error, "{%.40s} is not a variable; the nearest is {%s}", name, spelling.nearest);
    else
        error_set(error, "{%.40s} is not a variable", name);
    free(name);
    return false;
}

bool template_bind(struct text_template *form, const struct expression *expression,
                   struct error *error)
{
    if (!(form->variables & VARIABLE_GROUP))
        return true;
    if (!expression || expression_group_count(expression) < form->last_group)
        return FAIL(error, "{%zu} needs that many groups in the rule's path_regex",
                    form->last_group);
    const char *source = expression_source(expression);
    form->expression = expression;
    form->hash = XXH3_64bits_withSeed(source, strlen(source), form->hash);
    return true;
}

void template_free(struct text_template *form)
{
    free(form->text);
}

/* ---- Values ---- */

void percent_encode(struct buffer *out, struct span text, const char *marks)
{
    for (size_t i = 0; i < text.length; i++) {
        unsigned char c = (unsigned char)text.data[i];
        if (c <= ' ' || c >= 0x7f || strchr(marks, c))
            buffer_format(out, "%%%02X", c);
        else
            buffer_append(out, &c, 1);
    }
}

/* The rule matched only a looser reading of the path, whose bytes were never typed. */
static void write_loose_group(const struct expression *expression, size_t group, struct span path,
                              struct buffer *out)
{
    struct path_readings readings;
    struct span groups[EXPRESSION_GROUPS];
    path_readings_make(&readings, path);
    for (size_t i = 0; i < readings.count; i++) {
        if (expression_match(expression, readings.items[i], groups) == EXPRESSION_MATCHES) {
            percent_encode(out, groups[group - 1], "%?#;\\");
            break;
        }
    }
    path_readings_free(&readings);
}

/* The expression sees the decoded path, but a group gives its part of the path as it was typed. */
static void write_group(const struct expression *expression, size_t group, struct span path,
                        struct buffer *out)
{
    struct buffer decoded = {0};
    struct span groups[EXPRESSION_GROUPS];
    path_read_strictly(path, &decoded);
    struct span reading = buffer_span(&decoded);
    if (expression_match(expression, reading, groups) == EXPRESSION_MATCHES) {
        size_t start = (size_t)(groups[group - 1].data - reading.data);
        buffer_append_span(out, path_as_typed(path, start, start + groups[group - 1].length));
    } else {
        write_loose_group(expression, group, path, out);
    }
    buffer_free(&decoded);
}

static void write_value(const struct text_template *form, struct mention mention,
                        const struct request_facts *facts, struct buffer *out)
{
    struct span query = facts->target;
    struct span path = span_cut(&query, '?');
    switch (mention.variable) {
    case VARIABLE_HOST:
        buffer_append_span(out, facts->host);
        break;
    case VARIABLE_PATH:
        buffer_append_span(out, path);
        break;
    case VARIABLE_QUERY:
        buffer_append_span(out, query);
        break;
    case VARIABLE_TARGET:
        buffer_append_span(out, facts->target);
        break;
    case VARIABLE_CLIENT:
        if (facts->client) {
            struct address_text client = address_format_host(facts->client);
            buffer_append_text(out, client.text);
        }
        break;
    case VARIABLE_COUNTRY:
        buffer_append_text(out, facts_country(facts));
        break;
    case VARIABLE_GROUP:
        write_group(form->expression, mention.group, path, out);
    }
}

/* ---- Escaping ---- */

/* What could end a quoted string or begin markup, in a header or a body. */
#define UNSAFE_MARKS "\"<>\\`"

static void escape_html(struct buffer *out, struct span value)
{
    for (size_t i = 0; i < value.length; i++) {
        const char *c = &value.data[i];
        const char *entity = *c == '&'    ? "&amp;"
                             : *c == '<'  ? "&lt;"
                             : *c == '>'  ? "&gt;"
                             : *c == '"'  ? "&quot;"
                             : *c == '\'' ? "&#39;"
                                          : NULL;
        if (entity)
            buffer_append_text(out, entity);
        else
            percent_encode(out, (struct span){c, 1}, "\\`");
    }
}

/* `so_far` is the URL up to here. Its `data` is NULL if that is past the host, or has none. */
static struct span open_authority(struct span so_far)
{
    size_t length = strcspn(so_far.data, "/?#");
    if (!span_starts_with(span_skip(so_far, length), SPAN("//")))
        return (struct span){0};
    struct span rest = span_skip(so_far, length + 2);
    return strcspn(rest.data, "/?#") == rest.length ? rest : (struct span){0};
}

/*
 * After a whole host name, a value begins the path. Elsewhere in the host, it can only add letters
 * and labels.
 */
static void write_into_authority(struct buffer *url, struct span authority, struct span value,
                                 enum template_variable variable)
{
    bool follows_host = authority.length && !strchr(".-", authority.data[authority.length - 1]);
    if (variable & (VARIABLE_HOST | VARIABLE_COUNTRY)) {
        buffer_append_span(url, value);
    } else if (follows_host) {
        buffer_append_text(url, span_starts_with(value, SPAN("/")) ? "" : "/");
        percent_encode(url, value, UNSAFE_MARKS);
    } else {
        percent_encode(url, value, UNSAFE_MARKS "/?#@:%[]");
    }
}

static void write_into_url(struct buffer *url, struct span value, enum template_variable variable)
{
    struct span so_far = buffer_span(url);
    struct span authority = open_authority(so_far);
    if (authority.data) {
        write_into_authority(url, authority, value, variable);
        return;
    }
    /* The query stands for itself, unless it is to be the value of a parameter. */
    if (strchr(so_far.data, '?') &&
        (variable != VARIABLE_QUERY || !strchr("?&", so_far.data[so_far.length - 1]))) {
        percent_encode(url, value,
                       variable & (VARIABLE_TARGET | VARIABLE_QUERY) ? UNSAFE_MARKS "&+;%"
                                                                     : UNSAFE_MARKS "&+;");
        return;
    }
    /* A URL without a host must not gain a scheme or a second slash, and so a host. */
    if (!so_far.length)
        buffer_append_text(url, "/");
    while (url->length == 1 && span_starts_with(value, SPAN("/")))
        value = span_skip(value, 1);
    percent_encode(url, value, variable & (VARIABLE_QUERY | VARIABLE_TARGET) ? "\\" : UNSAFE_MARKS);
}

static void write_escaped(struct buffer *out, struct span value, enum template_variable variable,
                          enum template_use use)
{
    if (use == TEMPLATE_URL)
        write_into_url(out, value, variable);
    else if (use == TEMPLATE_HTML)
        escape_html(out, value);
    else
        percent_encode(out, value, use == TEMPLATE_HEADER ? UNSAFE_MARKS ";" : UNSAFE_MARKS "'");
}

void template_write(const struct text_template *form, const struct request_facts *facts,
                    enum template_use use, struct buffer *out)
{
    if (!form->variables && use != TEMPLATE_URL) {
        buffer_append_text(out, form->text);
        return;
    }
    struct buffer text = {0};
    struct buffer value = {0};
    for (const char *c = form->text; *c;) {
        struct mention mention = mention_at(c);
        size_t length = mention.length ? mention.length : 1 + strcspn(c + 1, "{");
        if (mention.length) {
            buffer_clear(&value);
            write_value(form, mention, facts, &value);
            write_escaped(&text, buffer_span(&value), mention.variable, use);
        } else {
            /* An empty value between two slashes would make a host of what follows. */
            size_t extra =
                use == TEMPLATE_URL && span_equal(buffer_span(&text), SPAN("/")) && *c == '/';
            buffer_append(&text, c + extra, length - extra);
        }
        c += length;
    }
    if (use == TEMPLATE_URL && text.length && strchr(text.data, '?') == text.data + text.length - 1)
        text.length--;
    buffer_append_span(out, buffer_span(&text));
    buffer_free(&text);
    buffer_free(&value);
}
