#include "controller/sim/log_line.h"

#include <jansson.h>

#include "common/json_size.h"
#include "common/memory.h"
#include "common/units.h"
#include "controller/sim/instants.h"

#define LARGEST_SIZE (1024 * GIB)
#define LONGEST_JSON MIB /* surrogated cuts each value at 1 KiB */

/* surrogated's outcomes for requests that no cache could have answered. */
static const char *const uncacheable[] = {"bypass", "error", "refused", "purged"};

struct fields {
    struct span time, method, target, outcome, host;
    int64_t status, bytes;
};

static void copy_path(struct buffer *path, struct span target)
{
    buffer_clear(path);
    size_t plain = 0;
    for (size_t i = 0; i < target.length; i++) {
        int byte = (unsigned char)target.data[i];
        if (byte > ' ' && byte <= '~' && byte != '\\' && byte != '"')
            continue;
        buffer_append(path, target.data + plain, i - plain);
        const char *next = target.data + i + 1;
        if (byte == '\\' && i + 3 < target.length && *next == 'x' && ascii_hex(next[1]) >= 0 &&
            ascii_hex(next[2]) >= 0) {
            byte = 16 * ascii_hex(next[1]) + ascii_hex(next[2]);
            i += 3;
        } else if (byte == '\\' && i + 1 < target.length && (*next == '"' || *next == '\\')) {
            byte = (unsigned char)target.data[++i];
        }
        buffer_format(path, "%%%02X", (unsigned)byte);
        plain = i + 1;
    }
    buffer_append(path, target.data + plain, target.length - plain);
}

static void copy_host(struct buffer *host, struct span text)
{
    const char *colon = text.length ? memrchr(text.data, ':', text.length) : NULL;
    if (colon && text.data[text.length - 1] != ']')
        text.length = (size_t)(colon - text.data);
    copy_path(host, text.length && !span_equal(text, SPAN("-")) ? text : SPAN(""));
    for (size_t i = 0; i < host->length; i++)
        host->data[i] = ascii_lower(host->data[i]);
}

static enum log_verdict judge(struct log_line *line, const struct fields *fields)
{
    char time[48];
    if (fields->time.length >= sizeof time)
        return LOG_UNREADABLE;
    memcpy(time, fields->time.data, fields->time.length);
    time[fields->time.length] = '\0';
    if (!instant_parse_date(time, &line->time) || fields->bytes < 0 || fields->bytes > LARGEST_SIZE)
        return LOG_UNREADABLE;
    if (!span_equal(fields->method, SPAN("GET")) || !fields->target.length)
        return LOG_OTHER_METHOD;
    if (fields->status != 200 && fields->status != 206 && fields->status != 304)
        return LOG_OTHER_STATUS;
    for (size_t i = 0; i < COUNT_OF(uncacheable); i++)
        if (span_equal(fields->outcome, span_of(uncacheable[i])))
            return LOG_UNCACHEABLE;
    line->size = fields->status == 304 ? -1 : fields->bytes;
    copy_path(&line->path, fields->target);
    copy_host(&line->host, fields->host);
    return LOG_USABLE;
}

static struct span take_word(struct span *rest)
{
    *rest = span_trim(*rest);
    size_t length = 0;
    while (length < rest->length && rest->data[length] != ' ' && rest->data[length] != '\t')
        length++;
    struct span word = {rest->data, length};
    *rest = span_skip(*rest, length);
    return word;
}

static bool take_quoted(struct span *rest, struct span *inside)
{
    *rest = span_trim(*rest);
    if (!span_starts_with(*rest, SPAN("\"")))
        return false;
    for (size_t i = 1; i < rest->length; i += rest->data[i] == '\\' ? 2 : 1) {
        if (rest->data[i] == '"') {
            *inside = (struct span){rest->data + 1, i - 1};
            *rest = span_skip(*rest, i + 1);
            return true;
        }
    }
    return false;
}

static void split_request(struct span request, struct fields *fields)
{
    fields->method = take_word(&request);
    request = span_trim(request);
    const char *space = memrchr(request.data, ' ', request.length);
    if (space && strncmp(space, " HTTP/", 6) == 0)
        request.length = (size_t)(space - request.data);
    fields->target = request;
}

/* vhost_combined has "HOST:PORT" before the usual three words. */
static void read_head(struct span head, struct fields *fields)
{
    struct span host = take_word(&head);
    size_t others = 0;
    while (take_word(&head).length)
        others++;
    const char *colon = memchr(host.data, ':', host.length);
    int64_t port = 0;
    if (others == 3 && colon &&
        span_to_number(span_skip(host, (size_t)(colon - host.data) + 1), &port))
        fields->host = host;
}

/* surrogated adds an outcome, seconds and the quoted host. Other servers add other things. */
static void read_tail(struct span rest, struct fields *fields)
{
    struct span referrer, agent, host;
    if (!take_quoted(&rest, &referrer) || !take_quoted(&rest, &agent))
        return;
    struct span outcome = take_word(&rest);
    struct span seconds = take_word(&rest);
    if (seconds.length && strspn(outcome.data, "abcdefghijklmnopqrstuvwxyz") == outcome.length &&
        strspn(seconds.data, "0123456789.") == seconds.length && take_quoted(&rest, &host)) {
        fields->outcome = outcome;
        fields->host = host;
    }
}

static enum log_verdict parse_common(struct log_line *line, struct span text)
{
    struct fields fields = {0};
    const char *bracket = strstr(text.data, " [");
    bracket = bracket ? bracket : strstr(text.data, "\t[");
    if (!bracket)
        return LOG_UNREADABLE;
    struct span head = {text.data, (size_t)(bracket - text.data)};
    struct span rest = span_skip(text, head.length + 2);
    fields.time = span_cut(&rest, ']');
    struct span request;
    if (!take_quoted(&rest, &request) || !span_to_number(take_word(&rest), &fields.status))
        return LOG_UNREADABLE;
    struct span bytes = take_word(&rest);
    if (!span_equal(bytes, SPAN("-")) && !span_to_number(bytes, &fields.bytes))
        return LOG_UNREADABLE;
    read_head(head, &fields);
    split_request(request, &fields);
    read_tail(rest, &fields);
    return judge(line, &fields);
}

static struct span member(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));
    return span_of(text ? text : "");
}

/* surrogated writes each byte above 127 as the character of that number. This undoes it. */
static struct span bytes_of(struct span text, struct buffer *bytes)
{
    for (size_t i = 0; i < text.length; i++) {
        char byte = text.data[i];
        if (byte == '\xc2' || byte == '\xc3')
            byte = (char)((byte & 3) << 6 | (text.data[++i] & 63));
        buffer_append(bytes, &byte, 1);
    }
    return buffer_span(bytes);
}

static enum log_verdict parse_json(struct log_line *line, struct span text)
{
    if (json_size_of(text) > LONGEST_JSON)
        return LOG_UNREADABLE;
    json_t *object = json_loadb(text.data, text.length, 0, NULL);
    const json_t *status = json_object_get(object, "status");
    const json_t *bytes = json_object_get(object, "bytes");
    struct buffer target = {0};
    struct fields fields = {
        .time = member(object, "time"),
        .method = member(object, "method"),
        .target = bytes_of(member(object, "target"), &target),
        .outcome = member(object, "cache"),
        .host = member(object, "host"),
        .status = json_integer_value(status),
        .bytes = json_integer_value(bytes),
    };
    enum log_verdict verdict =
        json_is_integer(status) && json_is_integer(bytes) ? judge(line, &fields) : LOG_UNREADABLE;
    buffer_free(&target);
    json_decref(object);
    return verdict;
}

enum log_verdict log_line_parse(struct log_line *line, struct span text)
{
    text = span_trim(text);
    if (memchr(text.data, '\0', text.length))
        return LOG_UNREADABLE;
    return span_starts_with(text, SPAN("{")) ? parse_json(line, text) : parse_common(line, text);
}

void log_line_free(struct log_line *line)
{
    buffer_free(&line->host);
    buffer_free(&line->path);
}
