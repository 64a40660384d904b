#include "surrogated/front/front.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/daemon/sockets.h"
#include "surrogated/front/worker.h"
#include "surrogated/peers/padding.h"

/* One port, with a listener for each worker. */
struct binding {
    struct list_link link;
    struct front_port wish;
    struct address bound;
    bool is_wanted;
    struct listener listeners[];
};

struct front {
    struct list bindings;
    struct connection_counts counts;
    size_t worker_count;
    struct worker workers[];
};

static struct binding *binding_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct binding, link);
}

struct front *front_create(size_t worker_count)
{
    struct front *front = memory_zeroed(1, sizeof *front + worker_count * sizeof *front->workers);
    front->worker_count = worker_count;
    return front;
}

/* ---- Ports ---- */

static void turn_on(int fd, int level, int option)
{
    setsockopt(fd, level, option, &(int){1}, sizeof(int));
}

/* Accepted sockets inherit these. Keep-alive probes are what ends a dead client's idle tunnel. */
static void set_options(int fd)
{
    turn_on(fd, SOL_SOCKET, SO_KEEPALIVE);
    turn_on(fd, IPPROTO_TCP, TCP_NODELAY);
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){120}, sizeof(int));
}

static int bind_socket(struct address *address, bool shared)
{
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    turn_on(fd, SOL_SOCKET, SO_REUSEADDR);
    set_options(fd);
    if (address->any.sa_family == AF_INET6)
        turn_on(fd, IPPROTO_IPV6, IPV6_V6ONLY);
    if (shared)
        turn_on(fd, SOL_SOCKET, SO_REUSEPORT);
    if (bind(fd, &address->any, address->length) == 0 &&
        (!shared || listen(fd, LISTENER_BACKLOG) == 0) &&
        getsockname(fd, &address->any, &address->length) == 0)
        return fd;
    int cause = errno;
    close(fd);
    errno = cause;
    return -1;
}

/* No worker has its listeners any more. */
static void free_binding(const struct front *front, struct binding *binding)
{
    for (size_t i = 0; i < front->worker_count; i++)
        if (binding->listeners[i].fd >= 0 && !binding->listeners[i].is_inherited)
            close(binding->listeners[i].fd);
    free(binding);
}

static struct binding *open_binding(struct front *front, const struct front_port *wish,
                                    struct error *error)
{
    struct binding *binding =
        memory_zeroed(1, sizeof *binding + front->worker_count * sizeof(struct listener));
    binding->wish = *wish;
    binding->bound = wish->address;
    int fd = sockets_take(&wish->address, SOCK_STREAM);
    bool is_inherited = fd >= 0;
    if (is_inherited)
        set_options(fd);
    else /* A first socket without SO_REUSEPORT fails if another surrogate has the port. */
        fd = bind_socket(&binding->bound, false);
    if (fd >= 0 && !is_inherited)
        close(fd);
    for (size_t i = 0; i < front->worker_count; i++) {
        if (fd >= 0 && !is_inherited)
            fd = bind_socket(&binding->bound, true);
        binding->listeners[i] = (struct listener){fd, .is_inherited = is_inherited};
        if (fd >= 0 && wish->port == PORT_PEER)
            padding_prepare_socket(fd);
    }
    if (fd >= 0)
        return binding;
    error_set(error, "%s: cannot listen on %s: %s", wish->flag, address_format(&wish->address).text,
              strerror(errno));
    free_binding(front, binding);
    return NULL;
}

static bool is_among(struct binding *binding, struct binding *const *chosen, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (chosen[i] == binding)
            return true;
    return false;
}

static struct binding *find_binding(const struct front *front, const struct address *address,
                                    struct binding *const *taken, size_t taken_count)
{
    list_each (link, &front->bindings)
        if (address_equal(&binding_of(link)->wish.address, address) &&
            !is_among(binding_of(link), taken, taken_count))
            return binding_of(link);
    return NULL;
}

bool front_bind(struct front *front, const struct front_port *ports, size_t count,
                struct address *bound, struct error *error)
{
    struct binding **chosen = memory_zeroed(count, sizeof(struct binding *));
    struct list opened = {0};
    bool succeeded = true;
    for (size_t i = 0; succeeded && i < count; i++) {
        chosen[i] = find_binding(front, &ports[i].address, chosen, i);
        if (!chosen[i] && (chosen[i] = open_binding(front, &ports[i], error)))
            list_append(&opened, &chosen[i]->link);
        succeeded = chosen[i] != NULL;
    }
    for (struct list_link *link; (link = list_shift(&opened));) {
        if (succeeded)
            list_append(&front->bindings, link);
        else
            free_binding(front, binding_of(link));
    }
    for (size_t i = 0; succeeded && i < count; i++) {
        chosen[i]->wish = ports[i];
        bound[i] = chosen[i]->bound;
    }
    list_each (link, &front->bindings)
        if (succeeded)
            binding_of(link)->is_wanted = is_among(binding_of(link), chosen, count);
    free(chosen);
    return succeeded;
}

/* ---- Workers. While one of these runs on a worker's loop, main waits. ---- */

#define CHANGE_TAG TAG('c', 'h', 'n', 'g')

struct change {
    type_tag tag;
    struct front *front;
    SSL_CTX *tls;
};

static void change_worker(void *argument)
{
    const struct change *change = TAGGED(struct change, argument, CHANGE_TAG);
    struct worker *worker = &change->front->workers[loop_index()];
    worker_set_tls(worker, change->tls);
    list_each (link, &change->front->bindings) {
        struct binding *binding = binding_of(link);
        struct listener *listener = &binding->listeners[loop_index()];
        if (binding->is_wanted)
            worker_listen(worker, listener, binding->wish.port, binding->wish.is_tls);
        else
            worker_unlisten(worker, listener);
    }
}

void front_apply(struct front *front, const struct service *service,
                 const struct runtime_config *config, SSL_CTX *tls)
{
    for (size_t i = 0; i < front->worker_count; i++) {
        if (!front->workers[i].loop)
            worker_start(front->workers, i, service, &front->counts);
        config_apply(front->workers[i].loop, service->configs, config);
    }
    for (size_t i = 0; i < front->worker_count; i++)
        loop_call(front->workers[i].loop, change_worker, &(struct change){CHANGE_TAG, front, tls});
    struct list wanted = {0};
    for (struct list_link *link; (link = list_shift(&front->bindings));) {
        if (binding_of(link)->is_wanted)
            list_append(&wanted, link);
        else
            free_binding(front, binding_of(link));
    }
    front->bindings = wanted;
}

void front_probe(struct front *front)
{
    for (size_t i = 0; i < front->worker_count; i++)
        loop_probe(front->workers[i].loop);
}

void front_drain(struct front *front)
{
    for (size_t i = 0; i < front->worker_count; i++)
        if (front->workers[i].loop)
            worker_drain(&front->workers[i]);
}

const atomic_size_t *front_connections(const struct front *front)
{
    return &front->counts.all;
}

void front_stop(struct front *front)
{
    front_drain(front);
    for (size_t i = 0; i < front->worker_count; i++)
        if (front->workers[i].loop)
            worker_stop(&front->workers[i]);
    list_each (link, &front->bindings)
        free_binding(front, binding_of(link));
    free(front);
}
