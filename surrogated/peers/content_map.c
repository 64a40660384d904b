#include "surrogated/peers/content_map.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"

struct peer {
    struct list_link link;
    struct peer_contact contact;
    atomic_bool avoided;
    bool followed;
    struct hash_set held;
    struct hash_set pushed;
};

struct origin_rtt {
    struct list_link link;
    char site[FLEET_MAX_NAME + 1];
    int64_t rtt;
};

struct content_map {
    pthread_rwlock_t lock;
    int64_t origin_bias;
    struct peer_secret secret;
    struct list peers;
    struct list origins;
};

static struct peer *peer_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct peer, link);
}

struct content_map *content_map_create(int64_t origin_bias)
{
    struct content_map *map = memory_zeroed(1, sizeof *map);
    map->origin_bias = origin_bias;
    pthread_rwlockattr_t fair;
    pthread_rwlockattr_init(&fair);
    pthread_rwlockattr_setkind_np(&fair, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&map->lock, &fair);
    pthread_rwlockattr_destroy(&fair);
    return map;
}

void content_map_free(struct content_map *map)
{
    list_each (link, &map->peers)
        content_map_remove(map, peer_of(link));
    list_each (link, &map->origins)
        free(CONTAINER_OF(link, struct origin_rtt, link));
    pthread_rwlock_destroy(&map->lock);
    free(map);
}

static struct origin_rtt *find_origin(const struct content_map *map, const char *site)
{
    list_each (link, &map->origins) {
        struct origin_rtt *origin = CONTAINER_OF(link, struct origin_rtt, link);
        if (strcmp(origin->site, site) == 0)
            return origin;
    }
    return NULL;
}

static bool is_usable(const struct peer *peer)
{
    return peer->contact.rtt != RTT_UNKNOWN && !peer->avoided;
}

static const struct hash_set *keys_of(const struct peer *peer)
{
    return peer->followed ? &peer->held : &peer->pushed;
}

bool content_map_nearest(struct content_map *map, const char *site, uint64_t hash,
                         struct peer_contact *holder)
{
    pthread_rwlock_rdlock(&map->lock);
    const struct peer *nearest = NULL;
    list_each (link, &map->peers) {
        const struct peer *peer = peer_of(link);
        if (is_usable(peer) && (!nearest || peer->contact.rtt < nearest->contact.rtt) &&
            hash_set_has(keys_of(peer), hash))
            nearest = peer;
    }
    const struct origin_rtt *origin = nearest ? find_origin(map, site) : NULL;
    bool chosen = nearest && (!origin || nearest->contact.rtt <= origin->rtt + map->origin_bias);
    if (chosen)
        *holder = nearest->contact;
    pthread_rwlock_unlock(&map->lock);
    return chosen;
}

void content_map_avoid(struct content_map *map, const char *name)
{
    pthread_rwlock_rdlock(&map->lock);
    list_each (link, &map->peers)
        if (strcmp(peer_of(link)->contact.name, name) == 0)
            peer_of(link)->avoided = true;
    pthread_rwlock_unlock(&map->lock);
}

struct peer_secret content_map_secret(struct content_map *map)
{
    pthread_rwlock_rdlock(&map->lock);
    struct peer_secret secret = map->secret;
    pthread_rwlock_unlock(&map->lock);
    return secret;
}

void content_map_count(struct content_map *map, size_t *peers, size_t *copies)
{
    *peers = *copies = 0;
    pthread_rwlock_rdlock(&map->lock);
    list_each (link, &map->peers) {
        if (is_usable(peer_of(link))) {
            ++*peers;
            *copies += keys_of(peer_of(link))->count;
        }
    }
    pthread_rwlock_unlock(&map->lock);
}

void content_map_set_secret(struct content_map *map, const char *secret)
{
    pthread_rwlock_wrlock(&map->lock);
    snprintf(map->secret.text, sizeof map->secret.text, "%s", secret);
    pthread_rwlock_unlock(&map->lock);
}

struct peer *content_map_add(struct content_map *map, const struct peer_contact *contact)
{
    struct peer *peer = memory_zeroed(1, sizeof *peer);
    peer->contact = *contact;
    pthread_rwlock_wrlock(&map->lock);
    list_append(&map->peers, &peer->link);
    pthread_rwlock_unlock(&map->lock);
    return peer;
}

void content_map_remove(struct content_map *map, struct peer *peer)
{
    pthread_rwlock_wrlock(&map->lock);
    list_remove(&map->peers, &peer->link);
    pthread_rwlock_unlock(&map->lock);
    hash_set_free(&peer->held);
    hash_set_free(&peer->pushed);
    free(peer);
}

void content_map_set_rtt(struct content_map *map, struct peer *peer, int64_t rtt)
{
    pthread_rwlock_wrlock(&map->lock);
    peer->contact.rtt = rtt;
    peer->avoided = false;
    pthread_rwlock_unlock(&map->lock);
}

void content_map_set_origin_rtt(struct content_map *map, const char *site, int64_t rtt)
{
    pthread_rwlock_wrlock(&map->lock);
    struct origin_rtt *origin = find_origin(map, site);
    if (!origin) {
        origin = memory_zeroed(1, sizeof *origin);
        snprintf(origin->site, sizeof origin->site, "%s", site);
        list_append(&map->origins, &origin->link);
    }
    origin->rtt = rtt;
    if (rtt == RTT_UNKNOWN) {
        list_remove(&map->origins, &origin->link);
        free(origin);
    }
    pthread_rwlock_unlock(&map->lock);
}

/* Sets are built and freed outside the lock. */
static void swap_set(struct content_map *map, struct peer *peer, struct hash_set *place,
                     struct hash_set set, bool followed)
{
    pthread_rwlock_wrlock(&map->lock);
    struct hash_set old = *place;
    *place = set;
    peer->followed = followed;
    pthread_rwlock_unlock(&map->lock);
    hash_set_free(&old);
}

void content_map_set_pushed(struct content_map *map, struct peer *peer, struct hash_set pushed)
{
    swap_set(map, peer, &peer->pushed, pushed, peer->followed);
}

static void apply(struct hash_set *set, const struct feed *feed)
{
    for (size_t i = 0; i < feed->count; i++) {
        struct holding_change change = feed_item(feed, i);
        if (change.held)
            hash_set_add(set, change.hash);
        else
            hash_set_remove(set, change.hash);
    }
}

void content_map_follow(struct content_map *map, struct peer *peer, const struct feed *feed)
{
    if (feed->is_snapshot) {
        struct hash_set held = {0};
        hash_set_reserve(&held, feed->count);
        apply(&held, feed);
        swap_set(map, peer, &peer->held, held, true);
        return;
    }
    pthread_rwlock_wrlock(&map->lock);
    apply(&peer->held, feed);
    pthread_rwlock_unlock(&map->lock);
}

void content_map_unfollow(struct content_map *map, struct peer *peer)
{
    swap_set(map, peer, &peer->held, (struct hash_set){0}, false);
}
