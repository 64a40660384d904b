#include "controller/sim/input/log_line.h"

#include <assert.h>

#include "common/base/memory.h"
#include "common/base/units.h"
#include "controller/sim/input/log_text.h"

#define LARGEST_SIZE (1024 * GIB)

/* Both of Nginx Proxy Manager's formats. One has the upstream's statuses before its own. */
#define PROXY_MANAGER_FORMAT                                                           \
    "[$time_local]$upstream $status - $request_method $scheme $host \"$request_uri\" " \
    "[Client $remote_addr] [Length $body_bytes_sent]$more"

/* surrogated's outcomes for requests that no cache could have answered. */
static const char *const uncacheable[] = {"bypass", "error", "refused", "purged"};

/* ---- The object ---- */

/* The length of the log's escape that `text` starts with, or 0. It stands for `*byte`. */
static size_t read_escape(struct span text, enum log_escapes escapes, int *byte)
{
    static const char *const prefixes[] = {
        [LOG_ESCAPES_BACKSLASH] = "\\x", [LOG_ESCAPES_HASH] = "#", [LOG_ESCAPES_PERCENT] = "%25"};
    if (escapes == LOG_ESCAPES_BACKSLASH &&
        (span_starts_with(text, SPAN("\\\"")) || span_starts_with(text, SPAN("\\\\")))) {
        *byte = (unsigned char)text.data[1];
        return 2;
    }
    if (!prefixes[escapes] || !span_starts_with(text, span_of(prefixes[escapes])))
        return 0;
    struct span digits = span_skip(text, strlen(prefixes[escapes]));
    if (digits.length < 2 || ascii_hex(digits.data[0]) < 0 || ascii_hex(digits.data[1]) < 0)
        return 0;
    *byte = 16 * ascii_hex(digits.data[0]) + ascii_hex(digits.data[1]);
    return text.length - digits.length + 2;
}

static void append_printable(struct buffer *copy, struct span text, enum log_escapes escapes)
{
    size_t plain = 0;
    for (size_t i = 0; i < text.length; i++) {
        int byte = (unsigned char)text.data[i];
        size_t escape = byte == '\\' || byte == '#' || byte == '%'
                            ? read_escape(span_skip(text, i), escapes, &byte)
                            : 0;
        if (!escape && byte > ' ' && byte <= '~' && byte != '\\' && byte != '"')
            continue;
        buffer_append(copy, text.data + plain, i - plain);
        buffer_format(copy, "%%%02X", (unsigned)byte);
        i += escape ? escape - 1 : 0;
        plain = i + 1;
    }
    buffer_append_span(copy, span_skip(text, plain));
}

static bool is_given(struct span value)
{
    return value.length && !span_equal(value, SPAN("-"));
}

static void copy_host(struct buffer *host, const struct log_fields *fields)
{
    struct span text = fields->of[LOG_FIELD_HOST];
    text = is_given(text) ? text : fields->of[LOG_FIELD_SERVER];
    buffer_clear(host);
    if (!is_given(text))
        return;
    const char *colon = memrchr(text.data, ':', text.length);
    if (colon && text.data[text.length - 1] != ']')
        text.length = (size_t)(colon - text.data);
    append_printable(host, text, fields->escapes);
    for (size_t i = 0; i < host->length; i++)
        host->data[i] = ascii_lower(host->data[i]);
}

/* Moves the host of a whole URL to its own field. False if the target is no such URL. */
static bool split_url(struct log_fields *fields)
{
    struct span rest = fields->of[LOG_FIELD_TARGET];
    if (!span_starts_with_nocase(rest, SPAN("http://")) &&
        !span_starts_with_nocase(rest, SPAN("https://")))
        return false;
    struct span scheme = span_cut(&rest, ':');
    if (!is_given(fields->of[LOG_FIELD_SCHEME]))
        fields->of[LOG_FIELD_SCHEME] = scheme;
    span_cut(&rest, '/');
    struct span host = {rest.data + 1, 0};
    while (host.length + 1 < rest.length && !strchr("/?", host.data[host.length]))
        host.length++;
    fields->of[LOG_FIELD_HOST] = host;
    fields->of[LOG_FIELD_TARGET] = span_skip(rest, host.length + 1);
    return true;
}

static void copy_path(struct buffer *path, struct log_fields *fields)
{
    const struct span *target = &fields->of[LOG_FIELD_TARGET];
    buffer_clear(path);
    if (fields->has_urls && split_url(fields) && !span_starts_with(*target, SPAN("/")))
        buffer_append_text(path, "/");
    append_printable(path, *target, fields->escapes);
    if (is_given(fields->of[LOG_FIELD_QUERY]) && !strchr(buffer_span(path).data, '?')) {
        buffer_append_text(path, "?");
        append_printable(path, fields->of[LOG_FIELD_QUERY], fields->escapes);
    }
}

/* ---- The details ---- */

static size_t read_percent(struct span text, int *byte)
{
    *byte = span_escape_at(text, 0);
    return *byte >= 0 ? 3 : 0;
}

/* As the client sent it. */
static void copy_header(struct buffer *copy, struct span text, enum log_escapes escapes)
{
    buffer_clear(copy);
    if (!is_given(text))
        return;
    size_t plain = 0;
    for (size_t i = 0; i < text.length; i++) {
        int byte = (unsigned char)text.data[i];
        if (byte != '\\' && byte != '%')
            continue;
        size_t escape = escapes == LOG_ESCAPES_PERCENT
                            ? read_percent(span_skip(text, i), &byte)
                            : read_escape(span_skip(text, i), escapes, &byte);
        if (!escape)
            continue;
        buffer_append(copy, text.data + plain, i - plain);
        buffer_append(copy, &(char){(char)byte}, 1);
        i += escape - 1;
        plain = i + 1;
    }
    buffer_append_span(copy, span_skip(text, plain));
}

static void copy_details(struct log_details *details, const struct log_fields *fields)
{
    const struct span *of = fields->of;
    buffer_clear(&details->method);
    buffer_append_span(&details->method, of[LOG_FIELD_METHOD]);
    if (address_parse_host(of[LOG_FIELD_CLIENT], &details->client))
        address_unmap(&details->client);
    else
        details->client = (struct address){0};
    details->is_secure = span_equal_nocase(of[LOG_FIELD_SCHEME], SPAN("https"));
    details->has_scheme =
        details->is_secure || span_equal_nocase(of[LOG_FIELD_SCHEME], SPAN("http"));
    copy_header(&details->referer, of[LOG_FIELD_REFERER], fields->escapes);
    copy_header(&details->agent, of[LOG_FIELD_AGENT], fields->escapes);
    details->has_referer = of[LOG_FIELD_REFERER].data != NULL;
    details->has_agent = of[LOG_FIELD_AGENT].data != NULL;
    for (size_t i = 0; fields->has_pluses && i < details->agent.length; i++)
        if (details->agent.data[i] == '+')
            details->agent.data[i] = ' ';
}

/* ---- The verdict ---- */

/* Servers also log what is no request for a path: a TLS handshake, or nothing at all. */
static enum log_verdict take_any(struct log_line *line, struct log_fields *fields)
{
    fields->has_urls = true;
    copy_path(&line->path, fields);
    if (!log_is_made_of(fields->of[LOG_FIELD_METHOD], LOG_CAPITALS "_-") ||
        !span_starts_with(buffer_span(&line->path), SPAN("/")))
        return LOG_OTHER_METHOD;
    copy_host(&line->host, fields);
    copy_details(&line->details, fields);
    return LOG_USABLE;
}

static void split_request(struct log_fields *fields)
{
    struct span request = fields->of[LOG_FIELD_REQUEST];
    if (!request.length)
        return;
    fields->of[LOG_FIELD_METHOD] = log_take_word(&request);
    request = span_trim(request);
    const char *space = memrchr(request.data, ' ', request.length);
    if (space && strncmp(space, " HTTP/", 6) == 0)
        request.length = (size_t)(space - request.data);
    fields->of[LOG_FIELD_TARGET] = request;
}

static bool read_size(const struct log_fields *fields, int64_t *size)
{
    if (span_to_number(fields->of[LOG_FIELD_LENGTH], size))
        return true;
    *size = 0;
    return span_equal(fields->of[LOG_FIELD_BYTES], SPAN("-")) ||
           span_to_number(fields->of[LOG_FIELD_BYTES], size);
}

static enum log_verdict judge(struct log_line *line, struct log_fields *fields)
{
    const struct span *of = fields->of;
    int64_t status = 0;
    int64_t size = 0;
    if (!log_parse_time(of[LOG_FIELD_DATE], of[LOG_FIELD_TIME], &line->time) ||
        !span_to_number(of[LOG_FIELD_STATUS], &status) || !read_size(fields, &size) ||
        size > LARGEST_SIZE)
        return LOG_UNREADABLE;
    split_request(fields);
    if (line->takes_all)
        return take_any(line, fields);
    if (!span_equal(of[LOG_FIELD_METHOD], SPAN("GET")) || !of[LOG_FIELD_TARGET].length)
        return LOG_OTHER_METHOD;
    if (status != 200 && status != 206 && status != 304)
        return LOG_OTHER_STATUS;
    for (size_t i = 0; i < COUNT_OF(uncacheable); i++)
        if (span_equal(of[LOG_FIELD_OUTCOME], span_of(uncacheable[i])))
            return LOG_UNCACHEABLE;
    line->size = status == 304 ? -1 : size;
    copy_path(&line->path, fields);
    copy_host(&line->host, fields);
    return LOG_USABLE;
}

/* ---- The formats ---- */

/* In the order in which they are tried. */
enum known_format {
    FORMAT_COMMON,
    FORMAT_PROXY_MANAGER,
    FORMAT_HAPROXY,
    FORMAT_SQUID,
    FORMAT_W3C,
    FORMAT_JSON,
    FORMAT_COUNT
};

static const struct log_format *proxy_manager_format(struct log_line *line)
{
    if (!line->proxy_manager)
        line->proxy_manager = log_format_compile(PROXY_MANAGER_FORMAT, &(struct error){0});
    assert(line->proxy_manager);
    return line->proxy_manager;
}

static bool split(struct log_line *line, enum known_format format, struct span text,
                  struct log_fields *fields)
{
    switch (format) {
    case FORMAT_COMMON:
        return log_text_common(text, fields);
    case FORMAT_PROXY_MANAGER:
        return log_format_split(proxy_manager_format(line), text, fields);
    case FORMAT_HAPROXY:
        return log_text_haproxy(text, fields);
    case FORMAT_SQUID:
        return log_text_squid(text, fields);
    case FORMAT_W3C:
        return log_w3c_split(&line->w3c, text, fields);
    default:
        return log_json_split(&line->json, text, fields);
    }
}

enum log_verdict log_line_parse(struct log_line *line, struct span text)
{
    text = span_trim(text);
    if (!text.length || memchr(text.data, '\0', text.length))
        return LOG_UNREADABLE;
    if (line->format) {
        struct log_fields fields = {0};
        return log_format_split(line->format, text, &fields) ? judge(line, &fields)
                                                             : LOG_UNREADABLE;
    }
    if (log_w3c_directive(&line->w3c, text))
        return LOG_DIRECTIVE;
    enum log_verdict verdict = LOG_UNREADABLE;
    enum known_format format = *text.data == '{' ? FORMAT_JSON : FORMAT_COMMON;
    for (; format < FORMAT_COUNT && verdict == LOG_UNREADABLE; format++) {
        struct log_fields fields = {0};
        if (split(line, format, text, &fields))
            verdict = judge(line, &fields);
    }
    return verdict;
}

void log_line_free(struct log_line *line)
{
    buffer_free(&line->host);
    buffer_free(&line->path);
    buffer_free(&line->details.method);
    buffer_free(&line->details.referer);
    buffer_free(&line->details.agent);
    log_json_free(&line->json);
    log_format_free(line->proxy_manager);
}
