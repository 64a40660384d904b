/* Turns an object, or a text of our own, into the reply that this request gets. */
#include "surrogated/serve/exchange_private.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "surrogated/http/conditional.h"
#include "surrogated/http/date.h"

static bool is_head(const struct exchange *exchange)
{
    const struct connection_info *info = &exchange->info;
    return info->request ? request_is(info->request, "HEAD") : info->is_head;
}

static void set_status(struct exchange *exchange, int status, struct span reason, int64_t length)
{
    struct reply *reply = &exchange->reply;
    reply->status = status;
    reply->reason = reason;
    reply->length = status_allows_body(status) ? length : BODY_UNKNOWN_SIZE;
    reply->has_body =
        status == 101 || (status_allows_body(status) && length != 0 && !is_head(exchange));
    exchange->answered = clock_steady();
    exchange->step = NULL;
}

static void set_own_status(struct exchange *exchange, int status, int64_t length)
{
    set_status(exchange, status, span_of(status_reason(status)), length);
}

void respond_replace_body(struct exchange *exchange, struct span bytes)
{
    set_own_status(exchange, exchange->reply.status, (int64_t)bytes.length);
    struct body *body = body_of_bytes(bytes);
    body_reader_open(&exchange->own_reader, body, exchange->info.wake);
    body_release(body);
}

void respond_with_bytes(struct exchange *exchange, int status, const char *type, struct span bytes)
{
    struct buffer *fields = &exchange->reply.own_fields;
    exchange->reply.status = status;
    respond_replace_body(exchange, bytes);
    date_write_field(fields, clock_wall());
    buffer_append_text(fields, "Cache-Control: no-store\r\n");
    if (type)
        field_write(fields, SPAN("Content-Type"), span_of(type));
}

void respond_with_text(struct exchange *exchange, int status, const char *text)
{
    char *line = memory_format("%s\n", text);
    respond_with_bytes(exchange, status, "text/plain; charset=utf-8", span_of(line));
    free(line);
}

void respond_by_itself(struct exchange *exchange, int status, const char *text)
{
    respond_with_text(exchange, status, text);
    respond_add_cache_status(exchange, SPAN("; detail=refused"));
    exchange->outcome = "refused";
}

/* ---- Objects ---- */

struct selection respond_select_all(const struct object *object)
{
    return (struct selection){.status = object->head->status, .range = {0, object_length(object)}};
}

static bool may_send_range(const struct request *request, const struct object *object)
{
    return fields_has(&request->fields, FIELD_RANGE) && request_is(request, "GET") &&
           object->head->status == 200 && object->size != BODY_UNKNOWN_SIZE &&
           !fields_has(&object->head->fields, FIELD_CONTENT_RANGE) &&
           conditional_allows_range(request, object->head, clock_wall());
}

struct selection respond_select(const struct request *request, const struct object *object)
{
    const uint64_t conditions = FIELD_BIT(IF_NONE_MATCH) | FIELD_BIT(IF_MODIFIED_SINCE);
    struct selection selection = respond_select_all(object);
    if ((request->fields.present & conditions) &&
        conditional_not_modified(request, object->head, clock_wall())) {
        selection.status = 304;
    } else if (may_send_range(request, object)) {
        enum range_verdict verdict =
            range_select(&request->fields, object_length(object), &selection.range);
        if (verdict != RANGE_WHOLE)
            selection.status = verdict == RANGE_PART ? 206 : 416;
    }
    return selection;
}

static bool is_own_status(const struct exchange *exchange, int status)
{
    return exchange->selection.status == status && exchange->object->head->status != status;
}

bool respond_needs_body(const struct exchange *exchange)
{
    return !is_own_status(exchange, 304) && !is_own_status(exchange, 416) && !is_head(exchange);
}

bool respond_sends_stored_form(const struct exchange *exchange)
{
    return exchange->selection.coding && !exchange->selection.is_streamed;
}

static int64_t length_sent(const struct exchange *exchange)
{
    if (respond_sends_stored_form(exchange))
        return exchange->compressed->size;
    return exchange->selection.is_streamed ? BODY_UNKNOWN_SIZE : object_length(exchange->object);
}

/*
 * A 304 leaves out what describes the body that it does not send (RFC 9110 section 15.4.5). A body
 * that we compressed is not the one that the origin's ETag and ranges are of.
 */
static void write_changed_fields(struct exchange *exchange)
{
    const struct fields *fields = &exchange->object->head->fields;
    struct buffer *out = &exchange->reply.own_fields;
    bool is_304 = is_own_status(exchange, 304);
    enum coding coding = exchange->selection.coding;
    for (size_t i = 0; i < fields->count; i++) {
        const struct field *field = &fields->items[i];
        if ((is_304 && field->id != FIELD_CONTENT_LOCATION &&
             span_starts_with_nocase(field->name, SPAN("content-"))) ||
            (coding && field->id == FIELD_ACCEPT_RANGES))
            continue;
        if (coding && field->id == FIELD_ETAG && !span_starts_with(field->value, SPAN("W/")))
            buffer_format(out, "ETag: W/%.*s\r\n", SPAN_ARGS(field->value));
        else
            field_write(out, field->name, field->value);
    }
    if (coding && exchange->selection.status != 304)
        field_write(out, SPAN("Content-Encoding"), codings_text(coding));
}

static void open_body(struct exchange *exchange)
{
    const struct selection *selection = &exchange->selection;
    struct body *body = exchange->object->body;
    if (respond_sends_stored_form(exchange))
        exchange->reader = exchange->compressed->reader;
    else if (exchange->handle.reader.body == body)
        exchange->reader = &exchange->handle.reader;
    else
        body_reader_open(&exchange->own_reader, body, exchange->info.wake);
    if (is_own_status(exchange, 206))
        body_reader_select(exchange->reader, selection->range.start, selection->range.end);
}

void respond_with_object(struct exchange *exchange)
{
    const struct object *object = exchange->object;
    const struct selection *selection = &exchange->selection;
    struct buffer *fields = &exchange->reply.own_fields;
    if (is_own_status(exchange, 416)) {
        date_write_field(fields, clock_wall());
        buffer_format(fields, "Content-Range: bytes */%" PRId64 "\r\n", object_length(object));
        set_own_status(exchange, 416, 0);
        return;
    }
    if (selection->coding || is_own_status(exchange, 304))
        write_changed_fields(exchange);
    else
        exchange->reply.stored = object->head;
    if ((selection->may_be_compressed ||
         (object->coding && !object->suits_any_coding && object->key.text.length)) &&
        !object->varies_on_coding)
        buffer_append_text(fields, "Vary: Accept-Encoding\r\n");
    if (respond_needs_body(exchange) && !exchange->slices)
        open_body(exchange);

    if (is_own_status(exchange, 304)) {
        set_own_status(exchange, 304, 0);
    } else if (is_own_status(exchange, 206)) {
        buffer_format(fields, "Content-Range: bytes %" PRId64 "-%" PRId64 "/%" PRId64 "\r\n",
                      selection->range.start, selection->range.end - 1, object_length(object));
        set_own_status(exchange, 206, selection->range.end - selection->range.start);
    } else {
        set_status(exchange, object->head->status, object->head->reason, length_sent(exchange));
    }
}

/* ---- More fields ---- */

void respond_add_age(struct exchange *exchange, int64_t now)
{
    struct buffer *fields = &exchange->reply.own_fields;
    buffer_append_text(fields, "Age: ");
    buffer_append_number(fields, freshness_age(&exchange->object->freshness, now) / SECOND);
    buffer_append_text(fields, "\r\n");
}

void respond_add_cache_status(struct exchange *exchange, struct span parameters)
{
    struct buffer *fields = &exchange->reply.own_fields;
    const char *name = exchange->service->name;
    buffer_append_text(fields, "Cache-Status: ");
    if (name[0] <= '9') /* a token cannot start with a digit */
        buffer_format(fields, "\"%s\"", name);
    else
        buffer_append_text(fields, name);
    buffer_append_span(fields, parameters);
    buffer_append_text(fields, "\r\n");
}
