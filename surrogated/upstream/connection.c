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

/* Below the 60 s after which many servers and load balancers close. */
#define LONGEST_IDLE (50 * SECOND)
#define SWEEP_INTERVAL (5 * SECOND)
#define LONGEST_REMEMBERED (10 * MINUTE)

/* How long a server is taken to keep an idle connection, until it has shown that; and at most. */
#define ASSUMED_KEEP_ALIVE SECOND
#define LONGEST_TRUSTED_KEEP_ALIVE (10 * SECOND)

enum {
    MAX_IDLE = 1024,
    MAX_PASSED_OVER =
        4 /* idle ones of a place that are too old for a request; the next is closed */
};

/* An address under one set of terms. */
struct place {
    struct table_link link;
    struct address address;
    SSL_CTX *tls;
    SSL_SESSION *session; /* the latest that can be resumed */
    struct list idle[2];  /* by has_carried_upload; the best last */
    size_t idle_count;
    int64_t keep_alive; /* for how long the server keeps an idle connection, as last seen */
    size_t connection_count;
    int64_t last_closed;
    char tls_name[];
};

struct upstream_pool {
    struct table places;
    struct list idle;
    size_t idle_count;
    struct event *sweep;
};

static uint64_t hash_of(const struct address *address)
{
    return XXH3_64bits(&address->any, address->length);
}

static struct place *find_place(const struct upstream_pool *pool, const struct address *address,
                                struct upstream_tls tls)
{
    for (struct table_link *link = table_find(&pool->places, hash_of(address)); link;
         link = table_find_next(link)) {
        struct place *place = CONTAINER_OF(link, struct place, link);
        if (place->tls == tls.tls && address_equal(&place->address, address) &&
            strcmp(place->tls_name, tls.tls_name ? tls.tls_name : "") == 0)
            return place;
    }
    return NULL;
}

static struct place *add_place(struct upstream_pool *pool, const struct address *address,
                               struct upstream_tls tls)
{
    struct span name = span_of(tls.tls_name ? tls.tls_name : "");
    struct place *place = memory_zeroed(1, sizeof *place + name.length + 1);
    memcpy(place->tls_name, name.data, name.length);
    place->address = *address;
    place->keep_alive = ASSUMED_KEEP_ALIVE;
    place->tls = tls.tls;
    if (place->tls)
        SSL_CTX_up_ref(place->tls);
    table_insert(&pool->places, &place->link, hash_of(address));
    return place;
}

static void free_place(struct table_link *link)
{
    struct place *place = CONTAINER_OF(link, struct place, link);
    assert(place->connection_count == 0);
    SSL_SESSION_free(place->session);
    SSL_CTX_free(place->tls);
    free(place);
}

/* A copy, since OpenSSL spoils the session of a connection that ends badly. */
static void remember_session(struct upstream_connection *connection)
{
    SSL *ssl = connection->stream.ssl;
    if (!connection->has_served && ssl && SSL_is_init_finished(ssl) &&
        SSL_SESSION_is_resumable(SSL_get0_session(ssl))) {
        SSL_SESSION_free(connection->place->session);
        connection->place->session = SSL_SESSION_dup(SSL_get0_session(ssl));
    }
    connection->has_served = true;
}

static struct list *idle_list(const struct upstream_connection *connection)
{
    return &connection->place->idle[connection->has_carried_upload];
}

static void end_idleness(struct upstream_connection *connection)
{
    if (!list_has(&connection->owner->idle, &connection->in_owner))
        return;
    connection->owner->idle_count--;
    connection->place->idle_count--;
    list_remove(&connection->owner->idle, &connection->in_owner);
    list_remove(idle_list(connection), &connection->in_place);
}

void upstream_note_closing(const struct upstream_connection *connection)
{
    connection->place->keep_alive = clock_steady() - connection->idle_since;
}

void upstream_close(struct upstream_connection *connection)
{
    remember_session(connection);
    end_idleness(connection);
    connection->place->connection_count--;
    connection->place->last_closed = clock_steady();
    if (connection->stream.ssl)
        stream_end_output(&connection->stream);
    stream_close(&connection->stream, false);
    free(connection);
}

static struct upstream_connection *longest_idle(const struct upstream_pool *pool)
{
    return pool->idle.first ? CONTAINER_OF(pool->idle.first, struct upstream_connection, in_owner)
                            : NULL;
}

/* An idle server may send TLS's own messages. Anything else is the end, and closes the connection.
 */
static bool stays_quiet(struct upstream_connection *connection)
{
    struct stream_block block;
    struct span unasked;
    enum stream_status status = stream_read(&connection->stream, SIZE_MAX, &block, &unasked);
    bool is_quiet = !unasked.length && (status == STREAM_OK || status == STREAM_BLOCKED);
    if (!is_quiet) {
        upstream_note_closing(connection);
        upstream_close(connection);
    }
    return is_quiet;
}

static void on_socket(int fd, short what, void *argument)
{
    (void)fd;
    struct upstream_connection *connection = argument;
    if (connection->user)
        connection->ready(connection->user, what);
    else
        stays_quiet(connection);
}

static struct upstream_connection *in_place(struct list_link *link)
{
    return link ? CONTAINER_OF(link, struct upstream_connection, in_place) : NULL;
}

static struct upstream_connection *best_idle(const struct place *place)
{
    return place ? in_place(place->idle[false].last) : NULL;
}

/* One that has been idle for less than half of the time that the server is known to allow. */
static struct upstream_connection *find_recent(struct place *place, const struct list *idle)
{
    struct upstream_connection *best = in_place(idle->last);
    if (!best)
        return NULL;
    int64_t now = clock_steady();
    /* A closing that came early, as at the server's restart, does not count for ever. */
    int64_t survived = now - in_place(idle->first)->idle_since;
    if (place->keep_alive < ASSUMED_KEEP_ALIVE)
        place->keep_alive = MIN(MAX(place->keep_alive, survived), ASSUMED_KEEP_ALIVE);
    int64_t oldest = now - MIN(place->keep_alive, LONGEST_TRUSTED_KEEP_ALIVE) / 2;
    struct upstream_connection *second =
        in_place(best->in_place.previous); /* the latest is one of the two */
    return best->idle_since > oldest ? best : second && second->idle_since > oldest ? second : NULL;
}

/* The new connection that a request makes instead will be kept, and so takes an old one's place. */
static struct upstream_connection *find_idle(struct place *place, enum upstream_use use)
{
    if (!place || use == UPSTREAM_REPEATABLE)
        return best_idle(place);
    struct list *own = &place->idle[use == UPSTREAM_UPLOAD];
    struct upstream_connection *connection = find_recent(place, own);
    if (!connection && use == UPSTREAM_UPLOAD)
        connection = find_recent(place, &place->idle[false]);
    if (!connection && own->last && place->idle_count > MAX_PASSED_OVER)
        upstream_close(in_place(own->last));
    return connection;
}

/* The latest is the best, unless the one before has carried more and so has the wider window. */
static void rank(struct upstream_connection *connection)
{
    struct list *idle = idle_list(connection);
    struct upstream_connection *rival = in_place(idle->last);
    list_append(idle, &connection->in_place);
    if (rival && rival->received > connection->received) {
        list_remove(idle, &rival->in_place);
        list_append(idle, &rival->in_place);
    }
}

void upstream_keep(struct upstream_connection *connection, bool has_carried_upload)
{
    struct upstream_pool *owner = connection->owner;
    remember_session(connection);
    connection->user = NULL;
    connection->has_carried_upload |= has_carried_upload;
    connection->idle_since = clock_steady();
    stream_watch_input(&connection->stream, true);
    if (owner->idle_count == MAX_IDLE)
        upstream_close(longest_idle(owner));
    rank(connection);
    list_append(&owner->idle, &connection->in_owner);
    owner->idle_count++;
    connection->place->idle_count++;
}

struct upstream_connection *upstream_take_idle(struct upstream_pool *pool,
                                               const struct host_addresses *addresses,
                                               struct upstream_tls tls, enum upstream_use use)
{
    for (size_t i = 0; i < addresses->count; i++) {
        struct upstream_connection *connection =
            find_idle(find_place(pool, &addresses->items[i], tls), use);
        if (connection) {
            end_idleness(connection);
            if (stays_quiet(connection)) /* What has come in this turn would pass for the reply. */
                return connection;
        }
    }
    return NULL;
}

int64_t upstream_idle_time(const struct upstream_pool *pool, const struct host_addresses *addresses,
                           struct upstream_tls tls)
{
    for (size_t i = 0; i < addresses->count; i++) {
        const struct upstream_connection *connection =
            best_idle(find_place(pool, &addresses->items[i], tls));
        if (connection)
            return clock_steady() - connection->idle_since;
    }
    return INT64_MAX;
}

/* The session is used up, so that one which the server cannot take fails only once. */
static bool start_tls(struct upstream_connection *connection)
{
    struct place *place = connection->place;
    SSL *ssl = trust_connection(place->tls, place->tls_name);
    if (ssl && place->session)
        SSL_set_session(ssl, place->session);
    SSL_SESSION_free(place->session);
    place->session = NULL;
    return stream_start_tls(&connection->stream, ssl, SPAN("")) == STREAM_OK;
}

struct upstream_connection *upstream_open(struct upstream_pool *pool, int fd,
                                          const struct address *address, struct upstream_tls tls)
{
    struct place *place = find_place(pool, address, tls);
    struct upstream_connection *connection = memory_zeroed(1, sizeof *connection);
    connection->owner = pool;
    connection->place = place ? place : add_place(pool, address, tls);
    connection->place->connection_count++;
    stream_open(&connection->stream, fd, on_socket, connection);
    if (!tls.tls_name || start_tls(connection))
        return connection;
    upstream_close(connection);
    return NULL;
}

static void sweep(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct upstream_pool *pool = argument;
    int64_t now = clock_steady();
    list_each (link, &pool->idle) {
        struct upstream_connection *connection =
            CONTAINER_OF(link, struct upstream_connection, in_owner);
        if (now - connection->idle_since > LONGEST_IDLE) {
            connection->place->keep_alive = LONGEST_IDLE;
            upstream_close(connection);
        }
    }
    table_each (link, &pool->places) {
        const struct place *place = CONTAINER_OF(link, struct place, link);
        if (!place->connection_count && now - place->last_closed > LONGEST_REMEMBERED) {
            table_remove(&pool->places, link);
            free_place(link);
        }
    }
}

struct upstream_pool *upstream_pool_create(void)
{
    struct upstream_pool *pool = memory_zeroed(1, sizeof *pool);
    pool->sweep = loop_every(SWEEP_INTERVAL, sweep, pool);
    return pool;
}

void upstream_pool_free(struct upstream_pool *pool)
{
    list_each (link, &pool->idle)
        upstream_close(CONTAINER_OF(link, struct upstream_connection, in_owner));
    table_free(&pool->places, free_place);
    event_free(pool->sweep);
    free(pool);
}
