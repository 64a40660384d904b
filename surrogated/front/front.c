#include "surrogated/front/front.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "surrogated/front/worker.h"

/* One port, with a listener for each worker. */
struct binding {
    struct list_link link;
    struct front_port wish;
    struct address bound;
    bool is_wanted;
    bool is_used; /* by connections of QUIC, though it is not wanted */
    struct listener listeners[];
};

struct front {
    struct list bindings;
    struct connection_counts counts;
    struct quic_endpoint *endpoints;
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
    front->endpoints = quic_endpoints_create(worker_count);
    return front;
}

/* ---- Ports ---- */

/* No worker has its listeners any more. */
static void free_binding(const struct front *front, struct binding *binding)
{
    port_close(binding->listeners, front->worker_count);
    free(binding);
}

static struct binding *open_binding(struct front *front, const struct front_port *wish,
                                    struct error *error)
{
    struct binding *binding =
        memory_zeroed(1, sizeof *binding + front->worker_count * sizeof(struct listener));
    binding->wish = *wish;
    if (port_open(wish, binding->listeners, front->worker_count, &binding->bound, error))
        return binding;
    free(binding);
    return NULL;
}

static bool is_among(struct binding *binding, struct binding *const *chosen, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (chosen[i] == binding)
            return true;
    return false;
}

static struct binding *find_binding(const struct front *front, const struct front_port *wish,
                                    struct binding *const *taken, size_t taken_count)
{
    list_each (link, &front->bindings)
        if (address_equal(&binding_of(link)->wish.address, &wish->address) &&
            binding_of(link)->wish.is_quic == wish->is_quic &&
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
        chosen[i] = find_binding(front, &ports[i], chosen, i);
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
    const struct quic_keys *keys;
};

static const struct change *as_change(void *pointer)
{
    return TAGGED(struct change, pointer, CHANGE_TAG);
}

static void change_all(struct change *change, void (*change_one)(void *change))
{
    for (size_t i = 0; i < change->front->worker_count; i++)
        loop_call(change->front->workers[i].loop, change_one, change);
}

static void listen_as_wanted(void *argument)
{
    const struct change *change = as_change(argument);
    struct worker *worker = &change->front->workers[loop_index()];
    worker_set_tls(worker, change->tls);
    quic_set_keys(worker->endpoints, change->keys);
    list_each (link, &change->front->bindings) {
        struct binding *binding = binding_of(link);
        if (binding->is_wanted)
            worker_listen(worker, &binding->listeners[loop_index()], &binding->wish);
    }
}

static void retire_unwanted(void *argument)
{
    struct front *front = as_change(argument)->front;
    list_each (link, &front->bindings) {
        struct binding *binding = binding_of(link);
        if (!binding->is_wanted)
            binding->is_used |=
                worker_unlisten(&front->workers[loop_index()], &binding->listeners[loop_index()]);
    }
}

static bool is_finished(const struct binding *binding)
{
    return !binding->is_wanted && !binding->is_used;
}

/* All workers keep their sockets while any needs its own: the kernel picks one by its place. */
static void close_finished(void *argument)
{
    struct front *front = as_change(argument)->front;
    list_each (link, &front->bindings)
        if (is_finished(binding_of(link)))
            worker_close_listener(&front->workers[loop_index()],
                                  &binding_of(link)->listeners[loop_index()]);
}

static bool has_unwanted(const struct front *front)
{
    list_each (link, &front->bindings)
        if (!binding_of(link)->is_wanted)
            return true;
    return false;
}

bool front_tidy(struct front *front)
{
    if (!has_unwanted(front))
        return false;
    list_each (link, &front->bindings)
        binding_of(link)->is_used = false;
    struct change change = {CHANGE_TAG, .front = front};
    change_all(&change, retire_unwanted);
    change_all(&change, close_finished);
    struct list kept = {0};
    for (struct list_link *link; (link = list_shift(&front->bindings));) {
        if (is_finished(binding_of(link)))
            free_binding(front, binding_of(link));
        else
            list_append(&kept, link);
    }
    front->bindings = kept;
    return has_unwanted(front);
}

void front_apply(struct front *front, const struct service *service,
                 const struct runtime_config *config, SSL_CTX *tls, const struct quic_keys *keys)
{
    for (size_t i = 0; i < front->worker_count; i++) {
        if (!front->workers[i].loop)
            worker_start(front->workers, i, service, &front->counts, front->endpoints);
        config_apply(front->workers[i].loop, service->configs, config);
    }
    front_tidy(front);
    change_all(&(struct change){CHANGE_TAG, front, tls, keys}, listen_as_wanted);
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
            worker_close(&front->workers[i]);
    for (size_t i = 0; i < front->worker_count; i++)
        if (front->workers[i].loop)
            worker_stop(&front->workers[i]);
    list_each (link, &front->bindings)
        free_binding(front, binding_of(link));
    quic_endpoints_free(front->endpoints);
    free(front);
}
