#include "surrogated/front/http2_head.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/site/key.h"
#include "surrogated/front/limits.h"

void http2_head_add(struct http2_head *head, struct span name, struct span value)
{
    head->size += name.length + value.length + strlen(": \r\n");
    if (span_equal(name, SPAN(":path"))) {
        buffer_append_span(&head->path, value);
    } else if (span_equal(name, SPAN(":method"))) {
        buffer_append_span(&head->method, value);
    } else if (head->size > HEAD_LIMIT || head->line_count > FIELDS_MAX_COUNT) {
        return;
    } else if (span_equal(name, SPAN(":authority"))) {
        buffer_append_span(&head->authority, value);
    } else if (span_equal(name, SPAN("cookie"))) {
        buffer_append_text(&head->cookie, head->cookie.length ? "; " : ""); /* section 8.2.3 */
        buffer_append_span(&head->cookie, value);
    } else if (!span_starts_with(name, SPAN(":"))) {
        field_write(&head->lines, name, value);
        head->line_count++;
    }
}

/* Returns what is wrong, or NULL. */
static const char *fill_in(struct request *request, struct span lines, bool has_body)
{
    while (lines.length) {
        struct span line = span_cut(&lines, '\n');
        if (!line.length ||
            !fields_add_line(&request->fields, (struct span){line.data, line.length - 1}, false))
            return "A header field is not valid.";
    }
    struct span host = fields_get(&request->fields, FIELD_HOST);
    if (!request->authority.length && host.length)
        request->authority = host;
    if (!request->authority.length || (host.length && !span_equal_nocase(host, request->authority)))
        return "The request must name one host.";
    if (!fields_content_length(&request->fields, &request->body_length))
        return "Content-Length must be one number.";
    request->body_length = has_body ? request->body_length : 0;
    request->version = "HTTP/2.0";
    return request_seal(request);
}

static struct request *make_request(const struct http2_head *head, bool has_body,
                                    const char **reason)
{
    struct buffer text = {0};
    buffer_append_span(&text, buffer_span(&head->method));
    buffer_append_span(&text, buffer_span(&head->path));
    buffer_append_span(&text, buffer_span(&head->authority));
    buffer_append_span(&text, buffer_span(&head->lines));
    if (head->cookie.length)
        field_write(&text, SPAN("cookie"), buffer_span(&head->cookie));
    char *copy;
    struct request *request = request_allocate(buffer_span(&text), head->line_count + 1, &copy);
    struct span rest = {copy, text.length};
    buffer_free(&text);
    request->method = (struct span){rest.data, head->method.length};
    rest = span_skip(rest, head->method.length);
    request->target = (struct span){rest.data, head->path.length};
    rest = span_skip(rest, head->path.length);
    request->authority = (struct span){rest.data, head->authority.length};
    *reason = fill_in(request, span_skip(rest, head->authority.length), has_body);
    if (!*reason)
        return request;
    request_release(request);
    return NULL;
}

struct request *http2_head_finish(const struct http2_head *head, bool has_body, int *status,
                                  const char **reason)
{
    if (head->path.length > KEY_MAX_PATH) {
        *status = 414;
        *reason = EXCHANGE_TARGET_TOO_LONG;
    } else if (head->size > HEAD_LIMIT || head->line_count > FIELDS_MAX_COUNT) {
        *status = 431;
        *reason = head->size > HEAD_LIMIT ? HEAD_TOO_LARGE : TOO_MANY_FIELDS;
    } else if (span_equal(buffer_span(&head->method), SPAN("CONNECT"))) {
        *status = 501;
        *reason = NOT_A_FORWARD_PROXY;
    } else {
        *status = 400;
        return make_request(head, has_body, reason);
    }
    return NULL;
}

void http2_head_free(struct http2_head *head)
{
    buffer_free(&head->method);
    buffer_free(&head->path);
    buffer_free(&head->authority);
    buffer_free(&head->cookie);
    buffer_free(&head->lines);
}

/* nghttp2 copies them, and puts the names in lower case. */
void http2_fields_add(struct http2_fields *fields, struct span name, struct span value)
{
    nghttp2_nv item = {(uint8_t *)name.data, (uint8_t *)value.data, name.length, value.length,
                       NGHTTP2_NV_FLAG_NONE};
    buffer_append(&fields->items, &item, sizeof item);
}

void http2_fields_begin(struct http2_fields *fields, int status, int64_t length)
{
    snprintf(fields->status, sizeof fields->status, "%u", (unsigned)status % 1000);
    snprintf(fields->length, sizeof fields->length, "%" PRId64, length);
    http2_fields_add(fields, SPAN(":status"), span_of(fields->status));
    if (length >= 0)
        http2_fields_add(fields, SPAN("content-length"), span_of(fields->length));
}

void http2_fields_add_lines(struct http2_fields *fields, struct span lines)
{
    for (struct span name, value; field_next_line(&lines, &name, &value);)
        http2_fields_add(fields, name, value);
}
