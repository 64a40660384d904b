/* What clients, load balancers and origins send. */
#include <inttypes.h>

#include "surrogated/front/http1_head.h"
#include "surrogated/front/proxy_header.h"
#include "surrogated/front/quic/control_stream.h"
#include "surrogated/front/stream_head.h"
#include "surrogated/http/reply_reader.h"
#include "tests/fuzz/fuzz.h"

/* Whatever is passed on must not be able to end its line. */
static void tell(struct buffer *story, struct span text)
{
    for (size_t i = 0; i < text.length; i++)
        assert(text.data[i] != '\r' && text.data[i] != '\n' && text.data[i] != '\0');
    buffer_append_span(story, text);
    buffer_append_text(story, "\n");
}

static void tell_fields(struct buffer *story, const struct fields *fields)
{
    assert(!fields_has(fields, FIELD_TRANSFER_ENCODING) && !fields_has(fields, FIELD_CONNECTION));
    for (size_t i = 0; i < fields->count; i++) {
        assert(field_is_token(fields->items[i].name));
        tell(story, fields->items[i].name);
        tell(story, fields->items[i].value);
    }
}

static void tell_request(struct buffer *story, struct request *request)
{
    assert(field_is_token(request->method) && request->body_length >= -1);
    assert(request->target.length && !memchr(request->target.data, ' ', request->target.length));
    const struct span texts[] = {request->method, request->target, request->authority,
                                 request->host, request->upgrade};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        tell(story, texts[i]);
    tell_fields(story, &request->fields);
    buffer_format(story, "%" PRId64 "\n", request->body_length);
    request_release(request);
}

/* ---- Parsers that see all that has come, each time ---- */

typedef bool prefix_reading(void *state, struct span prefix, struct buffer *story);

static void read_prefixes(struct span input, struct connection_infos arrivals, prefix_reading *read,
                          void *state, struct buffer *story)
{
    for (size_t length = arrivals.first;; length += arrivals.step) {
        struct span prefix = fuzz_copy(input, length);
        bool has_ended = read(state, prefix, story);
        fuzz_free(prefix);
        if (has_ended || length >= input.length)
            return;
    }
}

/* Of several faults, either may be found first. */
static bool read_request_prefix(void *scan, struct span prefix, struct buffer *story)
{
    struct http1_head head = {0};
    if (!http1_head_read(scan, prefix, &head))
        return false;
    assert(head.request ? head.length <= prefix.length
                        : head.refusal.status >= 400 && head.refusal.reason);
    if (head.request) {
        buffer_format(story, "%zu %d %d %d\n", head.length, head.is_version_1_0, head.keeps_alive,
                      head.request->expects_continue);
        tell_request(story, head.request);
    } else {
        buffer_append_text(story, "refused");
    }
    return true;
}

static void read_request(struct span input, struct connection_infos arrivals, struct buffer *story)
{
    read_prefixes(input, arrivals, read_request_prefix, &(struct http1_scan){0}, story);
}

void fuzz_request(struct span input)
{
    fuzz_compare_splits(input, read_request);
}

static bool read_proxy_prefix(void *unused, struct span prefix, struct buffer *story)
{
    (void)unused;
    struct address client = {0};
    size_t length = 0;
    enum proxy_status status = proxy_header_read(prefix, &client, &length);
    if (status == PROXY_READ) {
        assert(length <= prefix.length);
        buffer_format(story, "%zu %s", length, client.length ? address_format(&client).text : "");
    } else if (status == PROXY_INVALID) {
        buffer_append_text(story, "refused");
    }
    return status != PROXY_INCOMPLETE;
}

static void read_proxy_header(struct span input, struct connection_infos arrivals,
                              struct buffer *story)
{
    read_prefixes(input, arrivals, read_proxy_prefix, NULL, story);
}

void fuzz_proxy_header(struct span input)
{
    fuzz_compare_splits(input, read_proxy_header);
}

/* ---- Parsers that consume ---- */

static void read_pieces(struct span input, struct connection_infos arrivals, prefix_reading *read,
                        void *state, struct buffer *story)
{
    for (size_t length = arrivals.first;; length = arrivals.step) {
        struct span piece = fuzz_copy(input, length);
        input = span_skip(input, piece.length);
        bool has_ended = read(state, piece, story);
        fuzz_free(piece);
        if (has_ended || !input.length)
            return;
    }
}

struct chunked_reading {
    struct chunked decoder;
    size_t taken;
};

static bool read_chunked_piece(void *state, struct span piece, struct buffer *story)
{
    struct chunked_reading *reading = state;
    reading->taken += piece.length;
    struct span data;
    enum chunked_status status;
    while ((status = chunked_decode(&reading->decoder, &piece, &data)) == CHUNKED_DATA)
        buffer_append_span(story, data);
    assert(status != CHUNKED_MORE || !piece.length);
    if (status != CHUNKED_MORE)
        buffer_format(story, "\nend %zu",
                      status == CHUNKED_END ? reading->taken - piece.length : 0);
    return status != CHUNKED_MORE;
}

static void read_chunked(struct span input, struct connection_infos arrivals, struct buffer *story)
{
    for (int is_reply = 0; is_reply < 2; is_reply++)
        read_pieces(input, arrivals, read_chunked_piece,
                    &(struct chunked_reading){.decoder.is_reply = is_reply}, story);
}

void fuzz_chunked(struct span input)
{
    fuzz_compare_splits(input, read_chunked);
}

static bool read_control_piece(void *state, struct span piece, struct buffer *story)
{
    struct control_item item;
    for (enum control_finding finding; (finding = control_read(state, &piece, &item));) {
        if (finding == CONTROL_BAD_UPDATE || finding == CONTROL_MISPLACED_FRAME)
            return true;
        assert(item.bytes.length || finding == CONTROL_UPDATE);
        if (finding == CONTROL_UPDATE)
            buffer_format(story, "\nupdate %" PRIu64 " of %zu: ", item.stream_id,
                          item.bytes.length);
        buffer_append_span(story, item.bytes);
    }
    assert(!piece.length);
    return false;
}

static void read_control_stream(struct span input, struct connection_infos arrivals,
                                struct buffer *story)
{
    read_pieces(input, arrivals, read_control_piece, &(struct control_reader){0}, story);
}

void fuzz_control_stream(struct span input)
{
    fuzz_compare_splits(input, read_control_stream);
}

struct reply_reading {
    struct reply_reader reader;
    size_t taken;
};

static void tell_response(struct buffer *story, struct response *response)
{
    assert(response->status >= 100 && response->status <= 999 && response->content_length >= -1);
    buffer_format(story, "%d %" PRId64 "\n", response->status, response->content_length);
    tell(story, response->reason);
    tell_fields(story, &response->fields);
    free(response);
}

static bool read_reply_piece(void *state, struct span piece, struct buffer *story)
{
    struct reply_reading *reading = state;
    reading->taken += piece.length;
    for (;;) {
        struct response *response;
        struct span data;
        switch (reply_reader_next(&reading->reader, &piece, &response, &data)) {
        case REPLY_MORE:
            assert(!piece.length);
            return false;
        case REPLY_INTERIM:
        case REPLY_HEAD:
            tell_response(story, response);
            break;
        case REPLY_DATA:
            buffer_append_span(story, data);
            break;
        case REPLY_END:
            buffer_format(story, "\nend %zu %d", reading->taken - piece.length,
                          reading->reader.is_reusable);
            return true;
        case REPLY_INVALID:
            assert(reading->reader.fault);
            buffer_append_text(story, "\nrefused");
            return true;
        }
    }
}

static void read_reply(struct span input, struct connection_infos arrivals, struct buffer *story)
{
    for (int answers_head = 0; answers_head < 2; answers_head++) {
        struct reply_reading reading = {.reader.answers_head = answers_head};
        read_pieces(input, arrivals, read_reply_piece, &reading, story);
        reply_reader_free(&reading.reader);
    }
}

void fuzz_reply(struct span input)
{
    fuzz_compare_splits(input, read_reply);
}

/* ---- HTTP/2 ---- */

/* Each line is a name, a space and a value. The head must be safe without nghttp2's checks. */
void fuzz_http2_request(struct span input)
{
    struct stream_head head = {0};
    while (input.length) {
        struct span value = span_cut(&input, '\n');
        struct span name = span_cut(&value, ' ');
        stream_head_add(&head, name, value);
    }
    struct refusal refusal = {0};
    struct request *request = stream_head_finish(&head, "HTTP/2.0", head.size % 2, &refusal);
    assert(request || (refusal.status >= 400 && refusal.reason));
    struct buffer story = {0};
    if (request)
        tell_request(&story, request);
    buffer_free(&story);
    stream_head_free(&head);
}
