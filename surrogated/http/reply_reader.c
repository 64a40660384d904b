#include "surrogated/http/reply_reader.h"

#include <sys/param.h>

static enum reply_step refuse(struct reply_reader *reader, const char *fault)
{
    reader->fault = fault;
    return REPLY_INVALID;
}

/* The length up to and with the blank line, which does not end before `from`; 0 if there is none.
 */
static size_t measure_head(struct span text, size_t from)
{
    for (const char *end; (end = memchr(text.data + from, '\n', text.length - from));) {
        from = (size_t)(end + 1 - text.data);
        if ((from >= 2 && end[-1] == '\n') || (from >= 3 && end[-1] == '\r' && end[-2] == '\n'))
            return from;
    }
    return 0;
}

/* Section 6.3. A body that a server sends where none may be must not become the next reply. */
static void choose_framing(struct reply_reader *reader, const struct response *response)
{
    bool switches = response->status == 101;
    bool has_body = !reader->answers_head && status_allows_body(response->status);
    reader->has_head = true;
    reader->is_chunked = has_body && response->is_chunked;
    reader->chunked.is_reply = true;
    reader->left = switches ? -1 : has_body ? response->content_length : 0;
    reader->is_reusable =
        response->keeps_alive && !reply_reader_ends_by_closing(reader) &&
        !(response->status == 204 && (response->content_length > 0 || response->is_chunked));
}

static enum reply_step read_head(struct reply_reader *reader, struct span *input,
                                 struct response **response)
{
    size_t earlier = reader->head.length;
    if (earlier)
        buffer_append_span(&reader->head, *input);
    struct span text = earlier ? buffer_span(&reader->head) : *input;
    size_t length = measure_head(text, earlier);
    if (!span_starts_with(text, SPAN("HTTP/")) && !span_starts_with(SPAN("HTTP/"), text))
        return refuse(reader, "it is not HTTP");
    if ((length ? length : text.length) > HEAD_LIMIT)
        return refuse(reader, "its head is above the limit of 80 KiB");
    if (!length && !earlier)
        buffer_append_span(&reader->head, *input);
    *input = span_skip(*input, length ? length - earlier : input->length);
    if (!length)
        return REPLY_MORE;

    *response = response_parse((struct span){text.data, length}, &reader->fault);
    buffer_free(&reader->head);
    if (!*response)
        return REPLY_INVALID;
    if ((*response)->status < 200 && (*response)->status != 101)
        return REPLY_INTERIM;
    choose_framing(reader, *response);
    return REPLY_HEAD;
}

static enum reply_step read_chunks(struct reply_reader *reader, struct span *input,
                                   struct span *data)
{
    enum chunked_status status = chunked_decode(&reader->chunked, input, data);
    if (status == CHUNKED_INVALID)
        return refuse(reader, "its chunks are not valid");
    return status == CHUNKED_DATA ? REPLY_DATA : status == CHUNKED_END ? REPLY_END : REPLY_MORE;
}

enum reply_step reply_reader_next(struct reply_reader *reader, struct span *input,
                                  struct response **response, struct span *data)
{
    if (!reader->has_head)
        return input->length ? read_head(reader, input, response) : REPLY_MORE;
    if (reader->is_chunked)
        return read_chunks(reader, input, data);
    if (reader->left == 0 || input->length == 0)
        return reader->left == 0 ? REPLY_END : REPLY_MORE;
    *data = *input;
    if (reader->left > 0) {
        data->length = (size_t)MIN((int64_t)data->length, reader->left);
        reader->left -= (int64_t)data->length;
    }
    *input = span_skip(*input, data->length);
    return REPLY_DATA;
}

void reply_reader_free(struct reply_reader *reader)
{
    buffer_free(&reader->head);
}
