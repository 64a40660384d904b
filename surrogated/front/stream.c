#include "surrogated/front/stream.h"

#include <errno.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <unistd.h>

void stream_open(struct stream *stream, int fd, event_callback_fn ready, void *argument)
{
    *stream = (struct stream){
        .fd = fd,
        .readable = loop_event(fd, EV_READ | EV_PERSIST, ready, argument),
        .writable = loop_event(fd, EV_WRITE, ready, argument),
    };
    stream_watch_input(stream, true);
}

void stream_watch_input(struct stream *stream, bool wanted)
{
    if (wanted && !stream->is_reading)
        event_add(stream->readable, NULL);
    else if (!wanted && stream->is_reading)
        event_del(stream->readable);
    stream->is_reading = wanted;
}

static bool would_block(void)
{
    return errno == EAGAIN || errno == EINTR;
}

enum stream_status stream_read(struct stream *stream, struct buffer *input)
{
    char block[64 * 1024];
    ssize_t got = recv(stream->fd, block, sizeof block, 0);
    if (got <= 0)
        return got == 0 ? STREAM_ENDED : would_block() ? STREAM_BLOCKED : STREAM_BROKEN;
    buffer_append(input, block, (size_t)got);
    return STREAM_OK;
}

static bool add_sent(ssize_t result, size_t *sent)
{
    *sent += result > 0 ? (size_t)result : 0;
    return result > 0 || (result < 0 && would_block());
}

static bool send_memory(int fd, struct span text, const struct piece *piece, size_t *sent)
{
    struct iovec parts[] = {{(void *)text.data, text.length}, {(void *)piece->data, piece->length}};
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = piece->length ? 2 : 1};
    return add_sent(sendmsg(fd, &message, MSG_NOSIGNAL), sent);
}

static bool send_file(int fd, struct span text, const struct piece *piece, size_t *sent)
{
    if (text.length && !add_sent(send(fd, text.data, text.length, MSG_NOSIGNAL | MSG_MORE), sent))
        return false;
    off_t offset = piece->offset;
    return *sent < text.length || add_sent(sendfile(fd, piece->fd, &offset, piece->length), sent);
}

enum stream_status stream_write(struct stream *stream, struct span text, const struct piece *piece,
                                size_t *sent)
{
    *sent = 0;
    bool is_file = piece->length && !piece->data;
    if (!(is_file ? send_file : send_memory)(stream->fd, text, piece, sent))
        return STREAM_BROKEN;
    if (*sent == text.length + piece->length)
        return STREAM_OK;
    event_add(stream->writable, NULL);
    return STREAM_BLOCKED;
}

void stream_end_output(struct stream *stream)
{
    shutdown(stream->fd, SHUT_WR);
}

void stream_close(struct stream *stream, bool reset)
{
    event_free(stream->readable);
    event_free(stream->writable);
    if (reset)
        setsockopt(stream->fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
                   sizeof(struct linger));
    close(stream->fd);
}
