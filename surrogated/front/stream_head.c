#include "surrogated/front/stream_head.h"

#include "common/plan/key.h"
#include "surrogated/http/reply_reader.h" /* for HEAD_LIMIT */

struct field_ranges {
    struct text_range name;
    struct text_range value;
};

static size_t field_count(const struct stream_head *head)
{
    return head->fields.length / sizeof(struct field_ranges);
}

static struct span span_in(const char *text, struct text_range range)
{
    return (struct span){text + range.start, range.length};
}

/* ---- Gathering ---- */

static struct text_range keep_text(struct stream_head *head, struct span text)
{
    struct text_range range = {(uint32_t)head->text.length, (uint32_t)text.length};
    buffer_append_span(&head->text, text);
    return range;
}

static void keep_pseudo_field(struct stream_head *head, struct text_range *range, struct span value)
{
    if (range->length)
        head->repeats_pseudo_field = true;
    else
        *range = keep_text(head, value);
}

static void keep_field(struct stream_head *head, struct span name, struct span value)
{
    struct field_ranges field;
    field.name = keep_text(head, name);
    field.value = keep_text(head, value);
    buffer_append(&head->fields, &field, sizeof field);
}

/* The path and the method are kept past the limits too, since they decide how it is refused. */
void stream_head_add(struct stream_head *head, struct span name, struct span value)
{
    head->size += name.length + value.length + strlen(": \r\n");
    if (span_equal(name, SPAN(":path"))) {
        keep_pseudo_field(head, &head->path, value);
    } else if (span_equal(name, SPAN(":method"))) {
        keep_pseudo_field(head, &head->method, value);
    } else if (head->size > HEAD_LIMIT || field_count(head) > FIELDS_MAX_COUNT) {
        return;
    } else if (span_equal(name, SPAN(":authority"))) {
        keep_pseudo_field(head, &head->authority, value);
    } else if (span_equal(name, SPAN("cookie"))) { /* RFC 9113 section 8.2.3 */
        buffer_append_text(&head->cookie, head->cookie.length ? "; " : "");
        buffer_append_span(&head->cookie, value);
    } else if (!span_starts_with(name, SPAN(":"))) {
        keep_field(head, name, value);
    }
}

struct span stream_head_method(const struct stream_head *head)
{
    return span_in(buffer_span(&head->text).data, head->method);
}

/* ---- Making the request ---- */

/* What refuses the head before its fields are looked at, or NULL. */
static const struct refusal *find_early_refusal(const struct stream_head *head)
{
    if (head->path.length > TARGET_MAX_LENGTH)
        return &refusal_target_too_long;
    if (head->size > HEAD_LIMIT)
        return &refusal_head_too_large;
    if (field_count(head) > FIELDS_MAX_COUNT)
        return &refusal_too_many_fields;
    if (span_equal(stream_head_method(head), SPAN("CONNECT")))
        return &refusal_of_connect;
    return head->repeats_pseudo_field ? &refusal_invalid_field : NULL;
}

/* `text` is the request's own copy of the head's. False if a field is not valid. */
static bool fill_in(struct request *request, const struct stream_head *head, const char *text)
{
    request->method = span_in(text, head->method);
    request->target = span_in(text, head->path);
    request->authority = span_in(text, head->authority);
    const struct field_ranges *fields = (const void *)head->fields.data;
    for (size_t i = 0; i < field_count(head); i++)
        if (!fields_add(&request->fields, span_in(text, fields[i].name),
                        span_in(text, fields[i].value)))
            return false;
    return true;
}

/* Host may stand in for :authority, and must not contradict it (RFC 9113 section 8.3.1). */
static bool settle_authority(struct request *request)
{
    struct span host = fields_get(&request->fields, FIELD_HOST);
    if (!request->authority.length && host.length)
        request->authority = host;
    return request->authority.length &&
           (!host.length || span_equal_nocase(host, request->authority));
}

/* Returns what is wrong, or NULL. */
static const char *check_and_seal(struct request *request, bool has_body)
{
    if (!settle_authority(request))
        return "The request must name one host.";
    const char *fault = request_read_length(request);
    if (fault)
        return fault;
    if (!has_body)
        request->body_length = 0;
    return request_seal(request);
}

struct request *stream_head_finish(struct stream_head *head, const char *version, bool has_body,
                                   struct refusal *refusal)
{
    const struct refusal *early = find_early_refusal(head);
    if (early) {
        *refusal = *early;
        return NULL;
    }
    if (head->cookie.length)
        keep_field(head, SPAN("cookie"), buffer_span(&head->cookie));
    char *text;
    struct request *request = request_allocate(buffer_span(&head->text), field_count(head), &text);
    request->version = version;
    const char *fault = fill_in(request, head, text) ? check_and_seal(request, has_body)
                                                     : refusal_invalid_field.reason;
    if (!fault)
        return request;
    *refusal = refusal_bad_request(fault);
    request_release(request);
    return NULL;
}

void stream_head_free(struct stream_head *head)
{
    buffer_free(&head->text);
    buffer_free(&head->fields);
    buffer_free(&head->cookie);
    *head = (struct stream_head){.size = head->size};
}
