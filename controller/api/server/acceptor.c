#include "controller/api/server/acceptor.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/daemon/sockets.h"
#include "controller/api/server/connections.h"

#define LONGEST_SILENCE (10 * SECOND)

enum {
    MAX_WAITING = 512,
    ACCEPTS_A_TURN = 64, /* fewer, so that each is looked at before it can be pushed out */
    SHORTAGE_PAUSE_MS = 100
};

/* The places in the array for poll(). */
enum {
    SLOT_STOP,
    SLOT_LISTENER,
    FIRST_CLIENT_SLOT
};

struct newcomer {
    int fd;
    struct address client;
    uint64_t client_key;
    int64_t deadline; /* steady */
    size_t awaited;   /* bytes, if it has sent a part of its greeting */
};

struct acceptor {
    int listener;
    int stop;
    pthread_t thread;
    acceptor_receiver *receive;
    void *context;
    struct newcomer waiting[MAX_WAITING]; /* the oldest first */
    size_t count;
    size_t most;
};

/* The socket counts as readable only once it has that many bytes, or its end. */
static bool await_bytes(const struct newcomer *newcomer, size_t count)
{
    return setsockopt(newcomer->fd, SOL_SOCKET, SO_RCVLOWAT, &(int){(int)count}, sizeof(int)) == 0;
}

/* False while the rest of its greeting is to be waited for. */
static bool pass_on(const struct acceptor *acceptor, struct newcomer *newcomer, struct span first)
{
    size_t wanted = greeting_length(first);
    if (wanted > MAX(first.length, newcomer->awaited) && await_bytes(newcomer, wanted)) {
        newcomer->awaited = wanted;
        return false;
    }
    if (newcomer->awaited)
        await_bytes(newcomer, 1);
    acceptor->receive(acceptor->context, newcomer->fd, &newcomer->client, greeting_kind(first));
    return true;
}

/* False while it is still to be waited for. */
static bool settle(const struct acceptor *acceptor, struct newcomer *newcomer, bool readable)
{
    char first[GREETING_LONGEST];
    ssize_t got = readable ? recv(newcomer->fd, first, sizeof first, MSG_PEEK) : -1;
    if (got > 0)
        return pass_on(acceptor, newcomer, (struct span){first, (size_t)got});
    bool silent = got < 0 && (!readable || errno == EAGAIN || errno == EINTR);
    if (silent && clock_steady() < newcomer->deadline)
        return false;
    close(newcomer->fd);
    return true;
}

/*
 * A real client speaks at once, so the one that has been silent longest makes room. But an address
 * that has an eighth of all places gives up its own.
 */
static size_t choose_leaver(const struct acceptor *acceptor, const struct newcomer *newcomer)
{
    size_t own = 0;
    size_t oldest_own = 0;
    for (size_t i = 0; i < acceptor->count; i++)
        if (acceptor->waiting[i].client_key == newcomer->client_key && own++ == 0)
            oldest_own = i;
    return own >= acceptor->most / 8 ? oldest_own : 0;
}

static void add(struct acceptor *acceptor, const struct newcomer *newcomer)
{
    if (acceptor->count == acceptor->most) {
        size_t place = choose_leaver(acceptor, newcomer);
        close(acceptor->waiting[place].fd);
        memmove(acceptor->waiting + place, acceptor->waiting + place + 1,
                (--acceptor->count - place) * sizeof *acceptor->waiting);
    }
    acceptor->waiting[acceptor->count++] = *newcomer;
}

static void accept_some(struct acceptor *acceptor)
{
    for (int i = 0; i < ACCEPTS_A_TURN; i++) {
        struct newcomer newcomer = {.client.length = sizeof newcomer.client.v6,
                                    .deadline = clock_steady() + LONGEST_SILENCE};
        newcomer.fd = accept4(acceptor->listener, &newcomer.client.any, &newcomer.client.length,
                              SOCK_CLOEXEC | SOCK_NONBLOCK);
        if (newcomer.fd >= 0) {
            newcomer.client_key = connections_client_key(&newcomer.client);
            add(acceptor, &newcomer);
            continue;
        }
        if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
            log_recurring("cannot accept a connection: %s", strerror(errno));
            poll(NULL, 0, SHORTAGE_PAUSE_MS); /* The listener stays readable. */
        }
        return;
    }
}

static int patience_ms(const struct acceptor *acceptor)
{
    if (acceptor->count == 0)
        return -1;
    int64_t left = acceptor->waiting[0].deadline - clock_steady();
    return left > 0 ? (int)(left / MILLISECOND) + 1 : 0;
}

/* False once it is told to stop. */
static bool take_turn(struct acceptor *acceptor)
{
    struct pollfd slots[FIRST_CLIENT_SLOT + MAX_WAITING];
    slots[SLOT_STOP] = (struct pollfd){acceptor->stop, .events = POLLIN};
    slots[SLOT_LISTENER] = (struct pollfd){acceptor->listener, .events = POLLIN};
    struct pollfd *clients = slots + FIRST_CLIENT_SLOT;
    size_t count = acceptor->count;
    for (size_t i = 0; i < count; i++)
        clients[i] = (struct pollfd){acceptor->waiting[i].fd, .events = POLLIN};
    poll(slots, FIRST_CLIENT_SLOT + count, patience_ms(acceptor));

    acceptor->count = 0;
    for (size_t i = 0; i < count; i++)
        if (!settle(acceptor, &acceptor->waiting[i], clients[i].revents != 0))
            acceptor->waiting[acceptor->count++] = acceptor->waiting[i];
    if (slots[SLOT_LISTENER].revents)
        accept_some(acceptor);
    return !slots[SLOT_STOP].revents;
}

static void *run(void *acceptor)
{
    while (take_turn(acceptor))
        continue;
    return NULL;
}

int acceptor_listen(struct address *address, struct error *error)
{
    int fd = sockets_take(address, SOCK_STREAM);
    if (fd >= 0)
        return fd;
    fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
        bind(fd, &address->any, address->length) == 0 && listen(fd, SOMAXCONN) == 0 &&
        getsockname(fd, &address->any, &address->length) == 0)
        return fd;
    const char *cause = strerror(errno);
    error_set(error, "cannot listen on %s: %s; choose another --listen",
              address_format(address).text, cause);
    if (fd >= 0)
        close(fd);
    return -1;
}

static void release(struct acceptor *acceptor)
{
    for (size_t i = 0; i < acceptor->count; i++)
        close(acceptor->waiting[i].fd);
    if (acceptor->stop >= 0)
        close(acceptor->stop);
    free(acceptor);
}

struct acceptor *acceptor_open(int listener, size_t files, acceptor_receiver *receive,
                               void *context, struct error *error)
{
    struct acceptor *acceptor = memory_zeroed(1, sizeof *acceptor);
    acceptor->listener = listener;
    acceptor->most = MIN(files, MAX_WAITING);
    acceptor->receive = receive;
    acceptor->context = context;
    acceptor->stop = eventfd(0, EFD_CLOEXEC);
    int cause = acceptor->stop < 0 ? errno : pthread_create(&acceptor->thread, NULL, run, acceptor);
    if (cause == 0)
        return acceptor;
    error_set(error, "cannot start a thread: %s", strerror(cause));
    release(acceptor);
    return NULL;
}

void acceptor_close(struct acceptor *acceptor)
{
    eventfd_write(acceptor->stop, 1);
    pthread_join(acceptor->thread, NULL);
    release(acceptor);
}
