/* Preloaded: sendmmsg finds its socket full at times, and with $NO_GSO refuses to cut datagrams. */
#include <dlfcn.h>
#include <errno.h>
#include <netinet/udp.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/socket.h>

static atomic_uint calls;

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
int sendmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags)
{
    int (*real)(int, struct mmsghdr *, unsigned, int) = dlsym(RTLD_NEXT, "sendmmsg");
    const struct cmsghdr *first = CMSG_FIRSTHDR(&messages->msg_hdr);
    errno = calls++ % 3 == 0                                               ? EAGAIN
            : getenv("NO_GSO") && first && first->cmsg_type == UDP_SEGMENT ? EIO
                                                                           : 0;
    return errno ? -1 : real(fd, messages, count > 1 ? 1 : count, flags);
}
