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
    SHORTAGE_PAUSE_MS = 100,
    TLS_HANDSHAKE = 22 /* RFC 8446, section 5.1. No HTTP method starts with it. */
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
};

struct gate {
    int listener;
    int stop;
    pthread_t thread;
    gate_receiver *receive;
    void *context;
    struct newcomer waiting[MAX_WAITING]; /* the oldest first */
    size_t count;
    size_t most;
};

/* False while it is still to be waited for. */
static bool settle(const struct gate *gate, const struct newcomer *newcomer, bool readable)
{
    unsigned char first = 0;
    ssize_t got = readable ? recv(newcomer->fd, &first, 1, MSG_PEEK) : -1;
    bool silent = got < 0 && (!readable || errno == EAGAIN || errno == EINTR);
    if (silent && clock_steady() < newcomer->deadline)
        return false;
    if (got > 0)
        gate->receive(gate->context, newcomer->fd, &newcomer->client, first == TLS_HANDSHAKE);
    else
        close(newcomer->fd);
    return true;
}

/*
 * A real client speaks at once, so the one that has been silent longest makes room. But an address
 * that has an eighth of all places gives up its own.
 */
static size_t choose_leaver(const struct gate *gate, const struct newcomer *newcomer)
{
    size_t own = 0;
    size_t oldest_own = 0;
    for (size_t i = 0; i < gate->count; i++)
        if (gate->waiting[i].client_key == newcomer->client_key && own++ == 0)
            oldest_own = i;
    return own >= gate->most / 8 ? oldest_own : 0;
}

static void add(struct gate *gate, const struct newcomer *newcomer)
{
    if (gate->count == gate->most) {
        size_t place = choose_leaver(gate, newcomer);
        close(gate->waiting[place].fd);
        memmove(gate->waiting + place, gate->waiting + place + 1,
                (--gate->count - place) * sizeof *gate->waiting);
    }
    gate->waiting[gate->count++] = *newcomer;
}

static void accept_some(struct gate *gate)
{
    for (int i = 0; i < ACCEPTS_A_TURN; i++) {
        struct newcomer newcomer = {.client.length = sizeof newcomer.client.v6,
                                    .deadline = clock_steady() + LONGEST_SILENCE};
        newcomer.fd = accept4(gate->listener, &newcomer.client.any, &newcomer.client.length,
                              SOCK_CLOEXEC | SOCK_NONBLOCK);
        if (newcomer.fd >= 0) {
            newcomer.client_key = connections_client_key(&newcomer.client);
            add(gate, &newcomer);
            continue;
        }
        if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
            log_recurring("cannot accept a connection: %s", strerror(errno));
            poll(NULL, 0, SHORTAGE_PAUSE_MS); /* The listener stays readable. */
        }
        return;
    }
}

static int patience_ms(const struct gate *gate)
{
    if (gate->count == 0)
        return -1;
    int64_t left = gate->waiting[0].deadline - clock_steady();
    return left > 0 ? (int)(left / MILLISECOND) + 1 : 0;
}

/* False once it is told to stop. */
static bool take_turn(struct gate *gate)
{
    struct pollfd slots[FIRST_CLIENT_SLOT + MAX_WAITING];
    slots[SLOT_STOP] = (struct pollfd){gate->stop, .events = POLLIN};
    slots[SLOT_LISTENER] = (struct pollfd){gate->listener, .events = POLLIN};
    struct pollfd *clients = slots + FIRST_CLIENT_SLOT;
    size_t count = gate->count;
    for (size_t i = 0; i < count; i++)
        clients[i] = (struct pollfd){gate->waiting[i].fd, .events = POLLIN};
    poll(slots, FIRST_CLIENT_SLOT + count, patience_ms(gate));

    gate->count = 0;
    for (size_t i = 0; i < count; i++)
        if (!settle(gate, &gate->waiting[i], clients[i].revents != 0))
            gate->waiting[gate->count++] = gate->waiting[i];
    if (slots[SLOT_LISTENER].revents)
        accept_some(gate);
    return !slots[SLOT_STOP].revents;
}

static void *run(void *gate)
{
    while (take_turn(gate))
        continue;
    return NULL;
}

static int open_listener(struct address *address, struct error *error)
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

static void release(struct gate *gate)
{
    for (size_t i = 0; i < gate->count; i++)
        close(gate->waiting[i].fd);
    if (gate->stop >= 0)
        close(gate->stop);
    close(gate->listener);
    free(gate);
}

struct gate *gate_open(struct address *address, size_t files, gate_receiver *receive, void *context,
                       struct error *error)
{
    int listener = open_listener(address, error);
    if (listener < 0)
        return NULL;
    struct gate *gate = memory_zeroed(1, sizeof *gate);
    gate->listener = listener;
    gate->most = MIN(files, MAX_WAITING);
    gate->receive = receive;
    gate->context = context;
    gate->stop = eventfd(0, EFD_CLOEXEC);
    int cause = gate->stop < 0 ? errno : pthread_create(&gate->thread, NULL, run, gate);
    if (cause == 0)
        return gate;
    error_set(error, "cannot start a thread: %s", strerror(cause));
    release(gate);
    return NULL;
}

void gate_close(struct gate *gate)
{
    eventfd_write(gate->stop, 1);
    pthread_join(gate->thread, NULL);
    release(gate);
}
