#include "surrogated/upstream/request_writer.h"

#include <sys/param.h>

#include "common/base/units.h"
#include "surrogated/http/request.h"

#define LARGEST_REWOUND (64 * KIB)

/* -1 if it states none. RFC 9110 section 8.6 wants a 0 where the method could have a body. */
static int64_t stated_length(const struct transfer_order *order)
{
    if (order->upload)
        return order->is_tunnel ? -1 : order->upload_length;
    return order->payload.length || !method_is_safe(order->method) ? (int64_t)order->payload.length
                                                                   : -1;
}

void request_writer_begin(struct request_writer *writer, const struct transfer_order *order)
{
    int64_t length = stated_length(order);
    *writer = (struct request_writer){
        .upload = order->upload,
        .fits_rewinding = !order->upload || (!order->is_tunnel && length <= LARGEST_REWOUND),
        .is_chunked = order->upload && !order->is_tunnel && length < 0,
    };
    if (writer->upload && writer->fits_rewinding)
        body_reader_hold_start(writer->upload, true);
    struct buffer *text = &writer->text;
    buffer_reserve(text, order->target.length + order->fields.length + order->payload.length + 256);
    buffer_append_span(text, order->method);
    buffer_append_text(text, " ");
    buffer_append_span(text, order->target);
    buffer_append_text(text, " HTTP/1.1\r\n");
    field_write(text, SPAN("Host"),
                order->host.length ? order->host : server_url_authority(order->server));
    buffer_append_span(text, buffer_span(&order->fields));
    if (length >= 0) {
        buffer_append_text(text, "Content-Length: ");
        buffer_append_number(text, length);
        buffer_append_text(text, "\r\n");
    }
    if (writer->is_chunked)
        buffer_append_text(text, "Transfer-Encoding: chunked\r\n");
    if (order->expects_continue)
        buffer_append_text(text, "Expect: 100-continue\r\n");
    buffer_append_text(text, "\r\n");
    buffer_append_span(text, order->payload);
    writer->head_length = text->length;
}

/* The next bytes of the upload, with whatever framing must come before them put in `text`. */
static enum body_status next_piece(struct request_writer *writer, struct piece *piece)
{
    if (!writer->upload || writer->has_upload_ended)
        return BODY_END;
    if (writer->text_sent == writer->text.length)
        writer->text_sent = writer->text.length = writer->head_length;
    enum body_status status = body_reader_peek(writer->upload, piece);
    writer->has_upload_ended = status == BODY_END;
    if (writer->is_chunked && (status == BODY_READY || status == BODY_END))
        piece->length = chunked_begin(&writer->chunk_left, piece->length, &writer->text);
    return status;
}

static void note_sent(struct request_writer *writer, size_t sent)
{
    size_t of_text = MIN(sent, writer->text.length - writer->text_sent);
    writer->text_sent += of_text;
    if (sent == of_text)
        return;
    body_reader_advance(writer->upload, sent - of_text);
    if (writer->upload->position > LARGEST_REWOUND)
        request_writer_commit(writer);
    if (writer->is_chunked)
        chunked_advance(&writer->chunk_left, sent - of_text, &writer->text);
}

/* A relayed body holds little, so this cannot keep the loop for long. */
enum request_progress request_writer_send(struct request_writer *writer, struct stream *stream,
                                          bool *moved)
{
    for (;;) {
        struct piece piece = {0};
        enum body_status status = next_piece(writer, &piece);
        struct span text = span_skip(buffer_span(&writer->text), writer->text_sent);
        if (status == BODY_FAILED)
            return REQUEST_BROKEN;
        if (text.length + piece.length + stream->unsent.length == 0)
            return status == BODY_END ? REQUEST_SENT : REQUEST_WAITING;
        size_t sent;
        enum stream_status written = stream_write(stream, text, &piece, &sent);
        note_sent(writer, sent);
        *moved = *moved || sent > 0;
        if (written != STREAM_OK)
            return written == STREAM_BLOCKED ? REQUEST_BLOCKED : REQUEST_REFUSED;
    }
}

bool request_writer_can_rewind(const struct request_writer *writer)
{
    return !writer->upload || writer->upload->holds_start;
}

void request_writer_rewind(struct request_writer *writer)
{
    writer->text.length = writer->head_length;
    writer->text_sent = writer->chunk_left = 0;
    writer->has_upload_ended = false;
    if (writer->upload)
        body_reader_select(writer->upload, 0, INT64_MAX);
}

void request_writer_commit(struct request_writer *writer)
{
    if (writer->upload && writer->upload->holds_start)
        body_reader_hold_start(writer->upload, false);
}

void request_writer_free(struct request_writer *writer)
{
    buffer_free(&writer->text);
}
