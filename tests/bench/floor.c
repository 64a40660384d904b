/*
 * The floor of the benchmark: the least that a server can do. It answers each read from a client
 * with one fixed reply, and so must be sent one request at a time.
 *
 *   floor PORT FILE [io_uring]
 *
 * With the last word it receives and sends through io_uring, which is for small files alone.
 */
#include <arpa/inet.h>
#include <err.h>
#include <fcntl.h>
#include <liburing.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    LARGEST_COPIED = 32 * 1024,
    MAX_DESCRIPTORS = 4096,
    EVENTS_A_TURN = 128,
    REQUEST_ROOM = 4096,
    RING_BUFFERS = 128
};

static char text[256 + LARGEST_COPIED]; /* the head, and a small body */
static off_t text_length;
static int file; /* a large body */
static off_t file_length;

static off_t unsent[MAX_DESCRIPTORS];

static void read_reply(const char *path)
{
    struct stat status;
    file = open(path, O_RDONLY);
    if (file < 0 || fstat(file, &status) != 0)
        err(EXIT_FAILURE, "%s", path);
    text_length = snprintf(text, sizeof text, "HTTP/1.1 200 OK\r\nContent-Length: %lld\r\n\r\n",
                           (long long)status.st_size);
    if (status.st_size > LARGEST_COPIED)
        file_length = status.st_size;
    else if (read(file, text + text_length, (size_t)status.st_size) == status.st_size)
        text_length += status.st_size;
    else
        err(EXIT_FAILURE, "%s", path);
}

/* ---- With epoll ---- */

static void send_rest(int fd)
{
    for (ssize_t sent = 1; unsent[fd] && sent > 0; unsent[fd] -= sent > 0 ? sent : 0) {
        off_t of_text = unsent[fd] - file_length;
        off_t offset = -of_text;
        sent = of_text > 0 ? send(fd, text + text_length - of_text, (size_t)of_text,
                                  file_length ? MSG_MORE : 0)
                           : sendfile(fd, file, &offset, (size_t)unsent[fd]);
    }
}

static void serve(int fd, uint32_t events)
{
    char request[REQUEST_ROOM];
    if (events & (EPOLLRDHUP | EPOLLERR)) {
        unsent[fd] = 0;
        close(fd);
        return;
    }
    if (events & EPOLLIN && recv(fd, request, sizeof request, 0) > 0)
        unsent[fd] = text_length + file_length;
    send_rest(fd);
}

static void watch(int poll, int fd, uint32_t events)
{
    if (fd < 0 || fd >= MAX_DESCRIPTORS ||
        epoll_ctl(poll, EPOLL_CTL_ADD, fd, &(struct epoll_event){events, {.fd = fd}}) != 0)
        err(EXIT_FAILURE, "cannot take a connection");
}

static void run_epoll(int listener)
{
    int poll = epoll_create1(0);
    watch(poll, listener, EPOLLIN);
    for (;;) {
        struct epoll_event ready[EVENTS_A_TURN];
        int count = epoll_wait(poll, ready, EVENTS_A_TURN, -1);
        for (int i = 0; i < count; i++) {
            if (ready[i].data.fd == listener)
                watch(poll, accept4(listener, NULL, NULL, SOCK_NONBLOCK),
                      EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET);
            else
                serve(ready[i].data.fd, ready[i].events);
        }
    }
}

/* ---- With io_uring: multishot receives, a buffer ring, and one call for each turn ---- */

static struct io_uring ring;
static _Alignas(4096) struct io_uring_buf free_buffers[RING_BUFFERS];
static char buffers[RING_BUFFERS][REQUEST_ROOM];

static void offer_buffer(unsigned id)
{
    struct io_uring_buf_ring *offers = (void *)free_buffers;
    io_uring_buf_ring_add(offers, buffers[id], REQUEST_ROOM, (unsigned short)id, RING_BUFFERS - 1,
                          0);
    io_uring_buf_ring_advance(offers, 1);
}

static void queue_receive(int fd)
{
    struct io_uring_sqe *entry = io_uring_get_sqe(&ring);
    io_uring_prep_recv_multishot(entry, fd, NULL, 0, 0);
    entry->flags = IOSQE_BUFFER_SELECT;
    entry->buf_group = 0;
    entry->user_data = (unsigned)fd;
}

static void queue_reply(int fd)
{
    struct io_uring_sqe *entry = io_uring_get_sqe(&ring);
    io_uring_prep_send(entry, fd, text, (size_t)text_length, MSG_WAITALL);
    entry->flags = IOSQE_CQE_SKIP_SUCCESS;
    entry->user_data = 0;
}

static void take_received(int fd, const struct io_uring_cqe *result)
{
    if (result->res > 0) {
        offer_buffer(result->flags >> IORING_CQE_BUFFER_SHIFT);
        queue_reply(fd);
    }
    if (result->res <= 0 && result->res != -ENOBUFS)
        close(fd);
    else if (!(result->flags & IORING_CQE_F_MORE))
        queue_receive(fd);
}

static void run_ring(int listener)
{
    struct io_uring_buf_reg offers = {(uintptr_t)free_buffers, .ring_entries = RING_BUFFERS};
    if (io_uring_queue_init(MAX_DESCRIPTORS, &ring,
                            IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN) != 0 ||
        io_uring_register_buf_ring(&ring, &offers, 0) != 0)
        errx(EXIT_FAILURE, "cannot set up io_uring");
    for (unsigned id = 0; id < RING_BUFFERS; id++)
        offer_buffer(id);
    struct io_uring_sqe *entry = io_uring_get_sqe(&ring);
    io_uring_prep_multishot_accept(entry, listener, NULL, NULL, 0);
    entry->user_data = (unsigned)listener;
    for (;;) {
        io_uring_submit_and_wait(&ring, 1);
        for (struct io_uring_cqe *result; io_uring_peek_cqe(&ring, &result) == 0;
             io_uring_cqe_seen(&ring, result)) {
            if (result->user_data == (unsigned)listener)
                queue_receive(result->res);
            else if (result->user_data)
                take_received((int)result->user_data, result);
        }
    }
}

int main(int argc, char **argv)
{
    bool uses_ring = argc == 4 && strcmp(argv[3], "io_uring") == 0;
    if (argc != 3 && !uses_ring)
        errx(EXIT_FAILURE, "usage: floor PORT FILE [io_uring]");
    signal(SIGPIPE, SIG_IGN);
    read_reply(argv[2]);
    if (uses_ring && file_length)
        errx(EXIT_FAILURE, "%s is too large for io_uring", argv[2]);

    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)strtol(argv[1], NULL, 10)),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (bind(listener, (struct sockaddr *)&address, sizeof address) != 0 ||
        listen(listener, MAX_DESCRIPTORS) != 0)
        err(EXIT_FAILURE, "cannot listen on port %s", argv[1]);
    (uses_ring ? run_ring : run_epoll)(listener);
}
