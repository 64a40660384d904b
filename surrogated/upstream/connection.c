#include "surrogated/upstream/connection.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "surrogated/upstream/trust.h"

#define POOL_TAG TAG('u', 'p', 'p', 'l')
#define CONNECTION_TAG TAG('u', 'p', 'c', 'n')

/* Below the 60 s after which many servers and load balancers close. */
#define LONGEST_IDLE (50 * SECOND)
#define SWEEP_INTERVAL (5 * SECOND)
#define LONGEST_REMEMBERED (10 * MINUTE)

/* How long a server is taken to keep an idle connection, until it has shown that; and at most. */
#define ASSUMED_KEEP_ALIVE SECOND
#define LONGEST_TRUSTED_KEEP_ALIVE (10 * SECOND)

#define LEAST_TELLING_DURATION (20 * MILLISECOND)

enum {
    MAX_IDLE = 1024,
    OPEN_WINDOW = 2 * 1024 * 1024,

    /* Clients of a wildcard host can choose TLS names, so unused ones go early above this. */
    MAX_ENDPOINTS = 4096,

    /* Above this many idle at an endpoint, a request that finds them all too old closes one. */
    MAX_PASSED_OVER = 4
};

/* What a connection is reused by: an address, a TLS name and a TLS context. */
struct endpoint {
    struct table_link link;
    struct address address;
    SSL_CTX *tls;
    SSL_SESSION *session; /* the latest that can be resumed */
    bool is_peer;
    struct list all;
    struct list idle[2]; /* by has_carried_upload; the best last */
    size_t idle_count;
    int64_t keep_alive; /* for how long the server keeps an idle connection, as last seen */
    size_t connection_count;
    int64_t last_closed;
    char tls_name[];
};

struct upstream_pool {
    type_tag tag;
    struct table endpoints;
    struct list idle; /* the longest idle first */
    size_t idle_count;
    struct event *sweep;
};

static struct upstream_connection *checked(void *pointer)
{
    struct upstream_connection *connection =
        TAGGED(struct upstream_connection, pointer, CONNECTION_TAG);
    const struct endpoint *endpoint = connection->endpoint;
    bool is_idle = connection->state == UPSTREAM_IDLE;
    assert(is_idle == list_has(&connection->pool->idle, &connection->in_pool));
    assert(is_idle ? !connection->user && endpoint->idle_count > 0
                   : endpoint->idle_count < endpoint->connection_count);
    return connection;
}

static uint64_t hash_of(const struct address *address, struct upstream_tls tls)
{
    uint64_t hash = XXH3_64bits(&address->any, address->length);
    return tls.tls_name ? XXH3_64bits_withSeed(tls.tls_name, strlen(tls.tls_name), hash) : hash;
}

static struct endpoint *find_endpoint(const struct upstream_pool *pool,
                                      const struct address *address, struct upstream_tls tls)
{
    for (struct table_link *link = table_find(&pool->endpoints, hash_of(address, tls)); link;
         link = table_find_next(link)) {
        struct endpoint *endpoint = CONTAINER_OF(link, struct endpoint, link);
        if (endpoint->tls == tls.tls && address_equal(&endpoint->address, address) &&
            strcmp(endpoint->tls_name, tls.tls_name ? tls.tls_name : "") == 0)
            return endpoint;
    }
    return NULL;
}

static struct endpoint *add_endpoint(struct upstream_pool *pool, const struct address *address,
                                     struct upstream_tls tls)
{
    struct span name = span_of(tls.tls_name ? tls.tls_name : "");
    struct endpoint *endpoint = memory_zeroed(1, sizeof *endpoint + name.length + 1);
    memcpy(endpoint->tls_name, name.data, name.length);
    endpoint->address = *address;
    endpoint->keep_alive = ASSUMED_KEEP_ALIVE;
    endpoint->tls = tls.tls;
    endpoint->is_peer = tls.is_peer;
    if (endpoint->tls)
        SSL_CTX_up_ref(endpoint->tls);
    table_insert(&pool->endpoints, &endpoint->link, hash_of(address, tls));
    return endpoint;
}

static void free_endpoint(struct table_link *link)
{
    struct endpoint *endpoint = CONTAINER_OF(link, struct endpoint, link);
    assert(endpoint->connection_count == 0);
    SSL_SESSION_free(endpoint->session);
    SSL_CTX_free(endpoint->tls);
    free(endpoint);
}

/* A copy, since OpenSSL spoils the session of a connection that ends badly. */
static void remember_session(struct upstream_connection *connection)
{
    SSL *ssl = connection->stream.ssl;
    if (!connection->has_served && ssl && SSL_is_init_finished(ssl) &&
        SSL_SESSION_is_resumable(SSL_get0_session(ssl))) {
        SSL_SESSION_free(connection->endpoint->session);
        connection->endpoint->session = SSL_SESSION_dup(SSL_get0_session(ssl));
    }
    connection->has_served = true;
}

static struct list *idle_list(const struct upstream_connection *connection)
{
    return &connection->endpoint->idle[connection->has_carried_upload];
}

static void end_idleness(struct upstream_connection *connection)
{
    assert(connection->state == UPSTREAM_IDLE);
    connection->state = UPSTREAM_IN_USE;
    connection->pool->idle_count--;
    connection->endpoint->idle_count--;
    list_remove(&connection->pool->idle, &connection->in_pool);
    list_remove(idle_list(connection), &connection->in_endpoint);
}

void upstream_note_closing(const struct upstream_connection *connection)
{
    connection->endpoint->keep_alive = clock_steady() - connection->idle_since;
}

void upstream_close(struct upstream_connection *connection)
{
    if (checked(connection)->state == UPSTREAM_IDLE)
        end_idleness(connection);
    remember_session(connection);
    list_remove(&connection->endpoint->all, &connection->in_all);
    connection->endpoint->connection_count--;
    connection->endpoint->last_closed = clock_steady();
    if (connection->stream.ssl)
        stream_end_output(&connection->stream);
    stream_close(&connection->stream, false);
    tag_clear(&connection->tag);
    free(connection);
}

static struct upstream_connection *longest_idle(const struct upstream_pool *pool)
{
    return pool->idle.first ? CONTAINER_OF(pool->idle.first, struct upstream_connection, in_pool)
                            : NULL;
}

/* A server may send TLS's own messages on an idle connection. Anything else closes it. */
static bool stays_quiet(struct upstream_connection *connection)
{
    bool is_quiet = stream_is_quiet(&connection->stream);
    if (!is_quiet) {
        upstream_note_closing(connection);
        upstream_close(connection);
    }
    return is_quiet;
}

static void on_socket(int fd, short what, void *argument)
{
    (void)fd;
    struct upstream_connection *connection = checked(argument);
    if (connection->state == UPSTREAM_IN_USE)
        connection->ready(connection->user, what);
    else
        stays_quiet(connection);
}

static struct upstream_connection *in_endpoint(struct list_link *link)
{
    return link ? CONTAINER_OF(link, struct upstream_connection, in_endpoint) : NULL;
}

static struct upstream_connection *idle_of_rank(const struct endpoint *endpoint, size_t rank)
{
    struct list_link *link = endpoint ? endpoint->idle[false].last : NULL;
    for (; link && rank; rank--)
        link = link->previous;
    return in_endpoint(link);
}

/* A connection that has been idle for less than half of the server's keep-alive timeout. */
static struct upstream_connection *find_recent(struct endpoint *endpoint, const struct list *idle)
{
    struct upstream_connection *best = in_endpoint(idle->last);
    if (!best)
        return NULL;
    int64_t now = clock_steady();
    /* A closing that came early, as at the server's restart, does not count for ever. */
    int64_t survived = now - in_endpoint(idle->first)->idle_since;
    if (endpoint->keep_alive < ASSUMED_KEEP_ALIVE)
        endpoint->keep_alive = MIN(MAX(endpoint->keep_alive, survived), ASSUMED_KEEP_ALIVE);
    int64_t oldest = now - MIN(endpoint->keep_alive, LONGEST_TRUSTED_KEEP_ALIVE) / 2;
    struct upstream_connection *second =
        in_endpoint(best->in_endpoint.previous); /* the latest is one of the two */
    return best->idle_since > oldest ? best : second && second->idle_since > oldest ? second : NULL;
}

/*
 * A request that finds only old connections opens a new one, which is then kept too. So that they
 * do not pile up, an old one is closed.
 */
static struct upstream_connection *find_idle(struct endpoint *endpoint, enum upstream_use use)
{
    if (!endpoint || use == UPSTREAM_REPEATABLE)
        return idle_of_rank(endpoint, 0);
    struct list *own = &endpoint->idle[use == UPSTREAM_UPLOAD];
    struct upstream_connection *connection = find_recent(endpoint, own);
    if (!connection && use == UPSTREAM_UPLOAD)
        connection = find_recent(endpoint, &endpoint->idle[false]);
    if (!connection && own->last && endpoint->idle_count > MAX_PASSED_OVER)
        upstream_close(in_endpoint(own->last));
    return connection;
}

static void move_last(struct list *from, struct list *to)
{
    struct list_link *link = from->last;
    list_remove(from, link);
    list_append(to, link);
}

/* The latest is the best, unless the one before is wider. A peer's are all sorted by width. */
static void insert_idle(struct upstream_connection *connection)
{
    struct list *idle = idle_list(connection);
    struct list wider = {0};
    while (idle->last && in_endpoint(idle->last)->width > connection->width &&
           (connection->endpoint->is_peer || !wider.first))
        move_last(idle, &wider);
    list_append(idle, &connection->in_endpoint);
    while (wider.last)
        move_last(&wider, idle);
}

void upstream_keep(struct upstream_connection *connection, bool has_carried_upload)
{
    struct upstream_pool *pool = checked(connection)->pool;
    assert(connection->state == UPSTREAM_IN_USE && pool->idle_count <= MAX_IDLE);
    remember_session(connection);
    connection->user = NULL;
    connection->has_carried_upload |= has_carried_upload;
    connection->idle_since = clock_steady();
    stream_watch_input(&connection->stream, true);
    if (pool->idle_count == MAX_IDLE)
        upstream_close(longest_idle(pool));
    connection->state = UPSTREAM_IDLE;
    insert_idle(connection);
    list_append(&pool->idle, &connection->in_pool);
    pool->idle_count++;
    connection->endpoint->idle_count++;
}

/* False if it is closed instead: bytes from this turn of the loop would be taken for the reply. */
static bool take(struct upstream_connection *connection)
{
    end_idleness(checked(connection));
    return stays_quiet(connection);
}

struct upstream_connection *upstream_take_idle(struct upstream_pool *pool,
                                               const struct host_addresses *addresses,
                                               struct upstream_tls tls, enum upstream_use use)
{
    for (size_t i = 0; i < addresses->count; i++) {
        struct upstream_connection *connection =
            find_idle(find_endpoint(pool, &addresses->items[i], tls), use);
        assert(!connection || use == UPSTREAM_UPLOAD || !connection->has_carried_upload);
        if (connection && take(connection))
            return connection;
    }
    return NULL;
}

static struct upstream_connection *find_ranked(const struct upstream_pool *pool,
                                               const struct host_addresses *addresses,
                                               struct upstream_tls tls, size_t rank)
{
    struct upstream_connection *connection = NULL;
    for (size_t i = 0; i < addresses->count && !connection; i++)
        connection = idle_of_rank(find_endpoint(pool, &addresses->items[i], tls), rank);
    return connection;
}

struct upstream_connection *upstream_take_ranked(struct upstream_pool *pool,
                                                 const struct host_addresses *addresses,
                                                 struct upstream_tls tls, size_t rank)
{
    struct upstream_connection *connection = find_ranked(pool, addresses, tls, rank);
    return connection && take(connection) ? connection : NULL;
}

int64_t upstream_idle_time(const struct upstream_pool *pool, const struct host_addresses *addresses,
                           struct upstream_tls tls, size_t rank)
{
    const struct upstream_connection *connection = find_ranked(pool, addresses, tls, rank);
    return connection ? clock_steady() - connection->idle_since : INT64_MAX;
}

size_t upstream_count_wide(const struct upstream_pool *pool, const struct host_addresses *addresses,
                           struct upstream_tls tls, int64_t width)
{
    size_t count = 0;
    for (size_t i = 0; i < addresses->count; i++) {
        const struct endpoint *endpoint = find_endpoint(pool, &addresses->items[i], tls);
        for (struct list_link *link = endpoint ? endpoint->all.first : NULL; link;
             link = link->next)
            count += CONTAINER_OF(link, struct upstream_connection, in_all)->width >= width;
    }
    return count;
}

/* The session is used up, so that one which the server cannot take fails only once. */
static bool start_tls(struct upstream_connection *connection)
{
    struct endpoint *endpoint = connection->endpoint;
    SSL *ssl = trust_connection(endpoint->tls, endpoint->tls_name);
    if (ssl && endpoint->session)
        SSL_set_session(ssl, endpoint->session);
    SSL_SESSION_free(endpoint->session);
    endpoint->session = NULL;
    return stream_start_tls(&connection->stream, ssl, SPAN("")) == STREAM_OK;
}

/* A short duration proves nothing: it may be a delay of our own loop. */
void upstream_note_reply(struct upstream_connection *connection, int64_t size, int64_t first_byte,
                         int64_t duration)
{
    if (size > checked(connection)->width) {
        connection->width = size;
    } else if (duration > MAX(first_byte / 4, LEAST_TELLING_DURATION)) {
        double per_round_trip = (double)size * (double)first_byte / (double)duration;
        if (per_round_trip < (double)connection->width / 2)
            connection->width = (int64_t)per_round_trip;
    }
}

/*
 * Linux grows the receive buffer too late for a connection that carries bursts between pauses. The
 * sender's BBR takes that limit for the path's, and stays slow. A low-water mark makes the buffer
 * grow at once. SO_RCVBUF would be capped at about 200 KiB, and would end all further growth.
 */
void upstream_open_window(struct upstream_connection *connection)
{
    if (checked(connection)->has_open_window)
        return;
    connection->has_open_window = true;
    setsockopt(connection->stream.fd, SOL_SOCKET, SO_RCVLOWAT, &(int){OPEN_WINDOW}, sizeof(int));
    setsockopt(connection->stream.fd, SOL_SOCKET, SO_RCVLOWAT, &(int){1}, sizeof(int));
}

struct upstream_connection *upstream_open(struct upstream_pool *pool, int fd,
                                          const struct address *address, struct upstream_tls tls)
{
    struct endpoint *endpoint = find_endpoint(pool, address, tls);
    struct upstream_connection *connection = memory_zeroed(1, sizeof *connection);
    connection->tag = CONNECTION_TAG;
    connection->state = UPSTREAM_IN_USE;
    connection->pool = pool;
    connection->endpoint = endpoint ? endpoint : add_endpoint(pool, address, tls);
    list_append(&connection->endpoint->all, &connection->in_all);
    connection->endpoint->connection_count++;
    stream_open(&connection->stream, fd, on_socket, connection);
    if (!tls.tls_name || start_tls(connection))
        return connection;
    upstream_close(connection);
    return NULL;
}

static void sweep(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct upstream_pool *pool = TAGGED(struct upstream_pool, argument, POOL_TAG);
    int64_t now = clock_steady();
    list_each (link, &pool->idle) {
        struct upstream_connection *connection =
            CONTAINER_OF(link, struct upstream_connection, in_pool);
        if (now - connection->idle_since > LONGEST_IDLE) {
            connection->endpoint->keep_alive = LONGEST_IDLE;
            upstream_close(connection);
        }
    }
    table_each (link, &pool->endpoints) {
        const struct endpoint *endpoint = CONTAINER_OF(link, struct endpoint, link);
        if (!endpoint->connection_count && (now - endpoint->last_closed > LONGEST_REMEMBERED ||
                                            pool->endpoints.count > MAX_ENDPOINTS)) {
            table_remove(&pool->endpoints, link);
            free_endpoint(link);
        }
    }
}

struct upstream_pool *upstream_pool_create(void)
{
    struct upstream_pool *pool = memory_zeroed(1, sizeof *pool);
    pool->tag = POOL_TAG;
    pool->sweep = loop_every(SWEEP_INTERVAL, sweep, pool);
    return pool;
}

void upstream_pool_free(struct upstream_pool *pool)
{
    list_each (link, &pool->idle)
        upstream_close(CONTAINER_OF(link, struct upstream_connection, in_pool));
    assert(pool->idle_count == 0);
    table_free(&pool->endpoints, free_endpoint);
    event_free(pool->sweep);
    tag_clear(&pool->tag);
    free(pool);
}
