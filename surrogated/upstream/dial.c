#include "surrogated/upstream/dial.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/tag.h"

#define DIAL_TAG TAG('d', 'i', 'a', 'l')

/* How long each address has before the next is tried beside it (section 5). */
#define HEAD_START (250 * MILLISECOND)

struct dial {
    type_tag tag;
    struct host_addresses addresses;
    struct event *attempts[HOST_MAX_ADDRESSES]; /* by address; NULL unless it is pending */
    size_t tried;
    size_t pending;
    int cause;
    struct event *timer;
    dial_done *done;
    void *context;
};

static struct dial *checked(void *pointer)
{
    struct dial *dial = TAGGED(struct dial, pointer, DIAL_TAG);
    assert(dial->pending <= dial->tried && dial->tried <= dial->addresses.count);
    return dial;
}

void dial_cancel(struct dial *dial)
{
    checked(dial);
    for (size_t i = 0; i < dial->tried; i++) {
        if (dial->attempts[i]) {
            int fd = event_get_fd(dial->attempts[i]);
            event_free(dial->attempts[i]);
            close(fd);
        }
    }
    event_free(dial->timer);
    tag_clear(&dial->tag);
    free(dial);
}

static void finish(struct dial *dial, int fd, size_t index)
{
    struct dial last = *dial;
    dial_cancel(dial);
    last.done(last.context, fd, &last.addresses.items[index], last.cause);
}

static void end_attempt(int fd, short what, void *argument)
{
    (void)what;
    struct dial *dial = checked(argument);
    size_t index = 0;
    while (index < dial->tried &&
           (!dial->attempts[index] || event_get_fd(dial->attempts[index]) != fd))
        index++;
    assert(index < dial->tried);
    event_free(dial->attempts[index]);
    dial->attempts[index] = NULL;
    dial->pending--;
    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &dial->cause, &(socklen_t){sizeof dial->cause}) != 0)
        dial->cause = errno;
    if (dial->cause == 0) {
        finish(dial, fd, index);
        return;
    }
    close(fd);
    loop_schedule(dial->timer, 0);
}

/* -1 with errno set on failure. */
static int begin_connecting(const struct address *address)
{
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){60}, sizeof(int));
    if (connect(fd, &address->any, address->length) == 0 || errno == EINPROGRESS)
        return fd;
    int cause = errno;
    close(fd);
    errno = cause;
    return -1;
}

static void try_next(struct dial *dial)
{
    size_t index = dial->tried++;
    int fd = begin_connecting(&dial->addresses.items[index]);
    if (fd < 0) {
        dial->cause = errno;
    } else {
        dial->attempts[index] = loop_event(fd, EV_WRITE, end_attempt, dial);
        event_add(dial->attempts[index], NULL);
        dial->pending++;
    }
    loop_schedule(dial->timer, fd < 0 ? 0 : HEAD_START);
}

static void on_timer(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct dial *dial = checked(argument);
    if (dial->tried < dial->addresses.count)
        try_next(dial);
    else if (!dial->pending)
        finish(dial, -1, 0);
}

struct dial *dial_start(const struct host_addresses *addresses, dial_done *done, void *context)
{
    assert(addresses->count > 0);
    struct dial *dial = memory_allocate(sizeof *dial);
    *dial =
        (struct dial){.tag = DIAL_TAG, .addresses = *addresses, .done = done, .context = context};
    dial->timer = loop_event(-1, 0, on_timer, dial);
    try_next(dial);
    return dial;
}
