#include "common/daemon/sockets.h"

#include <fcntl.h>
#include <systemd/sd-daemon.h>

#include "common/base/log.h"

enum {
    MOST_INHERITED = 64
};

/* Only main's thread uses these. */
static struct inherited {
    int fd;
    int type;
    struct address address;
    bool takes_both_families;
    bool is_used;
} sockets[MOST_INHERITED];
static size_t count;

static int option(int fd, int level, int name)
{
    int value = -1;
    getsockopt(fd, level, name, &value, &(socklen_t){sizeof value});
    return value;
}

static bool describe(int fd, struct inherited *socket)
{
    *socket = (struct inherited){fd, option(fd, SOL_SOCKET, SO_TYPE),
                                 .address.length = sizeof socket->address.v6};
    if (sd_is_socket_inet(fd, AF_UNSPEC, 0, socket->type == SOCK_STREAM, 0) <= 0 ||
        getsockname(fd, &socket->address.any, &socket->address.length) != 0)
        return false;
    socket->takes_both_families =
        address_is_wildcard(&socket->address) && option(fd, IPPROTO_IPV6, IPV6_V6ONLY) == 0;
    return fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK) == 0;
}

void sockets_inherit(void)
{
    int passed = sd_listen_fds(true);
    for (int fd = SD_LISTEN_FDS_START; fd < SD_LISTEN_FDS_START + passed; fd++)
        if (count < MOST_INHERITED && describe(fd, &sockets[count]))
            count++;
        else
            log_warning("the inherited descriptor %d is ignored: it must be one of the first %d, "
                        "and listen on TCP or UDP",
                        fd, MOST_INHERITED);
}

int sockets_take(const struct address *address, int type)
{
    for (struct inherited *socket = sockets; socket < sockets + count; socket++) {
        bool covers = address_equal(address, &socket->address) ||
                      (socket->takes_both_families && address_is_wildcard(address) &&
                       address_port(address) == address_port(&socket->address));
        if (covers && socket->type == type) {
            socket->is_used = true;
            return socket->fd;
        }
    }
    return -1;
}

bool sockets_stream_address(size_t index, struct address *address)
{
    for (const struct inherited *socket = sockets; socket < sockets + count; socket++) {
        if (socket->type == SOCK_STREAM && index-- == 0) {
            *address = socket->address;
            return true;
        }
    }
    return false;
}

void sockets_warn_of_unused(void)
{
    for (const struct inherited *socket = sockets; socket < sockets + count; socket++)
        if (!socket->is_used)
            log_warning("nothing answers on the inherited socket %s: name it in the settings, or "
                        "disable its socket unit",
                        address_format(&socket->address).text);
}
