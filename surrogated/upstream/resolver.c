#include "surrogated/upstream/resolver.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/base/tag.h"

#define RESOLVER_TAG TAG('r', 's', 'l', 'v')
#define HOST_TAG TAG('h', 'o', 's', 't')

#define SHORTEST_TTL SECOND
#define LONGEST_TTL HOUR
#define FAILURE_TTL SECOND

/* For this long after its TTL, an answer is used without waiting for the next one. */
#define GRACE (10 * SECOND)

#define LONGEST_UNUSED DAY
#define UPKEEP_INTERVAL SECOND

static const char *const system_files[] = {"/etc/hosts", "/etc/resolv.conf"};

enum host_state {
    HOST_IDLE,
    HOST_ASKING,
    HOST_OVERDUE, /* it is asking, but for so long that the last answer will do */
};

struct host {
    type_tag tag;
    struct resolver *resolver;

    /* The resolver's lock guards these. */
    struct table_link by_name;
    struct list_link by_use;
    struct list_link in_queue;
    enum host_state state;
    bool is_outdated; /* the settings have changed under its lookup */
    struct host_addresses addresses;
    const char *failure; /* of the last lookup */
    int64_t expires;
    int64_t last_used;
    struct list waiters;

    /* While it is asking; for the resolver's loop alone. */
    struct lookup *lookup;
    struct event *overdue;

    char name[];
};

struct resolver {
    type_tag tag;
    struct loop *loop;
    struct task start_lookups;
    struct event *upkeep;
    uint64_t files_version;

    pthread_mutex_t lock; /* guards the rest */
    char *servers;
    struct table hosts;
    struct list by_use; /* the longest unused first */
    struct list queue;  /* the hosts whose lookups are to be started */
};

/* ---- Hosts, under the lock ---- */

static uint64_t hash_of(const char *name)
{
    return XXH3_64bits(name, strlen(name));
}

static struct host *find_host(const struct resolver *resolver, const char *name)
{
    for (struct table_link *link = table_find(&resolver->hosts, hash_of(name)); link;
         link = table_find_next(link)) {
        struct host *host = CONTAINER_OF(link, struct host, by_name);
        if (strcmp(host->name, name) == 0)
            return host;
    }
    return NULL;
}

static struct host *add_host(struct resolver *resolver, const char *name)
{
    size_t size = strlen(name) + 1;
    struct host *host = memory_zeroed(1, sizeof *host + size);
    host->tag = HOST_TAG;
    host->resolver = resolver;
    memcpy(host->name, name, size);
    table_insert(&resolver->hosts, &host->by_name, hash_of(name));
    return host;
}

static struct host *use_host(struct resolver *resolver, const char *name, int64_t now)
{
    struct host *host = find_host(resolver, name);
    if (!host)
        host = add_host(resolver, name);
    host->last_used = now;
    list_remove(&resolver->by_use, &host->by_use);
    list_append(&resolver->by_use, &host->by_use);
    return host;
}

static void free_host(struct table_link *link)
{
    struct host *host = CONTAINER_OF(link, struct host, by_name);
    assert(!host->waiters.first);
    if (host->lookup) {
        lookup_cancel(host->lookup);
        event_free(host->overdue);
    }
    tag_clear(&host->tag);
    free(host);
}

static void forget_unused(struct resolver *resolver, int64_t now)
{
    list_each (link, &resolver->by_use) {
        struct host *host = CONTAINER_OF(link, struct host, by_use);
        if (now - host->last_used < LONGEST_UNUSED || host->state != HOST_IDLE)
            return;
        list_remove(&resolver->by_use, link);
        table_remove(&resolver->hosts, &host->by_name);
        free_host(&host->by_name);
    }
}

static void expire_all(struct resolver *resolver, int64_t now)
{
    list_each (link, &resolver->by_use) {
        struct host *host = CONTAINER_OF(link, struct host, by_use);
        host->expires = MIN(host->expires, now);
        host->is_outdated = host->state != HOST_IDLE;
    }
}

/* ---- The resolver's loop ---- */

static int64_t lifetime_of(const struct lookup_result *result)
{
    return result->failure ? FAILURE_TTL : MIN(MAX(result->ttl, SHORTEST_TTL), LONGEST_TTL);
}

static void take_result(void *context, const struct lookup_result *result)
{
    struct host *host = TAGGED(struct host, context, HOST_TAG);
    host->lookup = NULL;
    event_free(host->overdue);
    pthread_mutex_lock(&host->resolver->lock);
    assert(host->state != HOST_IDLE);
    bool begins_to_fail = result->failure && !host->failure;
    host->addresses = result->addresses;
    host->failure = result->failure;
    host->expires = clock_steady() + (host->is_outdated ? 0 : lifetime_of(result));
    host->state = HOST_IDLE;
    host->is_outdated = false;
    waiters_wake(&host->waiters);
    pthread_mutex_unlock(&host->resolver->lock);
    if (begins_to_fail && result->addresses.count)
        log_warning("cannot look up %s: %s; its known addresses stay in use", host->name,
                    result->failure);
}

static void stop_waiting(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct host *host = TAGGED(struct host, argument, HOST_TAG);
    pthread_mutex_lock(&host->resolver->lock);
    assert(host->state == HOST_ASKING);
    host->state = HOST_OVERDUE;
    if (host->addresses.count)
        waiters_wake(&host->waiters);
    pthread_mutex_unlock(&host->resolver->lock);
}

/* False if none is queued. A lookup reads files, so it starts outside the lock. */
static bool start_next_lookup(struct resolver *resolver)
{
    pthread_mutex_lock(&resolver->lock);
    struct list_link *link = list_shift(&resolver->queue);
    if (!link) {
        pthread_mutex_unlock(&resolver->lock);
        return false;
    }
    struct host *host = CONTAINER_OF(link, struct host, in_queue);
    char *servers = memory_copy_text(resolver->servers);
    struct lookup_order order = {host->name, servers, host->addresses, take_result, host};
    pthread_mutex_unlock(&resolver->lock);
    host->lookup = lookup_start(&order);
    host->overdue = loop_event(-1, 0, stop_waiting, host);
    loop_schedule(host->overdue, lookup_timeout(host->lookup) / 2);
    free(servers);
    return true;
}

static void start_lookups(struct task *task)
{
    struct resolver *resolver = CONTAINER_OF(task, struct resolver, start_lookups);
    while (start_next_lookup(TAGGED(struct resolver, resolver, RESOLVER_TAG)))
        continue;
}

/* It changes when one of the system's files is written, replaced or removed. */
static uint64_t read_files_version(void)
{
    uint64_t version = 0;
    for (size_t i = 0; i < COUNT_OF(system_files); i++) {
        struct stat file = {0};
        stat(system_files[i], &file);
        int64_t marks[] = {(int64_t)file.st_ino, file.st_size, file.st_ctim.tv_sec,
                           file.st_ctim.tv_nsec};
        version = XXH3_64bits_withSeed(marks, sizeof marks, version);
    }
    return version;
}

static void keep_up(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct resolver *resolver = TAGGED(struct resolver, argument, RESOLVER_TAG);
    uint64_t version = read_files_version();
    int64_t now = clock_steady();
    pthread_mutex_lock(&resolver->lock);
    if (version != resolver->files_version)
        expire_all(resolver, now);
    forget_unused(resolver, now);
    pthread_mutex_unlock(&resolver->lock);
    resolver->files_version = version;
}

static void enter(void *argument)
{
    struct resolver *resolver = TAGGED(struct resolver, argument, RESOLVER_TAG);
    task_init(&resolver->start_lookups, start_lookups);
    resolver->files_version = read_files_version();
    resolver->upkeep = loop_every(UPKEEP_INTERVAL, keep_up, resolver);
}

static void leave(void *argument)
{
    struct resolver *resolver = TAGGED(struct resolver, argument, RESOLVER_TAG);
    task_cancel(&resolver->start_lookups);
    event_free(resolver->upkeep);
    table_free(&resolver->hosts, free_host);
}

/* ---- For other threads ---- */

struct resolver *resolver_create(const struct address *servers, size_t count)
{
    struct resolver *resolver = memory_zeroed(1, sizeof *resolver);
    resolver->tag = RESOLVER_TAG;
    pthread_mutex_init(&resolver->lock, NULL);
    resolver_set_servers(resolver, servers, count);
    lookups_begin();
    resolver->loop = loop_start("resolver", 0);
    loop_call(resolver->loop, enter, resolver);
    return resolver;
}

void resolver_free(struct resolver *resolver)
{
    loop_call(resolver->loop, leave, resolver);
    loop_stop(resolver->loop);
    lookups_end();
    pthread_mutex_destroy(&resolver->lock);
    free(resolver->servers);
    tag_clear(&resolver->tag);
    free(resolver);
}

void resolver_set_servers(struct resolver *resolver, const struct address *servers, size_t count)
{
    struct buffer list = {0};
    for (size_t i = 0; i < count; i++)
        buffer_format(&list, "%s%s", i ? "," : "", address_format(&servers[i]).text);
    pthread_mutex_lock(&resolver->lock);
    free(resolver->servers);
    resolver->servers = span_copy(buffer_span(&list));
    expire_all(resolver, clock_steady());
    pthread_mutex_unlock(&resolver->lock);
    buffer_free(&list);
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
    const struct host *host = find_host(resolver, name);
    struct host_addresses addresses = host ? addresses_of(host, port) : (struct host_addresses){0};
    pthread_mutex_unlock(&resolver->lock);
    return addresses;
}

/* An address that expired long ago may be someone else's by now, so it is the last resort. */
static bool must_wait(const struct host *host, int64_t now)
{
    if (!host->addresses.count)
        return host->state != HOST_IDLE;
    return host->state == HOST_ASKING && !host->failure && now >= host->expires + GRACE;
}

enum resolution resolver_ask(struct resolver *resolver, struct resolver_query *query,
                             const char *name, int port, struct host_addresses *addresses,
                             const char **failure, struct task *wake)
{
    int64_t now = clock_steady();
    pthread_mutex_lock(&resolver->lock);
    bool has_waited = query->host != NULL;
    struct host *host = use_host(resolver, name, now);
    if (!has_waited && host->state == HOST_IDLE && now >= host->expires) {
        host->state = HOST_ASKING;
        list_append(&resolver->queue, &host->in_queue);
        task_post(&resolver->start_lookups);
    }
    enum resolution resolution = RESOLUTION_FOUND;
    query->host = NULL;
    if (must_wait(host, now)) {
        resolution = RESOLUTION_WAIT;
        query->host = host;
        waiter_enlist(&query->waiter, &host->waiters, wake);
    } else if (host->addresses.count) {
        *addresses = addresses_of(host, port);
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
