#include "surrogated/routing/dns_server.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/daemon/sockets.h"
#include "surrogated/routing/dns_tcp.h"
#include "surrogated/routing/dns_udp.h"
#include "surrogated/runtime/loop.h"

#define IDLE_TIMEOUT (10 * SECOND)
#define ACCEPT_PAUSE (100 * MILLISECOND)

enum {
    ACCEPTS_A_TURN = 16,
    FREE_PORT_TRIES = 16,
};

struct dns_port {
    struct dns_server *server;
    struct address address;
    int udp;
    int tcp;
    struct event *on_query;
    struct event *on_connection;
    struct event *resume;
};

struct dns_server {
    struct loop *loop;
    struct dns_responder responder;
    struct dns_tcp tcp;
    size_t port_count;
    struct dns_port ports[];
};

static bool turn_on(int fd, int level, int option)
{
    return setsockopt(fd, level, option, &(int){1}, sizeof(int)) == 0;
}

/* On UDP, SO_REUSEADDR would let two servers have one port. */
static bool prepare_socket(int fd, int family, int type)
{
    if (type == SOCK_DGRAM)
        return dns_udp_prepare(fd, family);
    return turn_on(fd, SOL_SOCKET, SO_REUSEADDR) && turn_on(fd, IPPROTO_TCP, TCP_NODELAY);
}

static void close_keeping_errno(int fd)
{
    int cause = errno;
    if (fd >= 0)
        close(fd);
    errno = cause;
}

static int open_socket(struct address *address, int type)
{
    /* Only one of a single address, since the replies rely on the socket's family. */
    int fd = address_is_wildcard(address) ? -1 : sockets_take(address, type);
    if (fd >= 0) {
        prepare_socket(fd, address->any.sa_family, type);
        return fd;
    }
    fd = socket(address->any.sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0 && (address->any.sa_family != AF_INET6 || turn_on(fd, IPPROTO_IPV6, IPV6_V6ONLY)) &&
        prepare_socket(fd, address->any.sa_family, type) &&
        bind(fd, &address->any, address->length) == 0 &&
        (type == SOCK_DGRAM || listen(fd, SOMAXCONN) == 0) &&
        getsockname(fd, &address->any, &address->length) == 0)
        return fd;
    close_keeping_errno(fd);
    return -1;
}

/* A port that the kernel finds free for TCP may be taken for UDP. */
static bool open_port(struct dns_port *port, const struct address *wish, struct error *error)
{
    for (int tries = address_port(wish) ? 1 : FREE_PORT_TRIES; tries > 0; tries--) {
        port->address = *wish;
        port->tcp = open_socket(&port->address, SOCK_STREAM);
        port->udp = port->tcp < 0 ? -1 : open_socket(&port->address, SOCK_DGRAM);
        if (port->udp >= 0)
            return true;
        close_keeping_errno(port->tcp);
    }
    return FAIL(error, "cannot listen on %s (%s): %s", address_format(wish).text,
                port->tcp < 0 ? "TCP" : "UDP", strerror(errno));
}

static void serve_queries(int fd, short what, void *responder)
{
    (void)what;
    dns_udp_serve(fd, responder);
}

static void resume_accepting(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    const struct dns_port *port = argument;
    event_add(port->on_connection, NULL);
}

static bool accept_one(struct dns_port *port)
{
    struct address client = {.length = sizeof client.v6};
    int fd = accept4(port->tcp, &client.any, &client.length, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0) {
        dns_tcp_add(&port->server->tcp, fd, &client);
    } else if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
        log_recurring("new DNS connections must wait: %s", strerror(errno));
        event_del(port->on_connection);
        loop_schedule(port->resume, ACCEPT_PAUSE);
    }
    return fd >= 0;
}

static void accept_some(int fd, short what, void *port)
{
    (void)fd, (void)what;
    for (int i = 0; i < ACCEPTS_A_TURN && accept_one(port); i++)
        continue;
}

static void watch_ports(void *argument)
{
    struct dns_server *server = argument;
    for (size_t i = 0; i < server->port_count; i++) {
        struct dns_port *port = &server->ports[i];
        port->server = server;
        port->on_query =
            loop_event(port->udp, EV_READ | EV_PERSIST, serve_queries, &server->responder);
        port->on_connection = loop_event(port->tcp, EV_READ | EV_PERSIST, accept_some, port);
        port->resume = loop_event(-1, 0, resume_accepting, port);
        event_add(port->on_query, NULL);
        event_add(port->on_connection, NULL);
    }
}

static void stop_watching(void *argument)
{
    struct dns_server *server = argument;
    for (size_t i = 0; i < server->port_count; i++) {
        event_free(server->ports[i].on_query);
        event_free(server->ports[i].on_connection);
        event_free(server->ports[i].resume);
    }
    dns_tcp_close_all(&server->tcp);
}

static void free_server(struct dns_server *server)
{
    for (size_t i = 0; i < server->port_count; i++) {
        close(server->ports[i].udp);
        close(server->ports[i].tcp);
    }
    dns_limiter_free(server->responder.limiter);
    free(server);
}

struct dns_server *dns_server_start(const struct address *addresses, size_t count,
                                    struct router *router, struct dns_counters *counters,
                                    struct error *error)
{
    struct dns_server *server = memory_zeroed(1, sizeof *server + count * sizeof *server->ports);
    server->responder = (struct dns_responder){
        .router = router, .counters = counters, .limiter = dns_limiter_create()};
    server->tcp = (struct dns_tcp){.responder = &server->responder,
                                   .max_connections = DNS_MAX_CONNECTIONS,
                                   .idle_timeout = IDLE_TIMEOUT};
    for (; server->port_count < count; server->port_count++) {
        if (!open_port(&server->ports[server->port_count], &addresses[server->port_count], error)) {
            free_server(server);
            return NULL;
        }
    }
    server->loop = loop_start("dns", 0); /* nothing on this loop uses its index */
    loop_call(server->loop, watch_ports, server);
    return server;
}

const struct address *dns_server_address(const struct dns_server *server, size_t index)
{
    return &server->ports[index].address;
}

void dns_server_set_rate_limit(struct dns_server *server, int64_t rate)
{
    dns_limiter_set_rate(server->responder.limiter, rate);
}

void dns_server_probe(struct dns_server *server)
{
    loop_probe(server->loop);
}

void dns_server_stop(struct dns_server *server)
{
    if (!server)
        return;
    loop_call(server->loop, stop_watching, server);
    loop_stop(server->loop);
    free_server(server);
}
