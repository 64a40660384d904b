/* What HTTP/3 on one QUIC connection and its streams know of each other. */
#pragma once

#include <nghttp3/nghttp3.h>

#include "surrogated/front/quic/control_stream.h"
#include "surrogated/front/quic/endpoint.h"
#include "surrogated/front/stream_set.h"

#define HTTP3_TAG TAG('h', 't', 'p', '3')
#define HTTP3_STREAM_TAG TAG('h', '3', 's', 't')

enum {
    /* That a client may ever open: its control stream, two for QPACK, and some that are ignored. */
    HTTP3_MOST_ONE_WAY_STREAMS = 8
};

/* The first GOAWAY names no last request, so that those which are on their way are still served. */
enum farewell {
    FAREWELL_NONE,
    FAREWELL_ANNOUNCED,
    FAREWELL_FINAL
};

struct http3 {
    type_tag tag;
    struct quic_connection *quic;
    nghttp3_conn *conn;
    nghttp3_mem allocator;
    struct control_reader one_way_streams[HTTP3_MOST_ONE_WAY_STREAMS];
    uint64_t streams_allowed;

    /* A stream outlasts its request, until the client has acknowledged all of the reply. */
    struct table streams;
    struct stream_set requests;
    struct list to_reset;
    struct list borrowers; /* the streams that have a keeper */
    int64_t retained;      /* the memory of all their chunks */
    bool has_deferred;     /* the stream that nghttp3 chose had nothing to send */

    enum farewell farewell;
    int64_t farewell_since; /* steady; when it reached that stage */
};

struct http3_stream {
    type_tag tag;
    int64_t id;
    struct http3 *http3;
    struct table_link in_table;

    bool has_request;         /* `member` is in the set */
    bool announces_body;      /* by its method or by Content-Length */
    bool awaits_sign_of_body; /* its head has ended, and may be all of it */
    bool has_all_of_request;
    struct list_link as_to_reset;
    uint64_t reset_code;

    /* What has been pulled of the reply's body, and may have to be sent again. */
    struct list chunks;
    size_t acknowledged; /* of the first */
    int64_t retained;
    bool awaits_acknowledgement;
    struct body *keeper; /* of the bytes of the chunks that have none of their own; or NULL */
    struct list_link as_borrower;

    struct set_member member;
};

static inline struct http3 *as_http3(void *pointer)
{
    return TAGGED(struct http3, pointer, HTTP3_TAG);
}

static inline struct http3_stream *as_http3_stream(void *pointer)
{
    return TAGGED(struct http3_stream, pointer, HTTP3_STREAM_TAG);
}

/* ---- http3.c ---- */

/* Once the handshake is complete. It sets `quic->http3`, also if it fails. */
bool http3_open(struct quic_connection *quic);

/* It takes NULL too. */
void http3_close(struct http3 *http3);

/* Ends the connection for an error of nghttp3's, or for a limit. Both give ngtcp2's failure. */
int http3_fail(struct http3 *http3, int error);
int http3_dismiss(struct http3 *http3, const char *limit);

/* Asks the client to begin no more requests. Call it again now and then, until it has ended. */
void http3_go_away(struct http3 *http3);
bool http3_has_ended(const struct http3 *http3);

void http3_survey(const struct http3 *http3, struct survey *survey);

/* The next bytes to send on some stream. */
struct http3_output {
    int64_t id; /* -1 if there are none */
    int is_last;
    size_t count;
    nghttp3_vec pieces[8];
};

/* These four may be called while ngtcp2 is in the middle of a packet. */
void http3_next_output(struct http3 *http3, struct http3_output *output);
void http3_note_sent(struct http3 *http3, int64_t id, size_t length, bool is_last);
void http3_note_blocked(struct http3 *http3, int64_t id);
void http3_note_unwanted(struct http3 *http3, int64_t id);

/* ---- http3_input.c ---- */

void http3_add_stream_callbacks(ngtcp2_callbacks *callbacks);
extern const nghttp3_callbacks http3_callbacks;

/* ---- http3_stream.c ---- */

extern const struct transport_ops http3_ops;

struct http3_stream *http3_stream_add(struct http3 *http3, int64_t id);
struct http3_stream *http3_stream_find(const struct http3 *http3, int64_t id);
void http3_stream_remove(struct http3_stream *stream);

void http3_stream_note_sent(struct http3_stream *stream, size_t length, bool is_last);
void http3_stream_note_acknowledged(struct http3_stream *stream, uint64_t length);

/* Closes its request, if it still has that. */
void http3_stream_drop_request(struct http3_stream *stream);

/* The same for one that was cut off. It counts as a reset, unless the server was at fault. */
void http3_stream_abort_request(struct http3_stream *stream);

/* A reset waits for http3_carry_out_resets, which is not called from a callback of nghttp3's. */
void http3_stream_reset(struct http3_stream *stream, uint64_t code);
void http3_carry_out_resets(struct http3 *http3);
