/*
 * The floor of the benchmark: the least that a server can do. It answers each read from a client
 * with one fixed reply, and so must be sent one request at a time.
 *
 *   floor PORT FILE
 */
#include <arpa/inet.h>
#include <err.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    LARGEST_COPIED = 32 * 1024,
    MAX_DESCRIPTORS = 4096,
    EVENTS_A_TURN = 128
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
    char request[4096];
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

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(EXIT_FAILURE, "usage: floor PORT FILE");
    signal(SIGPIPE, SIG_IGN);
    read_reply(argv[2]);

    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)strtol(argv[1], NULL, 10)),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (bind(listener, (struct sockaddr *)&address, sizeof address) != 0 ||
        listen(listener, MAX_DESCRIPTORS) != 0)
        err(EXIT_FAILURE, "cannot listen on port %s", argv[1]);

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
