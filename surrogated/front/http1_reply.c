#include "surrogated/front/http1_reply.h"

#include <sys/param.h>

#include "common/base/units.h"

#include "surrogated/http/chunked.h"

#define BYTES_A_TURN (2 * MIB)

void http1_reply_interim(struct http1_reply *writer, const struct response *interim)
{
    status_write_line(&writer->text, interim->status, interim->reason);
    buffer_append_span(&writer->text, interim->field_text);
    buffer_append_text(&writer->text, "\r\n");
}

void http1_reply_begin(struct http1_reply *writer, const struct reply *reply, bool is_version_1_0,
                       bool *keeps_alive)
{
    writer->has_begun = true;
    writer->body_ended = !reply->has_body;
    writer->framing = !reply->has_body                         ? FRAMING_NONE
                      : reply->length != BODY_UNKNOWN_SIZE     ? FRAMING_LENGTH
                      : is_version_1_0 || reply->status == 101 ? FRAMING_CLOSE
                                                               : FRAMING_CHUNKS;
    *keeps_alive = *keeps_alive && writer->framing != FRAMING_CLOSE;

    struct buffer *text = &writer->text;
    buffer_reserve(text, reply->stored_fields.length + reply->own_fields.length + 128);
    status_write_line(text, reply->status, reply->reason);
    buffer_append_span(text, reply->stored_fields);
    buffer_append_span(text, buffer_span(&reply->own_fields));
    if (reply->length != BODY_UNKNOWN_SIZE) {
        buffer_append_text(text, "Content-Length: ");
        buffer_append_number(text, reply->length);
        buffer_append_text(text, "\r\n");
    }
    if (writer->framing == FRAMING_CHUNKS)
        buffer_append_text(text, "Transfer-Encoding: chunked\r\n");
    if (reply->status == 101)
        buffer_append_text(text, "Connection: Upgrade\r\n");
    else if (!*keeps_alive)
        buffer_append_text(text, "Connection: close\r\n");
    else if (is_version_1_0)
        buffer_append_text(text, "Connection: keep-alive\r\n");
    buffer_append_text(text, "\r\n");
}

/* The next bytes of the body, with whatever framing must come before them put in `text`. */
static enum body_status next_piece(struct http1_reply *writer, struct exchange *exchange,
                                   struct piece *piece)
{
    if (!writer->has_begun || writer->body_ended)
        return writer->has_begun ? BODY_END : BODY_WAIT;
    enum body_status status = exchange_peek(exchange, piece);
    writer->body_ended = status == BODY_END;
    if (writer->framing == FRAMING_CHUNKS && (status == BODY_READY || status == BODY_END))
        piece->length = chunked_begin(&writer->chunk_left, piece->length, &writer->text);
    return status;
}

static void note_sent(struct http1_reply *writer, struct exchange *exchange, size_t sent)
{
    size_t of_text = MIN(sent, writer->text.length);
    size_t of_body = sent - of_text;
    if (of_text)
        buffer_consume(&writer->text, of_text);
    if (!of_body)
        return;
    exchange_advance(exchange, of_body);
    if (writer->framing == FRAMING_CHUNKS)
        chunked_advance(&writer->chunk_left, of_body, &writer->text);
}

enum http1_progress http1_reply_send(struct http1_reply *writer, struct stream *stream,
                                     struct exchange *exchange, bool *moved)
{
    for (size_t total = 0; total < BYTES_A_TURN;) {
        struct piece piece = {0};
        enum body_status status = next_piece(writer, exchange, &piece);
        if (writer->text.length + piece.length + stream->unsent.length == 0)
            return status == BODY_END    ? HTTP1_SENT
                   : status == BODY_WAIT ? HTTP1_WAITING
                                         : HTTP1_FAILED;
        size_t sent;
        enum stream_status written =
            stream_write(stream, buffer_span(&writer->text), &piece, &sent);
        note_sent(writer, exchange, sent);
        *moved = *moved || sent > 0;
        total += sent;
        if (written != STREAM_OK && !(written == STREAM_UNREADABLE && exchange_rescue(exchange)))
            return written == STREAM_BLOCKED ? HTTP1_BLOCKED : HTTP1_FAILED;
    }
    return HTTP1_YIELDING;
}

void http1_reply_clear(struct http1_reply *writer)
{
    buffer_free(&writer->text);
    *writer = (struct http1_reply){0};
}
