#include "surrogated/runtime/stream.h"

#include <errno.h>
#include <linux/sockios.h>
#include <openssl/err.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/protocol/pki.h"

enum {
    RECORD_SIZE = 16384,
    RECORD_OVERHEAD = 32,
    RECORDS_A_WRITE = 8,
    LARGEST_READ = 64 * 1024,

    /* Up to this size, copying two parts into one costs less than sendmsg does over send. */
    LARGEST_JOINED = 4096
};

/*
 * One for each thread. On the stack, the guard against stack clashes would touch each of its pages
 * in every call.
 */
struct scratch {
    char received[LARGEST_READ];
    char decrypted[LARGEST_READ + 2 * RECORD_SIZE]; /* a record may have begun in an earlier read */
    char outgoing[RECORDS_A_WRITE * RECORD_SIZE];
};

static pthread_key_t scratch_key;

__attribute__((constructor)) static void free_scratch_with_thread(void)
{
    pthread_key_create(&scratch_key, free);
}

static struct scratch *scratch(void)
{
    static _Thread_local struct scratch *own;
    if (!own)
        pthread_setspecific(scratch_key, own = memory_allocate(sizeof *own));
    return own;
}

/* Where a read puts its bytes. */
struct room {
    char *data;
    size_t size;
};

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

/* A reset is told only once. After an orderly end, it is told as EPIPE. */
static bool add_sent(struct stream *stream, ssize_t result, size_t *sent)
{
    if (result < 0 && !would_block() && errno != EPIPE)
        stream->failure = strerror(errno);
    *sent += (size_t)MAX(result, 0);
    stream->written += MAX(result, 0);
    return result > 0 || (result < 0 && would_block());
}

static enum stream_status wait_for_room(struct stream *stream)
{
    event_add(stream->writable, NULL);
    return STREAM_BLOCKED;
}

/* ---- TLS ---- */

static BIO_METHOD *bio_method;

static int give_received(BIO *bio, char *room, size_t most, size_t *given)
{
    struct stream *stream = BIO_get_data(bio);
    *given = MIN(most, stream->received.length);
    BIO_clear_retry_flags(bio);
    if (*given == 0) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(room, stream->received.data, *given);
    stream->received = span_skip(stream->received, *given);
    return 1;
}

static int gather_unsent(BIO *bio, const char *bytes, size_t length, size_t *taken)
{
    struct stream *stream = BIO_get_data(bio);
    buffer_append(&stream->unsent, bytes, length);
    *taken = length;
    return 1;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static void make_bio_method(void)
{
    bio_method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "stream");
    BIO_meth_set_read_ex(bio_method, give_received);
    BIO_meth_set_write_ex(bio_method, gather_unsent);
    BIO_meth_set_ctrl(bio_method, control);
}

enum stream_status stream_flush(struct stream *stream)
{
    size_t sent = 0;
    if (!stream->unsent.length)
        return STREAM_OK;
    if (!add_sent(stream,
                  send(stream->fd, stream->unsent.data, stream->unsent.length, MSG_NOSIGNAL),
                  &sent)) {
        buffer_free(&stream->unsent);
        return STREAM_BROKEN;
    }
    if (sent < stream->unsent.length) {
        buffer_consume(&stream->unsent, sent);
        return wait_for_room(stream);
    }
    buffer_free(&stream->unsent);
    return STREAM_OK;
}

static enum stream_status judge_read(struct stream *stream)
{
    int reason = SSL_get_error(stream->ssl, 0);
    if (reason == SSL_ERROR_WANT_READ || reason == SSL_ERROR_ZERO_RETURN)
        return reason == SSL_ERROR_WANT_READ ? STREAM_OK : STREAM_ENDED;
    unsigned long error = ERR_peek_error();
    stream->failure = ERR_GET_REASON(error) == SSL_R_CERTIFICATE_VERIFY_FAILED
                          ? X509_verify_cert_error_string(SSL_get_verify_result(stream->ssl))
                          : pki_reason(error);
    ERR_clear_error();
    return STREAM_BROKEN;
}

/*
 * Given the room, it takes all of `received`, so nothing is left in OpenSSL that the socket would
 * not announce.
 */
static enum stream_status decrypt(struct stream *stream, struct span received, struct room room,
                                  struct span *input)
{
    stream->received = received;
    *input = (struct span){room.data, 0};
    if (ERR_peek_error())
        ERR_clear_error(); /* or it would be taken for this read's */
    bool has_read;
    do {
        size_t length = 0;
        has_read = SSL_read_ex(stream->ssl, room.data + input->length, room.size - input->length,
                               &length) == 1;
        input->length += length;
    } while (has_read && stream->received.length && input->length < room.size);
    enum stream_status status = has_read ? STREAM_OK : judge_read(stream);
    stream->received = (struct span){0};
    stream_flush(stream); /* The handshake, or an alert. What has come counts even if that fails. */
    return status;
}

enum stream_status stream_start_tls(struct stream *stream, SSL *ssl, struct span early)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_bio_method);
    stream->ssl = ssl;
    BIO *bio = stream->ssl ? BIO_new(bio_method) : NULL;
    if (!bio)
        return STREAM_BROKEN;
    BIO_set_data(bio, stream);
    BIO_set_init(bio, 1);
    SSL_set_bio(stream->ssl, bio, bio);
    if (SSL_is_server(ssl) && !early.length)
        return STREAM_OK;
    char nothing_yet;
    return decrypt(stream, early, (struct room){&nothing_yet, 1}, &(struct span){0});
}

static bool encrypt(struct stream *stream, const char *plain, size_t length)
{
    size_t written;
    if (!length || SSL_write_ex(stream->ssl, plain, length, &written) == 1)
        return true;
    ERR_clear_error();
    return false;
}

/* The head and the start of the body share a record. What else is in memory is not copied. */
static enum stream_status write_tls(struct stream *stream, struct span text,
                                    const struct piece *piece, size_t *sent)
{
    enum stream_status status = stream_flush(stream);
    if (status != STREAM_OK || text.length + piece->length == 0)
        return status;
    char *plain = scratch()->outgoing;
    size_t most = (stream->is_sparing ? 1 : RECORDS_A_WRITE) * (size_t)RECORD_SIZE;
    size_t of_text = MIN(text.length, most);
    size_t of_piece = MIN(piece->length, most - of_text);
    size_t copied = piece->data ? MIN(of_piece, -of_text % RECORD_SIZE) : of_piece;
    if (copied &&
        !piece_copy(piece, 0, copied, (char *)memcpy(plain, text.data, of_text) + of_text))
        return STREAM_UNREADABLE;
    buffer_reserve(&stream->unsent, of_text + of_piece + RECORDS_A_WRITE * RECORD_OVERHEAD);
    if (!encrypt(stream, copied ? plain : text.data, of_text + copied) ||
        (copied < of_piece && !encrypt(stream, piece->data + copied, of_piece - copied)))
        return STREAM_BROKEN;
    *sent = of_text + of_piece;
    return stream_flush(stream);
}

/* ---- Reading and writing ---- */

static enum stream_status read_into(struct stream *stream, struct room received,
                                    struct room decrypted, struct span *input)
{
    ssize_t got = recv(stream->fd, received.data, received.size, 0);
    *input = (struct span){received.data, got > 0 ? (size_t)got : 0};
    if (got < 0 && !would_block())
        stream->failure = strerror(errno);
    if (got <= 0)
        return stream->failure ? STREAM_BROKEN : got == 0 ? STREAM_ENDED : STREAM_BLOCKED;
    return stream->ssl ? decrypt(stream, *input, decrypted, input) : STREAM_OK;
}

enum stream_status stream_read(struct stream *stream, size_t most, struct span *input)
{
    struct scratch *own = scratch();
    return read_into(stream, (struct room){own->received, MIN(most, sizeof own->received)},
                     (struct room){own->decrypted, sizeof own->decrypted}, input);
}

/* It may be called while the input of another stream is in use, and so leaves that alone. */
bool stream_is_quiet(struct stream *stream)
{
    char first;
    struct span unasked;
    enum stream_status status = read_into(stream, (struct room){scratch()->outgoing, LARGEST_READ},
                                          (struct room){&first, 1}, &unasked);
    return !unasked.length && (status == STREAM_OK || status == STREAM_BLOCKED);
}

static enum stream_status send_memory(struct stream *stream, struct span text,
                                      const struct piece *piece, size_t *sent)
{
    size_t length = text.length + piece->length;
    ssize_t result;
    if (!piece->length) {
        result = send(stream->fd, text.data, length, MSG_NOSIGNAL);
    } else if (length <= LARGEST_JOINED) {
        char *joined = scratch()->outgoing;
        memcpy(mempcpy(joined, text.data, text.length), piece->data, piece->length);
        result = send(stream->fd, joined, length, MSG_NOSIGNAL);
    } else {
        struct iovec parts[] = {{(void *)text.data, text.length},
                                {(void *)piece->data, piece->length}};
        result =
            sendmsg(stream->fd, &(struct msghdr){.msg_iov = parts, .msg_iovlen = 2}, MSG_NOSIGNAL);
    }
    return add_sent(stream, result, sent) ? STREAM_OK : STREAM_BROKEN;
}

static enum stream_status send_file(struct stream *stream, struct span text,
                                    const struct piece *piece, size_t *sent)
{
    if (text.length &&
        !add_sent(stream, send(stream->fd, text.data, text.length, MSG_NOSIGNAL | MSG_MORE), sent))
        return STREAM_BROKEN;
    if (*sent < text.length)
        return STREAM_OK;
    off_t offset = piece->offset;
    ssize_t result = sendfile(stream->fd, piece->fd, &offset, piece->length);
    if (result == 0 || (result < 0 && errno == EIO))
        return STREAM_UNREADABLE;
    return add_sent(stream, result, sent) ? STREAM_OK : STREAM_BROKEN;
}

enum stream_status stream_write(struct stream *stream, struct span text, const struct piece *piece,
                                size_t *sent)
{
    *sent = 0;
    if (stream->ssl)
        return write_tls(stream, text, piece, sent);
    bool is_file = piece->length && !piece->data;
    enum stream_status status = (is_file ? send_file : send_memory)(stream, text, piece, sent);
    return status != STREAM_OK || *sent == text.length + piece->length ? status
                                                                       : wait_for_room(stream);
}

int64_t stream_acknowledged(const struct stream *stream)
{
    int unacknowledged = 0;
    return stream->written - (ioctl(stream->fd, SIOCOUTQ, &unacknowledged) ? 0 : unacknowledged);
}

void stream_end_output(struct stream *stream)
{
    if (stream->ssl && SSL_is_init_finished(stream->ssl)) {
        SSL_shutdown(stream->ssl);
        ERR_clear_error();
        stream_flush(stream);
    }
    SSL_free(stream->ssl);
    stream->ssl = NULL;
    buffer_free(&stream->unsent);
    shutdown(stream->fd, SHUT_WR);
}

void stream_close(struct stream *stream, bool reset)
{
    SSL_free(stream->ssl);
    buffer_free(&stream->unsent);
    event_free(stream->readable);
    event_free(stream->writable);
    if (reset)
        setsockopt(stream->fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
                   sizeof(struct linger));
    close(stream->fd);
}
