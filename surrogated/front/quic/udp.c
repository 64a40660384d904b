#include "surrogated/front/quic/udp.h"

#include <errno.h>
#include <netinet/udp.h>
#include <stdalign.h>
#include <sys/param.h>

enum {
    SOCKET_BUFFER =
        4 * 1024 * 1024, /* The kernel grants what net.core.rmem_max and wmem_max allow. */

    /* Linux's limits on one send with GSO. */
    MOST_SEGMENTS = 64,
    LONGEST_TRAIN = 65507
};

struct control {
    alignas(struct cmsghdr) char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) +
                                       CMSG_SPACE(sizeof(uint16_t))];
};

static void set_option(const struct udp_socket *socket, int level, int name, int value)
{
    setsockopt(socket->fd, level, name, &value, sizeof value);
}

/* A socket of IPv6 may take IPv4 too. QUIC forbids fragments, and finds the MTU itself. */
void udp_open(struct udp_socket *socket, int fd)
{
    socket->fd = fd;
    socket->bound.length = sizeof socket->bound.v6;
    getsockname(fd, &socket->bound.any, &socket->bound.length);
    socket->is_wildcard = address_is_wildcard(&socket->bound);
    socket->has_gso =
        getsockopt(fd, SOL_UDP, UDP_SEGMENT, &(int){0}, &(socklen_t){sizeof(int)}) == 0;
    set_option(socket, SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER);
    set_option(socket, SOL_SOCKET, SO_SNDBUF, SOCKET_BUFFER);
    set_option(socket, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE);
    if (socket->bound.any.sa_family == AF_INET6) {
        set_option(socket, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE);
        set_option(socket, IPPROTO_IPV6, IPV6_RECVPKTINFO, socket->is_wildcard);
    } else {
        set_option(socket, IPPROTO_IP, IP_PKTINFO, socket->is_wildcard);
    }
}

/* ---- Receiving ---- */

/* The answer must come from the address that the client wrote to. */
static void read_local_address(struct msghdr *message, struct address *local)
{
    for (struct cmsghdr *item = CMSG_FIRSTHDR(message); item; item = CMSG_NXTHDR(message, item)) {
        if (item->cmsg_level == IPPROTO_IP && item->cmsg_type == IP_PKTINFO &&
            local->any.sa_family == AF_INET)
            local->v4.sin_addr = ((const struct in_pktinfo *)(void *)CMSG_DATA(item))->ipi_addr;
        else if (item->cmsg_level == IPPROTO_IPV6 && item->cmsg_type == IPV6_PKTINFO)
            local->v6.sin6_addr = ((const struct in6_pktinfo *)(void *)CMSG_DATA(item))->ipi6_addr;
    }
}

size_t udp_receive(struct udp_socket *socket, struct datagram *datagrams)
{
    struct mmsghdr messages[UDP_RECEIVED_AT_ONCE];
    struct iovec rooms[UDP_RECEIVED_AT_ONCE];
    struct control controls[UDP_RECEIVED_AT_ONCE];
    for (size_t i = 0; i < UDP_RECEIVED_AT_ONCE; i++) {
        rooms[i] = (struct iovec){datagrams[i].data, sizeof datagrams[i].data};
        messages[i].msg_hdr = (struct msghdr){.msg_name = &datagrams[i].path.remote.any,
                                              .msg_namelen = sizeof(struct sockaddr_in6),
                                              .msg_iov = &rooms[i],
                                              .msg_iovlen = 1,
                                              .msg_control = controls[i].bytes,
                                              .msg_controllen = sizeof controls[i].bytes};
    }
    int count = recvmmsg(socket->fd, messages, UDP_RECEIVED_AT_ONCE, 0, NULL);
    for (int i = 0; i < count; i++) {
        struct msghdr *message = &messages[i].msg_hdr;
        datagrams[i].length = message->msg_flags & MSG_TRUNC ? 0 : messages[i].msg_len;
        datagrams[i].path.remote.length = message->msg_namelen;
        datagrams[i].path.local = socket->bound;
        read_local_address(message, &datagrams[i].path.local);
    }
    return count < 0 ? 0 : (size_t)count;
}

/* ---- Sending ---- */

static void add_control(struct msghdr *message, int level, int type, const void *value, size_t size)
{
    struct cmsghdr *item = (void *)((char *)message->msg_control + message->msg_controllen);
    memset(item, 0, CMSG_SPACE(size));
    item->cmsg_len = CMSG_LEN(size);
    item->cmsg_level = level;
    item->cmsg_type = type;
    memcpy(CMSG_DATA(item), value, size);
    message->msg_controllen += CMSG_SPACE(size);
}

static struct msghdr describe(struct udp_socket *socket, struct udp_train *train,
                              struct iovec *bytes, struct control *control)
{
    *bytes = (struct iovec){socket->bytes + train->start, train->length};
    struct msghdr message = {.msg_name = &train->path.remote.any,
                             .msg_namelen = train->path.remote.length,
                             .msg_iov = bytes,
                             .msg_iovlen = 1,
                             .msg_control = control->bytes};
    const struct address *local = &train->path.local;
    if (socket->is_wildcard && local->any.sa_family == AF_INET)
        add_control(&message, IPPROTO_IP, IP_PKTINFO,
                    &(struct in_pktinfo){.ipi_spec_dst = local->v4.sin_addr},
                    sizeof(struct in_pktinfo));
    else if (socket->is_wildcard)
        add_control(&message, IPPROTO_IPV6, IPV6_PKTINFO,
                    &(struct in6_pktinfo){.ipi6_addr = local->v6.sin6_addr},
                    sizeof(struct in6_pktinfo));
    if (train->length > train->segment)
        add_control(&message, SOL_UDP, UDP_SEGMENT, &(uint16_t){(uint16_t)train->segment},
                    sizeof(uint16_t));
    return message;
}

static void send_one_by_one(struct udp_socket *socket, const struct udp_train *train)
{
    for (size_t done = 0; done < train->length; done += train->segment) {
        struct udp_train one = *train;
        one.start += done;
        one.length = MIN(train->segment, train->length - done);
        struct iovec bytes;
        struct control control;
        struct msghdr message = describe(socket, &one, &bytes, &control);
        sendmsg(socket->fd, &message, 0);
    }
}

/* EIO: the device has no checksums, which GSO needs. EINVAL: the route does not allow it. */
static void pass_refused_train(struct udp_socket *socket, int cause)
{
    const struct udp_train *train = &socket->trains[socket->first_train++];
    if (train->length <= train->segment || (cause != EIO && cause != EINVAL))
        return;
    socket->has_gso &= cause != EIO;
    send_one_by_one(socket, train);
}

bool udp_flush(struct udp_socket *socket)
{
    struct mmsghdr messages[UDP_TRAINS];
    struct iovec bytes[UDP_TRAINS];
    struct control controls[UDP_TRAINS];
    for (size_t i = socket->first_train; i < socket->train_count; i++)
        messages[i].msg_hdr = describe(socket, &socket->trains[i], &bytes[i], &controls[i]);
    while (socket->first_train < socket->train_count) {
        int sent = sendmmsg(socket->fd, messages + socket->first_train,
                            (unsigned)(socket->train_count - socket->first_train), 0);
        if (sent > 0)
            socket->first_train += (size_t)sent;
        else if (errno == EAGAIN)
            return false;
        else
            pass_refused_train(socket, errno);
    }
    socket->first_train = socket->train_count = socket->used = 0;
    return true;
}

static struct udp_train *open_train(struct udp_socket *socket)
{
    struct udp_train *last = socket->train_count ? &socket->trains[socket->train_count - 1] : NULL;
    return last && !last->is_closed ? last : NULL;
}

/* A train that the end of the room cut in two would pass through the kernel twice. */
uint8_t *udp_room(struct udp_socket *socket)
{
    size_t wanted = open_train(socket) ? UDP_MOST_PAYLOAD : LONGEST_TRAIN;
    bool is_full =
        socket->train_count == UDP_TRAINS || sizeof socket->bytes - socket->used < wanted;
    return !is_full || udp_flush(socket) ? socket->bytes + socket->used : NULL;
}

void udp_queue(struct udp_socket *socket, const struct udp_path *path, size_t length, bool is_probe)
{
    bool is_alone = is_probe || !socket->has_gso;
    struct udp_train *train = open_train(socket);
    if (is_alone || !train || length > train->segment ||
        !address_equal(&train->path.remote, &path->remote) ||
        (socket->is_wildcard && !address_equal(&train->path.local, &path->local))) {
        train = &socket->trains[socket->train_count++];
        *train = (struct udp_train){*path, socket->used, .segment = length};
    }
    train->length += length;
    train->is_closed = is_alone || length < train->segment ||
                       train->length + length > MIN(MOST_SEGMENTS * length, LONGEST_TRAIN);
    socket->used += length;
}
