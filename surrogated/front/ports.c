#include "surrogated/front/ports.h"

#include <errno.h>
#include <linux/filter.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/daemon/sockets.h"
#include "surrogated/peers/padding.h"

static void turn_on(int fd, int level, int option)
{
    setsockopt(fd, level, option, &(int){1}, sizeof(int));
}

/* Accepted sockets inherit these. Keep-alive probes are what ends a dead client's idle tunnel. */
static void set_tcp_options(int fd)
{
    turn_on(fd, SOL_SOCKET, SO_KEEPALIVE);
    turn_on(fd, IPPROTO_TCP, TCP_NODELAY);
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){120}, sizeof(int));
}

/* With UDP, SO_REUSEADDR would let another program bind the port too. */
static int bind_socket(struct address *address, int type, bool shared)
{
    int fd = socket(address->any.sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    if (type == SOCK_STREAM) {
        turn_on(fd, SOL_SOCKET, SO_REUSEADDR);
        set_tcp_options(fd);
    }
    if (address->any.sa_family == AF_INET6)
        turn_on(fd, IPPROTO_IPV6, IPV6_V6ONLY);
    if (shared)
        turn_on(fd, SOL_SOCKET, SO_REUSEPORT);
    if (bind(fd, &address->any, address->length) == 0 &&
        (!shared || type != SOCK_STREAM || listen(fd, LISTENER_BACKLOG) == 0) &&
        getsockname(fd, &address->any, &address->length) == 0)
        return fd;
    int cause = errno;
    close(fd);
    errno = cause;
    return -1;
}

/*
 * Has the kernel pick the socket by the first byte of a QUIC packet's connection ID, as
 * quic_id_owner does. Where it will not, the workers hand the datagrams to each other.
 */
static void steer_by_connection_id(int fd, size_t worker_count)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_B | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, 0x80, 0, 2), /* a long header? */
        BPF_STMT(BPF_LD | BPF_B | BPF_ABS, 6),
        BPF_STMT(BPF_JMP | BPF_JA, 1),
        BPF_STMT(BPF_LD | BPF_B | BPF_ABS, 1),
        BPF_STMT(BPF_ALU | BPF_MOD | BPF_K, (uint32_t)worker_count),
        BPF_STMT(BPF_RET | BPF_A, 0),
    };
    struct sock_fprog program = {COUNT_OF(steps), steps};
    setsockopt(fd, SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, &program, sizeof program);
}

bool port_open(const struct front_port *wish, struct listener *listeners, size_t worker_count,
               struct address *bound, struct error *error)
{
    int type = wish->is_quic ? SOCK_DGRAM : SOCK_STREAM;
    *bound = wish->address;
    int fd = sockets_take(&wish->address, type);
    bool is_inherited = fd >= 0;
    if (is_inherited && !wish->is_quic)
        set_tcp_options(fd);
    /* A first socket without SO_REUSEPORT fails if another surrogate has the port. */
    if (!is_inherited)
        fd = bind_socket(bound, type, false);
    if (fd >= 0 && !is_inherited)
        close(fd);
    for (size_t i = 0; i < worker_count; i++) {
        if (fd >= 0 && !is_inherited)
            fd = bind_socket(bound, type, true);
        listeners[i] = (struct listener){fd, .is_inherited = is_inherited};
        if (fd >= 0 && wish->port == PORT_PEER)
            padding_prepare_socket(fd);
    }
    if (fd >= 0 && wish->is_quic && !is_inherited)
        steer_by_connection_id(fd, worker_count);
    if (fd >= 0)
        return true;
    error_set(error, "%s: cannot listen on %s: %s", wish->flag, address_format(&wish->address).text,
              strerror(errno));
    port_close(listeners, worker_count);
    return false;
}

void port_close(struct listener *listeners, size_t worker_count)
{
    for (size_t i = 0; i < worker_count; i++)
        if (listeners[i].fd >= 0 && !listeners[i].is_inherited)
            close(listeners[i].fd);
}
