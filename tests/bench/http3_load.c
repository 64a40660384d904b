/*
 * Load over HTTP/3, for which no packaged h2load is built. Each connection keeps so many requests
 * under way, and compares every body with a file.
 *
 *   http3_load PORT HOST PATH FILE CONNECTIONS STREAMS SECONDS
 *
 * It prints [replies, seconds, the 99th percentile in seconds], and fails on any wrong reply.
 */
#include <arpa/inet.h>
#include <netinet/udp.h>
#include <nghttp3/nghttp3.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "tests/quic/client.h"

enum {
    MOST_CONNECTIONS = 256,
    MOST_BODY = 1 << 24,
    MOST_TIMES = 1 << 24
};

struct request {
    double began;
    size_t received;
    bool is_ok;
};

struct connection {
    struct client *quic;
    nghttp3_conn *http;
    int fd;
    int under_way;
    bool is_ready;
};

static const char *host, *path;
static uint8_t body[MOST_BODY];
static size_t body_length;
static float times[MOST_TIMES];
static size_t replies;

static void require(bool holds, const char *otherwise)
{
    if (holds)
        return;
    fprintf(stderr, "http3_load: %s\n", otherwise);
    exit(1);
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

/* ---- Replies ---- */

static int on_field(nghttp3_conn *http, int64_t id, int32_t token, nghttp3_rcbuf *name,
                    nghttp3_rcbuf *value, uint8_t flags, void *connection, void *request)
{
    (void)http, (void)id, (void)name, (void)flags, (void)connection;
    if (token == NGHTTP3_QPACK_TOKEN__STATUS)
        ((struct request *)request)->is_ok =
            memcmp(nghttp3_rcbuf_get_buf(value).base, "200", 3) == 0;
    return 0;
}

static int on_body(nghttp3_conn *http, int64_t id, const uint8_t *data, size_t length,
                   void *connection, void *argument)
{
    (void)http, (void)id, (void)connection;
    struct request *request = argument;
    require(length <= body_length - request->received &&
                memcmp(body + request->received, data, length) == 0,
            "a body is wrong");
    request->received += length;
    return 0;
}

static int on_end(nghttp3_conn *http, int64_t id, void *connection, void *argument)
{
    (void)http, (void)id;
    struct request *request = argument;
    require(request->is_ok && request->received == body_length, "a reply is not a whole 200");
    require(replies < MOST_TIMES, "there are too many replies to count");
    times[replies++] = (float)(now() - request->began);
    ((struct connection *)connection)->under_way--;
    free(request);
    return 0;
}

static void tell(void *argument, enum client_event event, int64_t id, uint64_t code,
                 const uint8_t *data, size_t length)
{
    struct connection *connection = argument;
    require(event != CLIENT_STREAM_RESET, "a stream was reset");
    connection->is_ready |= event == CLIENT_READY;
    if (event == CLIENT_STREAM_CLOSED)
        nghttp3_conn_close_stream(connection->http, id, code);
    if (event == CLIENT_DATA || event == CLIENT_LAST_DATA)
        require(nghttp3_conn_read_stream(connection->http, id, data, length,
                                         event == CLIENT_LAST_DATA) >= 0,
                "a reply is not HTTP/3");
}

/* ---- Requests ---- */

static nghttp3_nv field(const char *name, const char *value)
{
    return (nghttp3_nv){(const uint8_t *)name, (const uint8_t *)value, strlen(name), strlen(value),
                        0};
}

static void ask(struct connection *connection, int streams)
{
    const nghttp3_nv fields[] = {field(":method", "GET"), field(":scheme", "https"),
                                 field(":authority", host), field(":path", path)};
    for (int64_t id; connection->under_way < streams &&
                     (id = client_open_stream(connection->quic, false)) >= 0;) {
        struct request *request = calloc(1, sizeof *request);
        require(request != NULL, "out of memory");
        request->began = now();
        require(nghttp3_conn_submit_request(connection->http, id, fields, 4, NULL, request) == 0,
                "cannot ask");
        connection->under_way++;
    }
}

/* The QUIC client copies the bytes, so nghttp3 may forget them at once. */
static void pass_output_on(struct connection *connection)
{
    for (;;) {
        nghttp3_vec piece;
        int64_t id;
        int is_last;
        nghttp3_ssize count =
            nghttp3_conn_writev_stream(connection->http, &id, &is_last, &piece, 1);
        require(count >= 0, "cannot write HTTP/3");
        if (id < 0)
            return;
        size_t length = count ? piece.len : 0;
        client_send(connection->quic, id, piece.base, length, is_last);
        nghttp3_conn_add_write_offset(connection->http, id, length);
        nghttp3_conn_add_ack_offset(connection->http, id, length);
    }
}

static void send_datagrams(struct connection *connection)
{
    uint8_t datagram[CLIENT_DATAGRAM];
    long length;
    while ((length = client_write(connection->quic, datagram)) > 0)
        send(connection->fd, datagram, (size_t)length, 0);
    require(length == 0, "a connection has ended");
}

/* With GRO, so that the server's core is not charged for cutting its sends apart. */
static void receive_datagrams(struct connection *connection)
{
    static uint8_t room[1 << 16];
    for (int reads = 0; reads < 16; reads++) {
        union {
            struct cmsghdr header;
            char bytes[CMSG_SPACE(sizeof(int))];
        } control;
        struct msghdr message = {.msg_iov = &(struct iovec){room, sizeof room},
                                 .msg_iovlen = 1,
                                 .msg_control = &control,
                                 .msg_controllen = sizeof control};
        ssize_t length = recvmsg(connection->fd, &message, MSG_DONTWAIT);
        if (length <= 0)
            return;
        int step = (int)length;
        if (message.msg_controllen)
            memcpy(&step, CMSG_DATA(&control.header), sizeof step);
        for (ssize_t at = 0; at < length; at += step)
            require(client_read(connection->quic, room + at,
                                (size_t)(length - at < step ? length - at : step)),
                    "the server has closed a connection");
    }
}

/* ---- Connections ---- */

/* The windows and QPACK's settings are Chromium's. */
static void open_connection(struct connection *connection, int port)
{
    struct sockaddr_in server = {AF_INET, htons((uint16_t)port),
                                 .sin_addr = {htonl(INADDR_LOOPBACK)}};
    connection->fd = socket(AF_INET, SOCK_DGRAM, 0);
    require(connection->fd >= 0 &&
                connect(connection->fd, (struct sockaddr *)&server, sizeof server) == 0,
            "cannot make a socket");
    setsockopt(connection->fd, SOL_UDP, UDP_GRO, &(int){1}, sizeof(int));
    setsockopt(connection->fd, SOL_SOCKET, SO_RCVBUF, &(int){4 << 20}, sizeof(int));
    nghttp3_settings settings;
    nghttp3_settings_default(&settings);
    settings.qpack_max_dtable_capacity = 65536;
    settings.qpack_blocked_streams = 100;
    nghttp3_callbacks callbacks = {
        .recv_header = on_field, .recv_data = on_body, .end_stream = on_end};
    require(nghttp3_conn_client_new(&connection->http, &callbacks, &settings, NULL, connection) ==
                0,
            "out of memory");
    connection->quic = client_open(&(struct client_options){
        tell, connection, host, "h3", .stream_window = 6 << 20, .one_way_streams = 100});
    while (!connection->is_ready) {
        send_datagrams(connection);
        poll(&(struct pollfd){connection->fd, .events = POLLIN}, 1,
             (int)client_patience(connection->quic));
        receive_datagrams(connection);
    }
    int64_t own[3];
    for (int i = 0; i < 3; i++)
        require((own[i] = client_open_stream(connection->quic, true)) >= 0,
                "the server allows too few streams");
    nghttp3_conn_bind_control_stream(connection->http, own[0]);
    nghttp3_conn_bind_qpack_streams(connection->http, own[1], own[2]);
    send_datagrams(connection);
}

static void close_connection(struct connection *connection)
{
    uint8_t datagram[CLIENT_DATAGRAM];
    long length = client_write_close(connection->quic, datagram);
    if (length > 0)
        send(connection->fd, datagram, (size_t)length, 0);
}

/* True while it has requests under way. */
static bool run_turn(struct connection *connections, int count, int streams)
{
    struct pollfd waits[MOST_CONNECTIONS];
    for (int i = 0; i < count; i++)
        waits[i] = (struct pollfd){connections[i].fd, .events = POLLIN};
    poll(waits, (nfds_t)count, 1);
    bool is_busy = false;
    for (int i = 0; i < count; i++) {
        if (waits[i].revents)
            receive_datagrams(&connections[i]);
        ask(&connections[i], streams);
        pass_output_on(&connections[i]);
        send_datagrams(&connections[i]);
        is_busy |= connections[i].under_way > 0;
    }
    return is_busy;
}

static int compare_times(const void *a, const void *b)
{
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

static int number_of(const char *text)
{
    return (int)strtol(text, NULL, 10);
}

int main(int argc, char **argv)
{
    static struct connection connections[MOST_CONNECTIONS];
    require(argc == 8, "usage: http3_load PORT HOST PATH FILE CONNECTIONS STREAMS SECONDS");
    host = argv[2];
    path = argv[3];
    FILE *file = fopen(argv[4], "rb");
    require(file != NULL, "cannot read the file");
    body_length = fread(body, 1, sizeof body, file);
    fclose(file);
    int count = number_of(argv[5]);
    require(count > 0 && count <= MOST_CONNECTIONS, "there can be 1 to 256 connections");
    for (int i = 0; i < count; i++)
        open_connection(&connections[i], number_of(argv[1]));
    double began = now();
    while (now() < began + number_of(argv[7]))
        run_turn(connections, count, number_of(argv[6]));
    while (run_turn(connections, count, 0))
        require(now() < began + number_of(argv[7]) + 30, "a reply never came");
    double seconds = now() - began;
    for (int i = 0; i < count; i++)
        close_connection(&connections[i]);
    qsort(times, replies, sizeof *times, compare_times);
    printf("[%zu, %f, %f]\n", replies, seconds, times[replies * 99 / 100]);
    return 0;
}
