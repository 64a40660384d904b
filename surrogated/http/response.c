#include "surrogated/http/response.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"

static struct span next_line(struct span *rest)
{
    struct span line = span_cut(rest, '\n');
    line.length -= line.length && line.data[line.length - 1] == '\r';
    return line;
}

/* No more than the limit of fields. Sets `is_folded` if any line begins with a blank. */
static size_t count_lines(struct span head, bool *is_folded)
{
    size_t count = 0;
    for (; head.length; count++) {
        span_cut(&head, '\n');
        *is_folded |= head.length && ascii_is_blank(head.data[0]);
    }
    return MIN(count, FIELDS_MAX_COUNT);
}

/* Joins folded field lines with spaces (RFC 9112 section 5.2). */
static void unfold(char *text, size_t length)
{
    size_t lines = 0;
    for (char *end = text; (end = memchr(end, '\n', length - (size_t)(end - text))); end++) {
        size_t i = (size_t)(end - text);
        if (lines && i + 1 < length && ascii_is_blank(text[i + 1])) {
            text[i] = ' ';
            if (text[i - 1] == '\r')
                text[i - 1] = ' ';
        } else {
            lines++;
        }
    }
}

static bool read_status_line(struct response *response, struct span line)
{
    struct span version = span_cut(&line, ' ');
    struct span code = span_cut(&line, ' ');
    int64_t status = 0;
    for (size_t i = 0; i < line.length; i++)
        if (((unsigned char)line.data[i] < ' ' && line.data[i] != '\t') || line.data[i] == 0x7f)
            return false;
    if (version.length != 8 || !span_starts_with(version, SPAN("HTTP/1.")) || code.length != 3 ||
        !span_to_number(code, &status) || status < 100)
        return false;
    response->status = (int)status;
    response->reason = line;
    response->keeps_alive = version.data[7] != '0';
    return true;
}

/* We never offer these, and would pass the compressed bytes on as the content. */
static bool is_compression(struct span coding)
{
    static const char *const names[] = {"gzip",       "x-gzip", "deflate", "compress",
                                        "x-compress", "br",     "zstd"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (span_equal_nocase(coding, span_of(names[i])))
            return true;
    return false;
}

static const char *check_framing(struct response *response)
{
    const struct fields *fields = &response->fields;
    if (!fields_content_length(fields, &response->content_length))
        return "its Content-Length is not one number";
    struct field_list list = {.fields = fields, .id = FIELD_TRANSFER_ENCODING};
    for (struct span coding; field_list_next(&list, &coding);) {
        if (response->is_chunked)
            return "chunked is not its last transfer coding";
        response->is_chunked = span_equal_nocase(coding, SPAN("chunked"));
        if (response->is_chunked && response->content_length >= 0)
            return "it has both Content-Length and Transfer-Encoding";
        if (is_compression(coding))
            return "it has a transfer coding that was not asked for";
    }
    /* RFC 9112 sections 6.1 and 9.3. */
    if (fields_has(fields, FIELD_TRANSFER_ENCODING))
        response->keeps_alive &= response->is_chunked;
    else
        response->keeps_alive |= fields_have_member(fields, FIELD_CONNECTION, SPAN("keep-alive"));
    response->keeps_alive &= !fields_have_member(fields, FIELD_CONNECTION, SPAN("close"));
    return NULL;
}

static const char *read_head(struct response *response, size_t most_fields)
{
    struct span rest = response->text;
    if (!read_status_line(response, next_line(&rest)))
        return "its status line is not valid";
    response->field_text = (struct span){rest.data, 0};
    for (struct span line; (line = next_line(&rest)).length;) {
        if (response->fields.count == most_fields)
            return "it has more than the limit of 1000 header fields";
        if (!fields_add_line(&response->fields, line, true))
            return "one of its header fields is not valid";
        response->field_text.length = (size_t)(rest.data - response->field_text.data);
    }
    response->upgrade = fields_get(&response->fields, FIELD_UPGRADE);
    const char *fault = check_framing(response);
    if (!fault && !fields_drop_hop_by_hop(&response->fields))
        fault = "its Connection field names too many options";
    return fault;
}

struct response *response_parse(struct span head, const char **fault)
{
    bool is_folded = false;
    size_t most_fields = count_lines(head, &is_folded);
    struct response *response =
        memory_allocate(sizeof *response + most_fields * sizeof(struct field) + head.length);
    struct field *items = (struct field *)(response + 1);
    char *text = memcpy(items + most_fields, head.data, head.length);
    if (is_folded)
        unfold(text, head.length);
    *response = (struct response){.fields.items = items, .text = {text, head.length}};
    *fault = read_head(response, most_fields);
    if (*fault) {
        free(response);
        return NULL;
    }
    return response;
}

static void rebase(struct span *span, const char *from, const char *to)
{
    if (span->data)
        span->data = to + (span->data - from);
}

struct response *response_copy(const struct response *response)
{
    size_t count = response->fields.count;
    struct response *copy =
        memory_allocate(sizeof *copy + count * sizeof(struct field) + response->text.length);
    *copy = *response;
    struct field *items = copy->fields.items = (struct field *)(copy + 1);
    const char *from = response->text.data;
    const char *to = copy->text.data = memcpy(items + count, from, response->text.length);
    rebase(&copy->reason, from, to);
    rebase(&copy->upgrade, from, to);
    rebase(&copy->field_text, from, to);
    for (size_t i = 0; i < count; i++) {
        items[i] = response->fields.items[i];
        rebase(&items[i].name, from, to);
        rebase(&items[i].value, from, to);
    }
    return copy;
}

#define STATUS_LINE_START "HTTP/1.1 000 "

static size_t status_line_length(struct span reason)
{
    return strlen(STATUS_LINE_START "\r\n") + reason.length;
}

/* Returns its end. */
static char *put_status_line(char *room, int status, struct span reason)
{
    assert(status >= 100 && status <= 999);
    char *end = mempcpy(room, STATUS_LINE_START, strlen(STATUS_LINE_START));
    char *digits = end - strlen("000 ");
    digits[0] = (char)('0' + status / 100);
    digits[1] = (char)('0' + status / 10 % 10);
    digits[2] = (char)('0' + status % 10);
    if (reason.length)
        end = mempcpy(end, reason.data, reason.length);
    return mempcpy(end, "\r\n", 2);
}

struct response *response_without(const struct response *response, uint64_t left_out)
{
    assert(left_out & FIELD_BIT(CONTENT_LENGTH));
    const struct field *first = response->fields.items;
    const struct field *last = first + response->fields.count;
    size_t count = 0;
    size_t length = status_line_length(response->reason) + strlen("\r\n");
    for (const struct field *field = first; field < last; field++) {
        count += !field_is_among(field, left_out);
        length +=
            field_is_among(field, left_out) ? 0 : field_line_length(field->name, field->value);
    }
    struct response *copy = memory_allocate(sizeof *copy + count * sizeof(struct field) + length);
    struct field *items = (struct field *)(copy + 1);
    char *text = (char *)(items + count);
    char *line = put_status_line(text, response->status, response->reason);
    *copy = (struct response){
        .status = response->status,
        .reason = {text + strlen(STATUS_LINE_START), response->reason.length},
        .fields = {items, count, response->fields.present & ~left_out},
        .content_length = -1,
        .keeps_alive = true,
        .text = {text, length},
        .field_text = {line, (size_t)(text + length - line) - strlen("\r\n")},
    };
    for (const struct field *field = first; field < last; field++) {
        if (field_is_among(field, left_out))
            continue;
        *items = *field;
        items->name.data = line;
        items++->value.data = line + field->name.length + strlen(": ");
        line = field_put(line, field->name, field->value);
    }
    line[0] = '\r';
    line[1] = '\n';
    return copy;
}

bool status_allows_body(int status)
{
    return status >= 200 && status != 204 && status != 304;
}

void status_write_line(struct buffer *text, int status, struct span reason)
{
    put_status_line(buffer_extend(text, status_line_length(reason)), status, reason);
}

const char *status_reason(int status)
{
    static const struct {
        int status;
        const char *reason;
    } reasons[] = {
        {200, "OK"},
        {201, "Created"},
        {202, "Accepted"},
        {204, "No Content"},
        {206, "Partial Content"},
        {301, "Moved Permanently"},
        {302, "Found"},
        {303, "See Other"},
        {304, "Not Modified"},
        {307, "Temporary Redirect"},
        {308, "Permanent Redirect"},
        {400, "Bad Request"},
        {401, "Unauthorized"},
        {403, "Forbidden"},
        {404, "Not Found"},
        {405, "Method Not Allowed"},
        {408, "Request Timeout"},
        {410, "Gone"},
        {413, "Content Too Large"},
        {414, "URI Too Long"},
        {416, "Range Not Satisfiable"},
        {417, "Expectation Failed"},
        {421, "Misdirected Request"},
        {429, "Too Many Requests"},
        {431, "Request Header Fields Too Large"},
        {451, "Unavailable For Legal Reasons"},
        {500, "Internal Server Error"},
        {501, "Not Implemented"},
        {502, "Bad Gateway"},
        {503, "Service Unavailable"},
        {504, "Gateway Timeout"},
        {505, "HTTP Version Not Supported"},
        {508, "Loop Detected"},
    };
    for (size_t i = 0; i < COUNT_OF(reasons); i++)
        if (reasons[i].status == status)
            return reasons[i].reason;
    return "";
}
