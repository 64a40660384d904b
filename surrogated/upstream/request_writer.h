/* Writes a transfer's request to a stream as HTTP/1.1. */
#pragma once

#include "surrogated/runtime/stream.h"
#include "surrogated/upstream/transfer.h"

struct request_writer {
    struct buffer text; /* the head with any payload; after it, an upload's next framing */
    size_t head_length;
    size_t text_sent;
    struct body_reader *upload;
    bool has_upload_ended;
    bool fits_rewinding; /* the upload, if any, is not known to be too large for that */
    bool is_chunked;
    size_t chunk_left;
};

enum request_progress {
    REQUEST_SENT,
    REQUEST_WAITING, /* for the upload */
    REQUEST_BLOCKED, /* by the server */
    REQUEST_REFUSED, /* the server takes no more, but may have replied */
    REQUEST_BROKEN,  /* the upload has failed */
};

/* It copies all of the order but the upload. */
void request_writer_begin(struct request_writer *writer, const struct transfer_order *order);

/* Sends what it can, and sets `moved` if that was anything. */
enum request_progress request_writer_send(struct request_writer *writer, struct stream *stream,
                                          bool *moved);

/* To begin again on another stream. The start of an upload is kept for that, until the commit. */
bool request_writer_can_rewind(const struct request_writer *writer);
void request_writer_rewind(struct request_writer *writer);
void request_writer_commit(struct request_writer *writer);

void request_writer_free(struct request_writer *writer);
