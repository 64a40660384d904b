/* HTTP/3 on one connection: its beginning, its output and its end. */
#include "surrogated/front/quic/http3.h"

#include <sys/param.h>

#include "common/base/log.h"

enum {
    QPACK_TABLE = 4096 /* for the heads of replies */
};

/* The client chooses how late it acknowledges, and so how long a probe timeout is. */
#define LONGEST_ROUND_TRIP SECOND

/* At a close, Chromium drops what it has acknowledged and a page has not read yet. */
#define TIME_TO_READ SECOND

int http3_fail(struct http3 *http3, int error)
{
    quic_connection_end(http3->quic, nghttp3_err_infer_quic_app_error_code(error));
    return NGTCP2_ERR_CALLBACK_FAILURE;
}

int http3_dismiss(struct http3 *http3, const char *limit)
{
    if (!http3->quic->is_over)
        log_recurring("closed the HTTP/3 connection of %s: it is above the limit of %s",
                      address_format_host(&http3->quic->connection->client).text, limit);
    quic_connection_end(http3->quic, NGHTTP3_H3_EXCESSIVE_LOAD);
    return NGTCP2_ERR_CALLBACK_FAILURE;
}

/* ---- Output ---- */

/* nghttp3 gives nothing if the stream that it chose has nothing, though others may have. */
void http3_next_output(struct http3 *http3, struct http3_output *output)
{
    output->id = -1;
    output->is_last = false;
    output->count = 0;
    for (;;) {
        http3_carry_out_resets(http3);
        if (!ngtcp2_conn_get_max_data_left(http3->quic->conn))
            return;
        http3->has_deferred = false;
        nghttp3_ssize count = nghttp3_conn_writev_stream(http3->conn, &output->id, &output->is_last,
                                                         output->pieces, COUNT_OF(output->pieces));
        if (count < 0) {
            http3_fail(http3, (int)count);
            return;
        }
        output->count = (size_t)count;
        if (output->id >= 0 || !(http3->has_deferred || stream_turns_end(&http3->requests)))
            return;
    }
}

void http3_note_sent(struct http3 *http3, int64_t id, size_t length, bool is_last)
{
    int outcome = nghttp3_conn_add_write_offset(http3->conn, id, length);
    if (outcome != 0)
        http3_fail(http3, outcome);
    struct http3_stream *stream = http3_stream_find(http3, id);
    if (stream)
        http3_stream_note_sent(stream, length, is_last);
}

/* Until the client gives it a larger window. */
void http3_note_blocked(struct http3 *http3, int64_t id)
{
    nghttp3_conn_block_stream(http3->conn, id);
}

/* The client has sent STOP_SENDING, which ngtcp2 answers without telling. */
void http3_note_unwanted(struct http3 *http3, int64_t id)
{
    nghttp3_conn_shutdown_stream_write(http3->conn, id);
    struct http3_stream *stream = http3_stream_find(http3, id);
    if (stream && stream->has_request)
        http3_stream_reset(stream, NGHTTP3_H3_REQUEST_CANCELLED);
}

/* ---- The end ---- */

static bool has_client_heard(const struct http3 *http3)
{
    int64_t round_trip = (int64_t)(ngtcp2_conn_get_pto(http3->quic->conn) / NGTCP2_MICROSECONDS);
    return clock_steady() - http3->farewell_since > MIN(round_trip, LONGEST_ROUND_TRIP);
}

void http3_go_away(struct http3 *http3)
{
    if (http3->farewell == FAREWELL_FINAL ||
        (http3->farewell == FAREWELL_ANNOUNCED && !has_client_heard(http3)))
        return;
    int outcome = http3->farewell == FAREWELL_NONE
                      ? nghttp3_conn_submit_shutdown_notice(http3->conn)
                      : nghttp3_conn_shutdown(http3->conn);
    if (outcome != 0)
        http3_fail(http3, outcome);
    http3->farewell++;
    http3->farewell_since = clock_steady();
}

static int64_t last_progress(const struct http3 *http3)
{
    return MAX(http3->requests.last_closed, http3->requests.last_data_sent);
}

/* A client that has stopped acknowledging the end of a reply has most likely left. */
bool http3_has_ended(const struct http3 *http3)
{
    if (http3->farewell != FAREWELL_FINAL || http3->requests.members.first)
        return false;
    int64_t patience = http3->streams.count ? STALLED_BEFORE_DISPLACED : TIME_TO_READ;
    return clock_steady() - last_progress(http3) > patience && has_client_heard(http3);
}

void http3_survey(const struct http3 *http3, struct survey *survey)
{
    int64_t last_moved = stream_set_survey(&http3->requests, &survey->burden);
    survey->burden.memory += http3->retained;
    list_each (link, &http3->borrowers) {
        const struct http3_stream *stream = CONTAINER_OF(link, struct http3_stream, as_borrower);
        if (!stream->has_request) /* which has counted it */
            body_add_burden(stream->keeper, &survey->burden);
    }
    survey->displaceable_from =
        MAX(last_moved, last_progress(http3)) +
        (http3->streams.count ? STALLED_BEFORE_DISPLACED : IDLE_BEFORE_DISPLACED);
}

/* ---- Opening and closing ---- */

static bool open_own_streams(struct http3 *http3)
{
    int64_t ids[3];
    for (size_t i = 0; i < COUNT_OF(ids); i++)
        if (ngtcp2_conn_open_uni_stream(http3->quic->conn, &ids[i], NULL) != 0)
            return false;
    return nghttp3_conn_bind_control_stream(http3->conn, ids[0]) == 0 &&
           nghttp3_conn_bind_qpack_streams(http3->conn, ids[1], ids[2]) == 0;
}

/*
 * A client gets no table for QPACK. With one, each byte of a head could have nghttp3 check 4 KiB,
 * also in fields that it drops without telling.
 */
bool http3_open(struct quic_connection *quic)
{
    struct http3 *http3 = quic->http3 = memory_zeroed(1, sizeof *http3);
    const ngtcp2_mem *memory = &quic->allocator;
    http3->tag = HTTP3_TAG;
    http3->quic = quic;
    http3->allocator =
        (nghttp3_mem){quic, memory->malloc, memory->free, memory->calloc, memory->realloc};
    http3->streams_allowed = MAX_STREAMS;
    stream_set_init(&http3->requests, quic->connection, &http3_ops);
    nghttp3_settings settings;
    nghttp3_settings_default(&settings);
    settings.qpack_max_dtable_capacity = 0;
    settings.qpack_encoder_max_dtable_capacity = QPACK_TABLE;
    if (nghttp3_conn_server_new(&http3->conn, &http3_callbacks, &settings, &http3->allocator,
                                http3) != 0 ||
        !open_own_streams(http3)) {
        quic_connection_end(quic, NGHTTP3_H3_GENERAL_PROTOCOL_ERROR);
        return false;
    }
    nghttp3_conn_set_max_client_streams_bidi(http3->conn, http3->streams_allowed);
    nghttp3_conn_set_max_concurrent_streams(http3->conn, MAX_STREAMS);
    return true;
}

void http3_close(struct http3 *http3)
{
    if (!http3)
        return;
    nghttp3_conn_del(http3->conn);
    table_each (link, &http3->streams)
        http3_stream_remove(CONTAINER_OF(link, struct http3_stream, in_table));
    table_free(&http3->streams, NULL);
    assert(http3->retained == 0);
    tag_clear(&http3->tag);
    free(http3);
}
