/* A client's socket, with plain events: it is written to at once, and waited for only when full. */
#pragma once

#include <sys/types.h>

#include "common/buffer.h"
#include "surrogated/cache/body.h"

struct stream {
    int fd;
    struct event *readable;
    struct event *writable;
    bool is_reading;
};

enum stream_status {
    STREAM_OK,
    STREAM_BLOCKED,
    STREAM_ENDED,
    STREAM_BROKEN
};

/* Takes the socket over. `ready` is called with EV_READ or EV_WRITE. */
void stream_open(struct stream *stream, int fd, event_callback_fn ready, void *argument);

/* Whether `ready` is to be called while there is something to read. */
void stream_watch_input(struct stream *stream, bool wanted);

/* Appends what has come, up to 64 KiB. */
enum stream_status stream_read(struct stream *stream, struct buffer *input);

/*
 * Sends `text` and then `piece`, either of which may be empty, and says how much of the two went.
 * If not all did, it returns STREAM_BLOCKED and `ready` is called when there is room.
 */
enum stream_status stream_write(struct stream *stream, struct span text, const struct piece *piece,
                                size_t *sent);

/* Tells the client that nothing more comes. */
void stream_end_output(struct stream *stream);

/* With `reset`, the client sees an error and not an orderly end. */
void stream_close(struct stream *stream, bool reset);
