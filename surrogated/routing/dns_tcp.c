#include "surrogated/routing/dns_tcp.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "surrogated/runtime/loop.h"

enum {
    LENGTH_SIZE = 2, /* before each message (RFC 1035, 4.2.2) */
    OUTPUT_BATCH = 16384,
};

/* It reads only when all before is answered and sent, which bounds both buffers. */
struct dns_connection {
    struct list_link link;
    struct dns_tcp *tcp;
    int fd;
    struct address client;
    struct event *readable;
    struct event *writable;
    struct event *idle;
    struct buffer input;
    struct buffer output;
};

static void close_connection(struct dns_tcp *tcp, struct list_link *link)
{
    struct dns_connection *connection = CONTAINER_OF(link, struct dns_connection, link);
    list_remove(&tcp->connections, link);
    tcp->count--;
    tcp->responder->counters->connections--;
    event_free(connection->readable);
    event_free(connection->writable);
    event_free(connection->idle);
    close(connection->fd);
    buffer_free(&connection->input);
    buffer_free(&connection->output);
    free(connection);
}

/* Only whole queries count, or a trickle of bytes would hold a place (RFC 7766, 6.2.3). */
static void note_activity(struct dns_connection *connection)
{
    list_remove(&connection->tcp->connections, &connection->link);
    list_append(&connection->tcp->connections, &connection->link);
    loop_schedule(connection->idle, connection->tcp->idle_timeout);
}

static void answer(struct dns_connection *connection, struct span query)
{
    struct buffer reply = {0};
    if (dns_answer(connection->tcp->responder, query, &connection->client, DNS_TCP, &reply)) {
        uint16_t length = htons((uint16_t)reply.length);
        buffer_append(&connection->output, &length, sizeof length);
        buffer_append(&connection->output, reply.data, reply.length);
        note_activity(connection);
    }
    buffer_free(&reply);
}

/* False if what comes next is too long to be a query. */
static bool answer_batch(struct dns_connection *connection)
{
    struct buffer *input = &connection->input;
    while (input->length >= LENGTH_SIZE && connection->output.length < OUTPUT_BATCH) {
        size_t length = (size_t)(uint8_t)input->data[0] << 8 | (uint8_t)input->data[1];
        if (length > DNS_MAX_QUERY)
            return false;
        if (input->length < LENGTH_SIZE + length)
            break;
        answer(connection, (struct span){input->data + LENGTH_SIZE, length});
        buffer_consume(input, LENGTH_SIZE + length);
    }
    return true;
}

/* False if the connection is over, as is receive. */
static bool proceed(struct dns_connection *connection)
{
    struct buffer *output = &connection->output;
    for (;;) {
        bool is_sound = answer_batch(connection);
        if (output->length == 0)
            return is_sound && event_add(connection->readable, NULL) == 0;
        ssize_t sent = send(connection->fd, output->data, output->length, MSG_NOSIGNAL);
        if (sent < 0)
            return (errno == EAGAIN || errno == EINTR) &&
                   event_add(connection->writable, NULL) == 0;
        buffer_consume(output, (size_t)sent);
    }
}

static bool receive(struct dns_connection *connection)
{
    char block[DNS_MAX_QUERY];
    ssize_t length = recv(connection->fd, block, sizeof block, 0);
    if (length > 0)
        buffer_append(&connection->input, block, (size_t)length);
    return length > 0 || (length < 0 && (errno == EAGAIN || errno == EINTR));
}

static void on_event(int fd, short what, void *argument)
{
    (void)fd;
    struct dns_connection *connection = argument;
    if (what & EV_TIMEOUT || (what & EV_READ && !receive(connection)) || !proceed(connection))
        close_connection(connection->tcp, &connection->link);
}

void dns_tcp_add(struct dns_tcp *tcp, int fd, const struct address *client)
{
    struct dns_connection *connection = memory_zeroed(1, sizeof *connection);
    *connection =
        (struct dns_connection){.tcp = tcp,
                                .fd = fd,
                                .client = *client,
                                .readable = loop_event(fd, EV_READ, on_event, connection),
                                .writable = loop_event(fd, EV_WRITE, on_event, connection),
                                .idle = loop_event(-1, 0, on_event, connection)};
    event_add(connection->readable, NULL);
    loop_schedule(connection->idle, tcp->idle_timeout);
    list_append(&tcp->connections, &connection->link);
    tcp->responder->counters->connections++;
    if (++tcp->count > tcp->max_connections) {
        tcp->responder->counters->displaced++;
        close_connection(tcp, tcp->connections.first);
    }
}

void dns_tcp_close_all(struct dns_tcp *tcp)
{
    list_each (link, &tcp->connections)
        close_connection(tcp, link);
}
