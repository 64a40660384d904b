/*
 * A client's socket, with plain events: it is written to at once, and waited for only when full.
 * With TLS, OpenSSL never touches the socket. It is handed what was read, and what it writes is
 * gathered and sent in one call, so that it never has to be asked twice for the same thing.
 */
#pragma once

#include <openssl/ssl.h>

#include "common/buffer.h"
#include "surrogated/cache/body.h"

/* An open one must not move. */
struct stream {
    int fd;
    struct event *readable;
    struct event *writable;
    bool is_reading;
    SSL *ssl;
    struct span received; /* for OpenSSL, during a read */
    struct buffer unsent; /* from OpenSSL */
};

enum stream_status {
    STREAM_OK,
    STREAM_BLOCKED,
    STREAM_ENDED,
    STREAM_BROKEN
};

/* Takes the socket over. `ready` is called with EV_READ or EV_WRITE. */
void stream_open(struct stream *stream, int fd, event_callback_fn ready, void *argument);

/* `early` is what has been read already of the handshake. */
enum stream_status stream_start_tls(struct stream *stream, SSL_CTX *context, struct span early,
                                    struct buffer *input);

/* Whether `ready` is to be called while there is something to read. */
void stream_watch_input(struct stream *stream, bool wanted);

/* Appends what has come, up to 80 KiB. It may have appended something when it says that it ended.
 */
enum stream_status stream_read(struct stream *stream, struct buffer *input);

/*
 * Sends of `text` and then `piece`, either of which may be empty, and says how much it took. After
 * STREAM_BLOCKED, `ready` is called when there is room. With both empty it sends what waits.
 */
enum stream_status stream_write(struct stream *stream, struct span text, const struct piece *piece,
                                size_t *sent);
enum stream_status stream_flush(struct stream *stream);

/* Tells the client that all is sent. What it sends from then on is not decrypted. */
void stream_end_output(struct stream *stream);

/* With `reset`, the client sees an error and not an orderly end. */
void stream_close(struct stream *stream, bool reset);
