#include "controller/sim/input/log_format.h"

#include <stdlib.h>

#include "common/base/buffer.h"
#include "common/base/memory.h"

#define SPACES " \t\r\n"

enum {
    MOST_VARIABLES = 128,
    STEPS_PER_BYTE = 64 /* of a line; without a bound, a few bad lines could take hours */
};

/* Of two names for one field, the earlier is the better. */
static const struct log_field_name variables[] = {
    {"msec", LOG_FIELD_TIME},
    {"time_iso8601", LOG_FIELD_TIME},
    {"time_local", LOG_FIELD_TIME},
    {"request", LOG_FIELD_REQUEST},
    {"request_method", LOG_FIELD_METHOD},
    {"request_uri", LOG_FIELD_TARGET},
    {"uri", LOG_FIELD_TARGET},
    {"document_uri", LOG_FIELD_TARGET},
    {"args", LOG_FIELD_QUERY},
    {"query_string", LOG_FIELD_QUERY},
    {"status", LOG_FIELD_STATUS},
    {"body_bytes_sent", LOG_FIELD_BYTES},
    {"bytes_sent", LOG_FIELD_BYTES},
    {"host", LOG_FIELD_HOST},
    {"http_host", LOG_FIELD_HOST},
    {"server_name", LOG_FIELD_SERVER},
    {"remote_addr", LOG_FIELD_CLIENT},
    {"scheme", LOG_FIELD_SCHEME},
    {"http_referer", LOG_FIELD_REFERER},
    {"http_user_agent", LOG_FIELD_AGENT},
    {0},
};

/* A variable, and the text between it and the next. */
struct part {
    struct span name;
    enum log_field field;
    struct span after;
    bool has_query; /* it stands for $uri$is_args$args */
};

struct log_format {
    struct buffer text; /* the spans point into it */
    bool writes_dashes; /* for empty values, as it does unless escape= says otherwise */
    struct span before;
    size_t count;
    struct part parts[MOST_VARIABLES];
    const struct part *best[LOG_FIELD_COUNT];
};

/* ---- The directive ---- */

/* Copies up to `end`, and undoes the escapes of nginx.conf. Returns where it stopped. */
static const char *copy_unescaped(const char *text, char end, struct buffer *copy)
{
    for (; *text && *text != end; text++) {
        bool is_escape = *text == '\\' && text[1] && strchr("\"'\\t", text[1]);
        text += is_escape;
        buffer_append(copy, is_escape && *text == 't' ? "\t" : text, 1);
    }
    return text;
}

static const char *skip_word(const char *text)
{
    text += strcspn(text, SPACES);
    return text + strspn(text, SPACES);
}

static bool join_strings(const char *text, struct buffer *joined, struct error *error)
{
    while (*text && *text != ';') {
        if (*text != '\'' && *text != '"')
            return FAIL(error, "expected a string in quotes at \"%.40s\"", text);
        text = copy_unescaped(text + 1, *text, joined);
        if (!*text)
            return FAIL(error, "a quote is not closed");
        text += 1 + strspn(text + 1, SPACES);
    }
    return true;
}

static bool unwrap(struct log_format *format, const char *text, struct error *error)
{
    text += strspn(text, SPACES);
    bool is_directive = strncmp(text, "log_format", 10) == 0 && strspn(text + 10, SPACES);
    if (is_directive)
        text = skip_word(skip_word(text));
    bool has_escape = strncmp(text, "escape=", 7) == 0;
    format->writes_dashes = !has_escape || strncmp(text, "escape=default", 14) == 0;
    if (has_escape)
        text = skip_word(text);
    if (is_directive || has_escape || *text == '\'')
        return join_strings(text, &format->text, error);
    copy_unescaped(text, '\0', &format->text);
    return true;
}

/* ---- Variables ---- */

/* `rest` is the end of a text that a NUL follows. */
static bool take_name(struct span *rest, struct span *name, struct error *error)
{
    bool has_braces = span_starts_with(*rest, SPAN("{"));
    const char *start = rest->data + has_braces;
    *name = (struct span){start, strspn(start, LOG_CAPITALS LOG_SMALL_LETTERS LOG_DIGITS "_")};
    if (!name->length || (has_braces && start[name->length] != '}'))
        return FAIL(error, "\"$%.20s\" is not a variable", rest->data);
    *rest = span_skip(*rest, name->length + (has_braces ? 2 : 0));
    return true;
}

static bool is_optional(enum log_field field)
{
    return field == LOG_FIELD_NONE || field >= LOG_FIELD_CLIENT;
}

/* In $uri$is_args$args the path takes the query along. Two optional neighbours are both lost. */
static bool merges_into(const struct part *last, const struct part *next)
{
    if (last->after.length)
        return false;
    if (last->field == LOG_FIELD_TARGET)
        return next->field == LOG_FIELD_QUERY || span_equal(next->name, SPAN("is_args"));
    return is_optional(last->field) && is_optional(next->field);
}

static bool add_part(struct log_format *format, struct part part, struct error *error)
{
    struct part *last = format->count ? &format->parts[format->count - 1] : NULL;
    if (last && merges_into(last, &part)) {
        last->field = is_optional(last->field) ? LOG_FIELD_NONE : last->field;
        last->after = part.after;
        last->has_query = part.field == LOG_FIELD_QUERY;
        return true;
    }
    if (last && !last->after.length && part.field != LOG_FIELD_TARGET)
        return FAIL(error, "nothing shows where $%.*s ends and $%.*s begins", SPAN_ARGS(last->name),
                    SPAN_ARGS(part.name));
    if (format->count == MOST_VARIABLES)
        return FAIL(error, "it has more than %d variables", MOST_VARIABLES);
    format->parts[format->count++] = part;
    return true;
}

static struct span take_literal(struct span *rest)
{
    struct span literal = {rest->data, strcspn(rest->data, "$")};
    *rest = span_skip(*rest, literal.length);
    return literal;
}

static bool read_parts(struct log_format *format, struct error *error)
{
    struct span rest = span_trim(buffer_span(&format->text));
    if (rest.length)
        format->text.data[rest.data - format->text.data + (ptrdiff_t)rest.length] = '\0';
    format->before = rest.length ? take_literal(&rest) : rest;
    while (rest.length) {
        struct part part = {0};
        rest = span_skip(rest, 1);
        if (!take_name(&rest, &part.name, error))
            return false;
        part.field = log_field_named(variables, part.name);
        part.after = take_literal(&rest);
        if (!add_part(format, part, error))
            return false;
    }
    return true;
}

static void choose_best(struct log_format *format)
{
    const struct part **best = format->best;
    for (const struct log_field_name *variable = variables; variable->name; variable++)
        for (size_t i = 0; i < format->count && !best[variable->field]; i++)
            if (format->parts[i].field == variable->field &&
                span_equal_nocase(format->parts[i].name, span_of(variable->name)))
                best[variable->field] = &format->parts[i];
}

static const char *name_lack(const struct log_format *format)
{
    const struct part *const *has = format->best;
    if (!has[LOG_FIELD_TIME])
        return "$time_local, $time_iso8601 or $msec";
    if (!has[LOG_FIELD_REQUEST] && !has[LOG_FIELD_TARGET])
        return "$request, $request_uri or $uri";
    if (!has[LOG_FIELD_REQUEST] && !has[LOG_FIELD_METHOD])
        return "$request or $request_method";
    if (!has[LOG_FIELD_STATUS])
        return "$status";
    return has[LOG_FIELD_BYTES] ? NULL : "$body_bytes_sent or $bytes_sent";
}

struct log_format *log_format_compile(const char *text, struct error *error)
{
    struct log_format *format = memory_zeroed(1, sizeof *format);
    if (unwrap(format, text, error) && read_parts(format, error)) {
        choose_best(format);
        const char *lack = name_lack(format);
        if (!lack)
            return format;
        error_set(error, "expected a log_format of nginx with %s", lack);
    }
    log_format_free(format);
    return NULL;
}

void log_format_free(struct log_format *format)
{
    if (format)
        buffer_free(&format->text);
    free(format);
}

/* ---- Lines ---- */

static bool is_plausible(enum log_field field, struct span value)
{
    switch (field) {
    case LOG_FIELD_TIME:
        return log_parse_time((struct span){0}, value, &(int64_t){0});
    case LOG_FIELD_STATUS:
        return value.length == 3 && log_is_made_of(value, LOG_DIGITS);
    case LOG_FIELD_BYTES:
        return log_is_made_of(value, LOG_DIGITS "-");
    case LOG_FIELD_METHOD:
        return !value.length || log_is_made_of(value, LOG_CAPITALS "_-");
    case LOG_FIELD_TARGET:
        return value.length < 2 || memchr(value.data, '/', value.length);
    case LOG_FIELD_HOST:
    case LOG_FIELD_SERVER:
        return !memchr(value.data, ' ', value.length);
    default:
        return true;
    }
}

/* "10:00:00" is a time, but not all of "10:00:00 +0100". */
static bool cuts_off_zone(enum log_field field, struct span rest)
{
    return field == LOG_FIELD_TIME && rest.length >= 6 && rest.data[0] == ' ' &&
           log_is_made_of((struct span){rest.data + 1, 1}, "+-") &&
           log_is_made_of((struct span){rest.data + 2, 4}, LOG_DIGITS);
}

/* Whether what the format has after that variable starts here. A target starts with a slash. */
static bool ends_before(const struct log_format *format, size_t index, struct span rest)
{
    const struct part *part = &format->parts[index];
    if (index + 1 == format->count)
        return span_equal(rest, part->after);
    return span_starts_with(rest, part->after.length ? part->after : SPAN("/")) &&
           !cuts_off_zone(part->field, rest);
}

struct match {
    const struct log_format *format;
    struct span line;
    int64_t steps_left;
    struct span values[MOST_VARIABLES];
};

/* Lengthens a value to the first end, at `length` or later, that suits it. */
static bool stretch(struct match *match, size_t index, size_t length)
{
    struct span *value = &match->values[index];
    struct span rest = span_skip(match->line, (size_t)(value->data - match->line.data));
    enum log_field field = match->format->parts[index].field;
    for (; length <= rest.length && match->steps_left-- > 0; length++) {
        if (ends_before(match->format, index, span_skip(rest, length))) {
            value->length = length;
            match->steps_left -= is_optional(field) ? 0 : (int64_t)length;
            if (is_plausible(field, *value))
                return true;
        }
        length += length + 1 < rest.length && rest.data[length] == '\\' &&
                  strchr("\"\\", rest.data[length + 1]);
    }
    return false;
}

/*
 * Each value is as short as it can be. One may hold the text that follows it, as the list "502,
 * 200" holds a space, so where a later value does not suit its variable, an earlier one is
 * lengthened.
 */
static bool match_all(struct match *match)
{
    const struct log_format *format = match->format;
    match->values[0].data = match->line.data + format->before.length;
    size_t index = 0;
    for (size_t least = 0;;) {
        const struct span *value = &match->values[index];
        if (!stretch(match, index, least)) {
            if (index == 0)
                return false;
            least = match->values[--index].length + 1;
        } else if (index + 1 == format->count) {
            return true;
        } else {
            match->values[index + 1].data =
                value->data + value->length + format->parts[index].after.length;
            index++;
            least = 0;
        }
    }
}

/* Without a query, $uri$is_args$args is the path and a dash. */
static struct span value_of(const struct match *match, const struct part *part)
{
    struct span value = match->values[part - match->format->parts];
    if (part->has_query && match->format->writes_dashes && value.length &&
        value.data[value.length - 1] == '-' && !memchr(value.data, '?', value.length))
        value.length--;
    return value;
}

bool log_format_split(const struct log_format *format, struct span text, struct log_fields *fields)
{
    if (!span_starts_with(text, format->before))
        return false;
    struct match match = {format, text, .steps_left = STEPS_PER_BYTE * (int64_t)text.length};
    if (!match_all(&match))
        return false;
    for (size_t field = 0; field < LOG_FIELD_COUNT; field++)
        if (format->best[field])
            fields->of[field] = value_of(&match, format->best[field]);
    fields->has_urls = true;
    return true;
}
