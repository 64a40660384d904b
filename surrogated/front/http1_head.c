#include "surrogated/front/http1_head.h"

#include "common/plan/key.h"
#include "surrogated/http/reply_reader.h" /* for HEAD_LIMIT */

/* A peer's request puts a prefix before the longest path. */
enum {
    MAX_REQUEST_LINE = TARGET_MAX_LENGTH + 256
};

static bool refuse(struct http1_head *head, struct refusal refusal)
{
    head->refusal = refusal;
    return false;
}

static bool refuse_as_bad(struct http1_head *head, const char *reason)
{
    return refuse(head, refusal_bad_request(reason));
}

/* False with no refusal if the blank line has not come yet. */
static bool find_end(struct http1_scan *scan, struct span input, struct http1_head *head)
{
    while (scan->position < input.length) {
        const char *line = input.data + scan->position;
        const char *end = memchr(line, '\n', input.length - scan->position);
        size_t length = end ? (size_t)(end + 1 - line) : input.length - scan->position;
        if (scan->lines == 0 && line[0] != '\r' && !field_is_token((struct span){line, 1}))
            return refuse_as_bad(head, "This is not an HTTP request.");
        if (scan->lines == 0 && length > MAX_REQUEST_LINE)
            return refuse(head, refusal_target_too_long);
        if (scan->position + length > HEAD_LIMIT)
            return refuse(head, refusal_head_too_large);
        if (!end)
            break;
        if (length < 2 || end[-1] != '\r')
            return refuse_as_bad(head, "A line ends with LF and not with CR LF.");
        scan->position += length;
        if (length == 2 && scan->lines > 0)
            return true;
        if (length == 2)
            scan->start = scan->position;
        else if (scan->lines++ > FIELDS_MAX_COUNT)
            return refuse(head, refusal_too_many_fields);
    }
    return false;
}

static struct span next_line(struct span *rest)
{
    struct span line = span_cut(rest, '\n');
    line.length -= line.length > 0; /* its CR */
    return line;
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static bool read_request_line(struct http1_head *head, struct span line)
{
    head->request->method = span_cut(&line, ' ');
    head->request->target = span_cut(&line, ' ');
    if (line.length != 8 || !span_starts_with(line, SPAN("HTTP/")) || !is_digit(line.data[5]) ||
        line.data[6] != '.' || !is_digit(line.data[7]))
        return refuse_as_bad(head, "The request line is not valid.");
    if (line.data[5] != '1')
        return refuse(head, (struct refusal){505, "This port speaks HTTP/1.1."});
    if (request_is(head->request, "CONNECT"))
        return refuse(head, refusal_of_connect);
    head->is_version_1_0 = line.data[7] == '0';
    head->request->version = head->is_version_1_0 ? "HTTP/1.0" : "HTTP/1.1";
    return true;
}

/* Section 3.2.2. `text` is the request's own copy, which the target points into. */
static void read_absolute_form(struct request *request, char *text)
{
    struct span target = request->target;
    size_t start = span_starts_with_nocase(target, SPAN("http://"))    ? strlen("http://")
                   : span_starts_with_nocase(target, SPAN("https://")) ? strlen("https://")
                                                                       : 0;
    if (!start)
        return;
    size_t end = start;
    while (end < target.length && target.data[end] != '/' && target.data[end] != '?')
        end++;
    if (end == target.length || target.data[end] == '?') {
        /* The path is empty, and so is "/". The authority moves down to make room for it. */
        char *own = text + (target.data - text);
        memmove(own + start - 1, own + start, end - start);
        start--;
        own[--end] = '/';
    }
    request->authority = (struct span){target.data + start, end - start};
    request->target = span_skip(target, end);
}

static bool read_authority(struct http1_head *head, char *text)
{
    struct request *request = head->request;
    size_t hosts = fields_count(&request->fields, FIELD_HOST);
    request->authority = hosts ? fields_get(&request->fields, FIELD_HOST) : SPAN("");
    read_absolute_form(request, text);
    if (hosts > 1 || (!head->is_version_1_0 && (hosts == 0 || !request->authority.length)))
        return refuse_as_bad(head, "The request must have one Host field.");
    return true;
}

/* Section 6. */
static bool read_framing(struct http1_head *head)
{
    struct request *request = head->request;
    const struct fields *fields = &request->fields;
    const char *fault = request_read_length(request);
    if (fault)
        return refuse_as_bad(head, fault);
    if (!fields_has(fields, FIELD_TRANSFER_ENCODING)) {
        request->body_length = request->body_length < 0 ? 0 : request->body_length;
        return true;
    }
    if (request->body_length >= 0)
        return refuse_as_bad(head, "The request has both Content-Length and Transfer-Encoding.");
    if (head->is_version_1_0 || fields_count(fields, FIELD_TRANSFER_ENCODING) > 1 ||
        !span_equal_nocase(fields_get(fields, FIELD_TRANSFER_ENCODING), SPAN("chunked")))
        return refuse_as_bad(head, "Transfer-Encoding must be \"chunked\", and needs HTTP/1.1.");
    return true;
}

/* A tunnel that carried HTTP again would take requests past every rule of the site. */
static void read_upgrade(struct request *request)
{
    const struct fields *fields = &request->fields;
    if (fields_count(fields, FIELD_UPGRADE) != 1 || request->body_length != 0 ||
        !request_is(request, "GET") ||
        !fields_have_member(fields, FIELD_CONNECTION, SPAN("upgrade")))
        return;
    struct field_list list = {.fields = fields, .id = FIELD_UPGRADE};
    for (struct span protocol; field_list_next(&list, &protocol);)
        if (span_starts_with_nocase(protocol, SPAN("h2")) ||
            span_starts_with_nocase(protocol, SPAN("http")) ||
            span_starts_with_nocase(protocol, SPAN("tls")))
            return;
    request->upgrade = fields_get(fields, FIELD_UPGRADE);
}

static bool read_options(struct http1_head *head)
{
    const struct fields *fields = &head->request->fields;
    head->keeps_alive =
        !fields_have_member(fields, FIELD_CONNECTION, SPAN("close")) &&
        (!head->is_version_1_0 || fields_have_member(fields, FIELD_CONNECTION, SPAN("keep-alive")));
    if (!head->is_version_1_0)
        read_upgrade(head->request);
    return head->is_version_1_0 || !fields_has(fields, FIELD_EXPECT) ||
           fields_have_member(fields, FIELD_EXPECT, SPAN("100-continue")) ||
           refuse(head, (struct refusal){417, "Only 100-continue can be expected."});
}

static bool parse(struct http1_head *head, char *text, size_t length)
{
    struct span rest = {text, length};
    if (!read_request_line(head, next_line(&rest)))
        return false;
    for (struct span line; (line = next_line(&rest)).length;)
        if (!fields_add_line(&head->request->fields, line, false))
            return refuse(head, refusal_invalid_field);
    if (!read_authority(head, text) || !read_framing(head) || !read_options(head))
        return false;
    const char *fault = request_seal(head->request);
    return !fault || refuse_as_bad(head, fault);
}

bool http1_head_read(struct http1_scan *scan, struct span input, struct http1_head *head)
{
    *head = (struct http1_head){0};
    if (!find_end(scan, input, head))
        return head->refusal.status != 0;
    head->length = scan->position;
    struct span text = {input.data + scan->start, scan->position - scan->start};
    char *copy;
    head->request = request_allocate(text, scan->lines, &copy);
    if (!parse(head, copy, text.length)) {
        request_release(head->request);
        head->request = NULL;
    }
    return true;
}
