#include "controller/api/server/connections.h"

#include <endian.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "common/base/list.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/table.h"

/* One client's connections of one kind. */
struct share {
    struct table_link link;
    uint64_t client;
    enum connection_kind kind;
    struct list open; /* the oldest first */
    size_t count;
};

struct connection {
    struct list_link link;
    struct share *share; /* NULL once it is shut down */
    int fd;
    struct address client;
};

struct connections {
    pthread_mutex_t lock;
    struct table shares;
    size_t counts[CONNECTION_KINDS];
    size_t count;
    size_t most;
};

/* A surrogate keeps up to four, and as many may linger from before a break in the network. */
size_t connections_limit(enum connection_kind kind)
{
    return kind == CONNECTION_FLEET ? 8192 : 4096;
}

/* No IPv6 client is in ffff:ffff::/32, which is multicast. */
uint64_t connections_client_key(const struct address *client)
{
    struct address plain = *client;
    address_unmap(&plain);
    if (plain.any.sa_family == AF_INET)
        return UINT64_MAX << 32 | ntohl(plain.v4.sin_addr.s_addr);
    uint64_t prefix;
    memcpy(&prefix, &plain.v6.sin6_addr, sizeof prefix);
    return be64toh(prefix);
}

static uint64_t hash_client(uint64_t client)
{
    return XXH3_64bits(&client, sizeof client);
}

static struct share *find(const struct connections *connections, uint64_t client,
                          enum connection_kind kind)
{
    for (struct table_link *link = table_find(&connections->shares, hash_client(client)); link;
         link = table_find_next(link)) {
        struct share *share = CONTAINER_OF(link, struct share, link);
        if (share->client == client && share->kind == kind)
            return share;
    }
    return NULL;
}

static bool is_full(const struct connections *connections, enum connection_kind kind)
{
    return connections->counts[kind] >= connections_limit(kind) ||
           connections->count >= connections->most;
}

/* The share to take from, or NULL if that would leave it with less than the newcomer's. */
static struct share *find_donor(const struct connections *connections, uint64_t client,
                                enum connection_kind kind)
{
    const struct share *own = find(connections, client, kind);
    bool needs_same_kind = connections->counts[kind] >= connections_limit(kind);
    size_t to_beat = (own ? own->count : 0) + 1;
    struct share *donor = NULL;
    table_each (link, &connections->shares) {
        struct share *share = CONTAINER_OF(link, struct share, link);
        if (share->count > to_beat && (share->kind == kind || !needs_same_kind)) {
            donor = share;
            to_beat = share->count;
        }
    }
    return donor;
}

static void enter(struct connections *connections, struct connection *connection,
                  enum connection_kind kind)
{
    uint64_t client = connections_client_key(&connection->client);
    struct share *share = find(connections, client, kind);
    if (!share) {
        share = memory_allocate(sizeof *share);
        *share = (struct share){.client = client, .kind = kind};
        table_insert(&connections->shares, &share->link, hash_client(client));
    }
    connection->share = share;
    list_append(&share->open, &connection->link);
    share->count++;
    connections->counts[kind]++;
    connections->count++;
}

static void leave(struct connections *connections, struct connection *connection)
{
    struct share *share = connection->share;
    connection->share = NULL;
    list_remove(&share->open, &connection->link);
    connections->counts[share->kind]--;
    connections->count--;
    if (--share->count == 0) {
        table_remove(&connections->shares, &share->link);
        free(share);
    }
}

/* The newest goes, so that surrogates which share an address with a flood keep their polls. */
static struct address take_from(struct connections *connections, struct share *donor)
{
    struct connection *newest = CONTAINER_OF(donor->open.last, struct connection, link);
    shutdown(newest->fd, SHUT_RDWR);
    leave(connections, newest);
    return newest->client;
}

bool connections_have_room(struct connections *connections, const struct address *client,
                           enum connection_kind kind)
{
    pthread_mutex_lock(&connections->lock);
    bool has_room = !is_full(connections, kind) ||
                    find_donor(connections, connections_client_key(client), kind);
    pthread_mutex_unlock(&connections->lock);
    return has_room;
}

struct connection *connections_add(struct connections *connections, int fd,
                                   const struct address *client, enum connection_kind kind)
{
    struct connection *connection = memory_allocate(sizeof *connection);
    *connection = (struct connection){.fd = fd, .client = *client};
    pthread_mutex_lock(&connections->lock);
    struct share *donor = is_full(connections, kind)
                              ? find_donor(connections, connections_client_key(client), kind)
                              : NULL;
    struct address loser = donor ? take_from(connections, donor) : (struct address){0};
    if (is_full(connections, kind))
        shutdown(fd, SHUT_RDWR);
    else
        enter(connections, connection, kind);
    pthread_mutex_unlock(&connections->lock);
    if (loser.length)
        log_recurring(
            "closed a connection from %s, which has most, to make room for another client",
            address_format_host(&loser).text);
    return connection;
}

void connections_remove(struct connections *connections, struct connection *connection)
{
    pthread_mutex_lock(&connections->lock);
    if (connection->share)
        leave(connections, connection);
    pthread_mutex_unlock(&connections->lock);
    free(connection);
}

struct connections *connections_create(size_t most)
{
    struct connections *connections = memory_allocate(sizeof *connections);
    *connections = (struct connections){.most = most};
    pthread_mutex_init(&connections->lock, NULL);
    return connections;
}

void connections_free(struct connections *connections)
{
    table_free(&connections->shares, NULL);
    pthread_mutex_destroy(&connections->lock);
    free(connections);
}
