#include "surrogated/routing/dns_udp.h"

#include <stdalign.h>

enum {
    QUERIES_A_TURN = 64
};

bool dns_udp_prepare(int fd, int family)
{
    bool is_v6 = family == AF_INET6;
    return setsockopt(fd, is_v6 ? IPPROTO_IPV6 : IPPROTO_IP, is_v6 ? IPV6_RECVPKTINFO : IP_PKTINFO,
                      &(int){1}, sizeof(int)) == 0;
}

/*
 * A reply must come from the address that was asked (RFC 2181, 4.1), which sending the query's
 * control message back achieves. The interface is left to the routes, which may be asymmetric.
 */
static void turn_around(struct msghdr *message)
{
    struct cmsghdr *control = CMSG_FIRSTHDR(message);
    if (control && control->cmsg_level == IPPROTO_IP) {
        ((struct in_pktinfo *)CMSG_DATA(control))->ipi_ifindex = 0;
    } else if (control) {
        struct in6_pktinfo *info = (struct in6_pktinfo *)CMSG_DATA(control);
        if (!IN6_IS_ADDR_LINKLOCAL(&info->ipi6_addr))
            info->ipi6_ifindex = 0;
    }
}

/* False when nothing waits. A reply that cannot be sent at once is lost, as UDP allows. */
static bool serve_one(int fd, const struct dns_responder *responder, struct buffer *reply)
{
    char query[DNS_MAX_QUERY];
    alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct in6_pktinfo))];
    struct address source = {0};
    struct iovec bytes = {query, sizeof query};
    struct msghdr message = {.msg_name = &source.any,
                             .msg_namelen = sizeof source.v6,
                             .msg_iov = &bytes,
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    ssize_t length = recvmsg(fd, &message, 0);
    if (length < 0)
        return false;
    source.length = message.msg_namelen;
    if (dns_answer(responder, (struct span){query, (size_t)length}, &source, DNS_UDP, reply)) {
        bytes = (struct iovec){reply->data, reply->length};
        turn_around(&message);
        if (sendmsg(fd, &message, 0) < 0)
            responder->counters->send_failures++;
    }
    return true;
}

void dns_udp_serve(int fd, const struct dns_responder *responder)
{
    struct buffer reply = {0};
    for (int i = 0; i < QUERIES_A_TURN && serve_one(fd, responder, &reply); i++)
        continue;
    buffer_free(&reply);
}
