/* Turns an object, or a text of our own, into the reply that this request gets. */
#include "surrogated/serve/exchange_private.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/clock.h"
#include "surrogated/http/conditional.h"
#include "surrogated/http/date.h"
#include "surrogated/http/range.h"

static void set_status(struct exchange *exchange, int status, struct span reason, int64_t length)
{
    const struct request *request = exchange->arrival.request;
    struct reply *reply = &exchange->reply;
    reply->status = status;
    reply->reason = reason;
    reply->length = status_allows_body(status) ? length : BODY_UNKNOWN_SIZE;
    reply->has_body =
        status_allows_body(status) && length != 0 && !(request && request_is(request, "HEAD"));
    exchange->step = NULL;
}

static void set_own_status(struct exchange *exchange, int status, int64_t length)
{
    set_status(exchange, status, span_of(status_reason(status)), length);
}

void respond_with_bytes(struct exchange *exchange, int status, const char *type, struct span bytes)
{
    struct buffer *fields = &exchange->reply.own_fields;
    set_own_status(exchange, status, (int64_t)bytes.length);
    date_write_field(fields, clock_wall());
    buffer_append_text(fields, "Cache-Control: no-store\r\n");
    if (type)
        field_write(fields, SPAN("Content-Type"), span_of(type));
    struct body *body = body_of_bytes(bytes);
    body_reader_open(&exchange->own_reader, body, exchange->arrival.wake);
    body_release(body);
}

void respond_with_text(struct exchange *exchange, int status, const char *text)
{
    char *line = memory_format("%s\n", text);
    respond_with_bytes(exchange, status, "text/plain; charset=utf-8", span_of(line));
    free(line);
}

/* RFC 9110 section 15.4.5: a 304 leaves out what describes the body that it does not send. */
static void respond_not_modified(struct exchange *exchange)
{
    const struct fields *fields = &exchange->object->head->fields;
    for (size_t i = 0; i < fields->count; i++) {
        const struct field *field = &fields->items[i];
        if (field->id == FIELD_CONTENT_LOCATION ||
            !span_starts_with_nocase(field->name, SPAN("content-")))
            field_write(&exchange->reply.own_fields, field->name, field->value);
    }
    set_own_status(exchange, 304, 0);
}

static void respond_unsatisfiable(struct exchange *exchange, int64_t size)
{
    date_write_field(&exchange->reply.own_fields, clock_wall());
    buffer_format(&exchange->reply.own_fields, "Content-Range: bytes */%" PRId64 "\r\n", size);
    set_own_status(exchange, 416, 0);
}

static void open_body(struct exchange *exchange)
{
    struct body *body = exchange->object->body;
    if (exchange->ticket.reader.body == body)
        exchange->reader = &exchange->ticket.reader;
    else
        body_reader_open(&exchange->own_reader, body, exchange->arrival.wake);
}

static bool may_send_range(const struct request *request, const struct object *object, int64_t now)
{
    return fields_has(&request->fields, FIELD_RANGE) && request_is(request, "GET") &&
           object->head->status == 200 && object->size != BODY_UNKNOWN_SIZE &&
           !fields_has(&object->head->fields, FIELD_CONTENT_RANGE) &&
           conditional_allows_range(request, object->head, now);
}

void respond_with_object(struct exchange *exchange, struct object *object, bool narrow)
{
    const struct request *request = exchange->arrival.request;
    struct reply *reply = &exchange->reply;
    int64_t now = clock_wall();
    exchange->object = object_retain(object);
    struct range range;
    enum range_verdict verdict = narrow && may_send_range(request, object, now)
                                     ? range_select(&request->fields, object->size, &range)
                                     : RANGE_WHOLE;
    if (narrow && conditional_not_modified(request, object->head, now)) {
        respond_not_modified(exchange);
        return;
    }
    if (verdict == RANGE_UNSATISFIABLE) {
        respond_unsatisfiable(exchange, object->size);
        return;
    }
    reply->stored_fields = object->head->field_text;
    open_body(exchange);
    if (verdict == RANGE_WHOLE) {
        set_status(exchange, object->head->status, object->head->reason, object->size);
        return;
    }
    buffer_format(&reply->own_fields,
                  "Content-Range: bytes %" PRId64 "-%" PRId64 "/%" PRId64 "\r\n", range.start,
                  range.end - 1, object->size);
    body_reader_select(exchange->reader, range.start, range.end);
    set_own_status(exchange, 206, range.end - range.start);
}

void respond_add_age(struct exchange *exchange)
{
    struct buffer *fields = &exchange->reply.own_fields;
    buffer_append_text(fields, "Age: ");
    buffer_append_number(fields,
                         freshness_age(&exchange->object->freshness, clock_wall()) / SECOND);
    buffer_append_text(fields, "\r\n");
}

void respond_add_cache_status(struct exchange *exchange, struct span parameters)
{
    struct buffer *fields = &exchange->reply.own_fields;
    const char *name = exchange->service->name;
    const char *quote = name[0] <= '9' ? "\"" : ""; /* a token cannot start with a digit */
    buffer_append_text(fields, "Cache-Status: ");
    buffer_append_text(fields, quote);
    buffer_append_text(fields, name);
    buffer_append_text(fields, quote);
    buffer_append_span(fields, parameters);
    buffer_append_text(fields, "\r\n");
}
