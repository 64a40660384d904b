#include "surrogated/upstream/resolver.h"

#include <netdb.h>
#include <pthread.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/tag.h"
#include "surrogated/runtime/pool.h"

#define HOST_TAG TAG('h', 'o', 's', 't')

#define ANSWER_LIFETIME (5 * SECOND)
#define FAILURE_LIFETIME SECOND

enum {
    THREADS = 2
};

/* Names come from settings and from the controller alone, so there are few and none is dropped. */
struct host {
    type_tag tag;
    struct list_link link;
    struct resolver *resolver;
    struct job job;
    char *name;
    struct host_addresses addresses;
    const char *failure;
    int64_t expires;
    bool asking; /* `job` is under way */
    struct list waiters;
};

struct resolver {
    pthread_mutex_t lock;
    struct pool *pool;
    struct list hosts;
};

struct resolver *resolver_create(void)
{
    struct resolver *resolver = memory_zeroed(1, sizeof *resolver);
    pthread_mutex_init(&resolver->lock, NULL);
    resolver->pool = pool_start("resolver", THREADS);
    return resolver;
}

void resolver_free(struct resolver *resolver)
{
    pool_stop(resolver->pool);
    list_each (link, &resolver->hosts) {
        struct host *host = CONTAINER_OF(link, struct host, link);
        free(host->name);
        tag_clear(&host->tag);
        free(host);
    }
    pthread_mutex_destroy(&resolver->lock);
    free(resolver);
}

static const struct addrinfo *next_of(const struct addrinfo *found, int family, bool is_same)
{
    while (found && (found->ai_family == family) != is_same)
        found = found->ai_next;
    return found;
}

/* The families take turns, so that a broken one delays little (RFC 8305 section 4). */
static void take_addresses(struct host_addresses *out, const struct addrinfo *found)
{
    int family = found->ai_family;
    const struct addrinfo *next[] = {found, next_of(found, family, false)};
    for (out->count = 0; out->count < HOST_MAX_ADDRESSES && (next[0] || next[1]); out->count++) {
        size_t turn = next[out->count % 2] ? out->count % 2 : next[1] != NULL;
        out->items[out->count] = (struct address){.length = next[turn]->ai_addrlen};
        memcpy(&out->items[out->count].v6, next[turn]->ai_addr, next[turn]->ai_addrlen);
        next[turn] = next_of(next[turn]->ai_next, family, turn == 0);
    }
}

/* A name server that fails leaves the last answer standing. */
static void look_up(struct job *job)
{
    struct host *host = TAGGED(struct host, CONTAINER_OF(job, struct host, job), HOST_TAG);
    struct addrinfo *found = NULL;
    int code =
        getaddrinfo(host->name, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    pthread_mutex_lock(&host->resolver->lock);
    assert(host->asking);
    if (code == 0)
        take_addresses(&host->addresses, found);
    host->failure = code == 0 ? NULL : gai_strerror(code);
    host->expires = clock_steady() + (code == 0 ? ANSWER_LIFETIME : FAILURE_LIFETIME);
    host->asking = false;
    waiters_wake(&host->waiters);
    pthread_mutex_unlock(&host->resolver->lock);
    if (found)
        freeaddrinfo(found);
}

static struct host *find_host(struct resolver *resolver, const char *name)
{
    list_each (link, &resolver->hosts) {
        struct host *host = CONTAINER_OF(link, struct host, link);
        if (strcmp(host->name, name) == 0)
            return host;
    }
    struct host *host = memory_zeroed(1, sizeof *host);
    host->tag = HOST_TAG;
    host->resolver = resolver;
    host->job.run = look_up;
    host->name = memory_copy_text(name);
    list_append(&resolver->hosts, &host->link);
    return host;
}

static struct host_addresses addresses_of(const struct host *host, int port)
{
    struct host_addresses addresses = host->addresses;
    for (size_t i = 0; i < addresses.count; i++)
        address_set_port(&addresses.items[i], port);
    return addresses;
}

struct host_addresses resolver_recall(struct resolver *resolver, const char *name, int port)
{
    pthread_mutex_lock(&resolver->lock);
    struct host_addresses addresses = addresses_of(find_host(resolver, name), port);
    pthread_mutex_unlock(&resolver->lock);
    return addresses;
}

enum resolution resolver_ask(struct resolver *resolver, struct resolver_query *query,
                             const char *name, int port, struct host_addresses *addresses,
                             const char **failure, struct task *wake)
{
    pthread_mutex_lock(&resolver->lock);
    bool has_waited = query->host != NULL;
    struct host *host = query->host = find_host(resolver, name);
    if (!has_waited && !host->asking && clock_steady() >= host->expires) {
        host->asking = true;
        pool_submit(resolver->pool, &host->job);
    }
    enum resolution resolution = RESOLUTION_FOUND;
    if (host->addresses.count) {
        *addresses = addresses_of(host, port);
    } else if (host->asking) {
        resolution = RESOLUTION_WAIT;
        waiter_enlist(&query->waiter, &host->waiters, wake);
    } else {
        resolution = RESOLUTION_FAILED;
        *failure = host->failure;
    }
    pthread_mutex_unlock(&resolver->lock);
    return resolution;
}

void resolver_cancel(struct resolver *resolver, struct resolver_query *query)
{
    if (!query->host)
        return;
    pthread_mutex_lock(&resolver->lock);
    list_remove(&query->host->waiters, &query->waiter.link);
    pthread_mutex_unlock(&resolver->lock);
    query->host = NULL;
}
