/*
 * A TCP socket, with plain events: it is written to at once, and waited for only when full.
 * With TLS, OpenSSL never touches the socket. It is handed what was read, and what it writes is
 * gathered and sent in one call, so that it never has to be asked twice for the same thing.
 */
#pragma once

#include <openssl/ssl.h>

#include "common/base/buffer.h"
#include "surrogated/runtime/loop.h"
#include "surrogated/runtime/piece.h"

/* An open one must not move. */
struct stream {
    int fd;
    struct event *readable;
    struct event *writable;
    bool is_reading;
    bool is_sparing; /* of memory: it encrypts one record at a time */
    SSL *ssl;
    struct span received; /* for OpenSSL, during a read */
    struct buffer unsent; /* from OpenSSL */
    const char *failure;  /* why it broke */
    int64_t written;      /* to the socket, in all */
};

enum stream_status {
    STREAM_OK,
    STREAM_BLOCKED,
    STREAM_ENDED,
    STREAM_BROKEN,
    STREAM_UNREADABLE /* the file of a piece that was to be written; the stream itself is sound */
};

/* Takes the socket over. `ready` is called with EV_READ or EV_WRITE. */
void stream_open(struct stream *stream, int fd, event_callback_fn ready, void *argument);

/*
 * Takes over `ssl`, which knows its role, and fails if that is NULL. `early` is what has been read
 * already of the handshake.
 */
enum stream_status stream_start_tls(struct stream *stream, SSL *ssl, struct span early);

/* Whether it may be written to: any handshake is over. */
static inline bool stream_is_ready(const struct stream *stream)
{
    return !stream->ssl || SSL_is_init_finished(stream->ssl);
}

/* Whether `ready` is to be called while there is something to read. */
void stream_watch_input(struct stream *stream, bool wanted);

/*
 * Receives up to `most` bytes, and sets `input` to what they bring. There may be some even if it
 * has ended or broken. They last until this thread reads from any stream again.
 */
enum stream_status stream_read(struct stream *stream, size_t most, struct span *input);

/* Reads, and is true if it is still open and brought no more than TLS's own messages. */
bool stream_is_quiet(struct stream *stream);

/*
 * Sends of `text` and then `piece`, either of which may be empty, and says how much it took. After
 * STREAM_BLOCKED, `ready` is called when there is room. With both empty it sends what waits.
 */
enum stream_status stream_write(struct stream *stream, struct span text, const struct piece *piece,
                                size_t *sent);
enum stream_status stream_flush(struct stream *stream);

/* How many of the written bytes the other host has acknowledged; all, if that cannot be told. */
int64_t stream_acknowledged(const struct stream *stream);

/* Tells the other side that all is sent. What it sends from then on is not decrypted. */
void stream_end_output(struct stream *stream);

/* With `reset`, the other side sees an error and not an orderly end. */
void stream_close(struct stream *stream, bool reset);
