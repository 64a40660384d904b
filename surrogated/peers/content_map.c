#include "surrogated/peers/content_map.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "common/base/table.h"
#include "surrogated/runtime/locks.h"

/* A peer may answer every probe and fail every fetch. One that holds up this long is forgiven. */
#define LONGEST_AVOIDED MINUTE

struct peer {
    struct list_link link;
    struct peer_contact contact;
    bool avoided;
    int64_t avoided_for;
    int64_t avoided_until;
    bool followed;
    struct hash_set held;
    struct hash_set pushed;
};

struct site_rtt {
    struct table_link link;
    char site[sizeof(struct pool_label)];
    int64_t rtt;
};

struct content_map {
    pthread_rwlock_t lock;
    struct source_rule rule;
    struct list peers;
    struct table origins;
    struct origin_samples *origin_samples;
    struct costs costs;
    struct popularity popularity;
    struct neighbourhood neighbourhood;
    const struct peer *neighbours[NEIGHBOURHOOD_MOST]; /* its members, from 1 on */
};

static struct peer *peer_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct peer, link);
}

struct content_map *content_map_create(double origin_weight, const struct origin_bias *bias)
{
    struct content_map *map = memory_zeroed(1, sizeof *map);
    if (bias)
        map->rule = (struct source_rule){.has_bias = true, .bias = *bias};
    map->origin_samples = origin_samples_create();
    locks_init_fair(&map->lock);
    struct costs assumed = costs_assume(origin_weight, 0, 0, 0);
    content_map_set_costs(map, &assumed);
    return map;
}

static void free_origin(struct table_link *link)
{
    free(CONTAINER_OF(link, struct site_rtt, link));
}

void content_map_free(struct content_map *map)
{
    list_each (link, &map->peers)
        content_map_remove(map, peer_of(link));
    table_free(&map->origins, free_origin);
    popularity_free(&map->popularity);
    origin_samples_free(map->origin_samples);
    pthread_rwlock_destroy(&map->lock);
    free(map);
}

struct origin_samples *content_map_origin_samples(struct content_map *map)
{
    return map->origin_samples;
}

static uint64_t hash_site(const char *site)
{
    return XXH3_64bits(site, strlen(site));
}

static struct site_rtt *find_origin(const struct content_map *map, const char *site)
{
    for (struct table_link *link = table_find(&map->origins, hash_site(site)); link;
         link = table_find_next(link)) {
        struct site_rtt *origin = CONTAINER_OF(link, struct site_rtt, link);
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

struct pool_label content_map_label(const char *site, const char *pool)
{
    struct pool_label label = {0};
    if (pool)
        snprintf(label.text, sizeof label.text, "%s/%s", site, pool);
    else
        memcpy(label.text, site, strnlen(site, FLEET_MAX_NAME));
    return label;
}

/* Under a bias, the replicas of a peer that is not followed all pass for small. */
static uint8_t size_class_at(const struct content_map *map, const struct peer *peer, uint64_t hash)
{
    return map->rule.has_bias && !peer->followed ? FEED_SMALL_CLASS
                                                 : hash_set_find(keys_of(peer), hash);
}

bool content_map_nearest(struct content_map *map, const char *site, uint64_t hash,
                         struct peer_contact *holder)
{
    pthread_rwlock_rdlock(&map->lock);
    const struct peer *nearest = NULL;
    list_each (link, &map->peers) {
        const struct peer *peer = peer_of(link);
        if (is_usable(peer) && (!nearest || peer->contact.rtt < nearest->contact.rtt) &&
            hash_set_find(keys_of(peer), hash))
            nearest = peer;
    }
    const struct site_rtt *origin = nearest && site ? find_origin(map, site) : NULL;
    bool chosen =
        nearest &&
        (!origin || source_rule_prefers_peer(&map->rule, size_class_at(map, nearest, hash),
                                             nearest->contact.rtt, origin->rtt));
    if (chosen)
        *holder = nearest->contact;
    pthread_rwlock_unlock(&map->lock);
    return chosen;
}

struct appraisal content_map_appraise(void *context, const struct cache_question *question)
{
    struct content_map *map = context;
    pthread_rwlock_rdlock(&map->lock);
    uint32_t holders = 0;
    for (size_t i = 1; question->is_replaceable && i < map->neighbourhood.count; i++) {
        const struct peer *peer = map->neighbours[i];
        if (is_usable(peer) && hash_set_find(&peer->held, question->hash))
            holders |= 1U << i;
    }
    struct appraisal appraisal = {
        neighbourhood_saving(&map->neighbourhood, holders, question->size),
        popularity_find(&map->popularity, question->popular_hash),
    };
    pthread_rwlock_unlock(&map->lock);
    if (!question->is_wanted_by_peers)
        appraisal.saving.others = 0;
    return appraisal;
}

size_t content_map_count_popular(struct content_map *map)
{
    pthread_rwlock_rdlock(&map->lock);
    size_t count = map->popularity.count;
    pthread_rwlock_unlock(&map->lock);
    return count;
}

static uint64_t weigh(const char *name, uint64_t hash)
{
    return XXH3_64bits_withSeed(name, strlen(name), hash);
}

bool content_map_shield(struct content_map *map, const char *own_name, uint64_t hash,
                        struct peer_contact *shield)
{
    const struct peer *heaviest = NULL;
    uint64_t most = weigh(own_name, hash);
    pthread_rwlock_rdlock(&map->lock);
    list_each (link, &map->peers) {
        const struct peer *peer = peer_of(link);
        uint64_t weight = is_usable(peer) ? weigh(peer->contact.name, hash) : 0;
        if (weight > most) {
            heaviest = peer;
            most = weight;
        }
    }
    bool chosen = heaviest != NULL;
    if (chosen)
        *shield = heaviest->contact;
    pthread_rwlock_unlock(&map->lock);
    return chosen;
}

static void avoid(struct peer *peer, int64_t now)
{
    bool is_again = peer->avoided_until && now < peer->avoided_until + LONGEST_AVOIDED;
    peer->avoided = true;
    peer->avoided_for = is_again ? MIN(2 * MAX(peer->avoided_for, SECOND), LONGEST_AVOIDED) : 0;
    peer->avoided_until = now + peer->avoided_for;
}

void content_map_avoid(struct content_map *map, const char *name)
{
    pthread_rwlock_wrlock(&map->lock);
    list_each (link, &map->peers)
        if (!peer_of(link)->avoided && strcmp(peer_of(link)->contact.name, name) == 0)
            avoid(peer_of(link), clock_steady());
    pthread_rwlock_unlock(&map->lock);
}

bool content_map_knows(struct content_map *map, const struct pki_key_id *key_id)
{
    bool knows = false;
    pthread_rwlock_rdlock(&map->lock);
    list_each (link, &map->peers)
        knows = knows || strcmp(peer_of(link)->contact.key_id.text, key_id->text) == 0;
    pthread_rwlock_unlock(&map->lock);
    return knows && key_id->text[0];
}

size_t content_map_followed(struct content_map *map, struct buffer *contacts)
{
    size_t count = 0;
    pthread_rwlock_rdlock(&map->lock);
    list_each (link, &map->peers) {
        const struct peer *peer = peer_of(link);
        if (peer->followed && is_usable(peer)) {
            buffer_append(contacts, &peer->contact, sizeof peer->contact);
            count++;
        }
    }
    pthread_rwlock_unlock(&map->lock);
    return count;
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

struct peer *content_map_add(struct content_map *map, const struct peer_contact *contact)
{
    struct peer *peer = memory_zeroed(1, sizeof *peer);
    peer->contact = *contact;
    pthread_rwlock_wrlock(&map->lock);
    list_append(&map->peers, &peer->link);
    pthread_rwlock_unlock(&map->lock);
    return peer;
}

static int compare_distances(const void *left, const void *right)
{
    const struct peer *const *a = left, *const *b = right;
    return ((*a)->contact.rtt > (*b)->contact.rtt) - ((*a)->contact.rtt < (*b)->contact.rtt);
}

/* With the lock held for writing. A few more peers may be followed than a neighbourhood has. */
static void survey(struct content_map *map)
{
    struct buffer list = {0};
    list_each (link, &map->peers) {
        const struct peer *peer = peer_of(link);
        if (peer->followed && peer->contact.rtt != RTT_UNKNOWN)
            buffer_append(&list, &peer, sizeof(const struct peer *));
    }
    const struct peer **followed = (void *)list.data;
    size_t count = list.length / sizeof(const struct peer *);
    if (count)
        qsort(followed, count, sizeof(const struct peer *), compare_distances);
    count = MIN(count, FLEET_FOLLOWED_PEERS);
    struct nearby_peer nearby[FLEET_FOLLOWED_PEERS] = {0};
    for (size_t i = 0; i < count; i++) {
        map->neighbours[i + 1] = followed[i];
        nearby[i] = (struct nearby_peer){followed[i]->contact.name, followed[i]->contact.rtt};
    }
    costs_survey(&map->costs, nearby, count, &map->neighbourhood);
    buffer_free(&list);
}

void content_map_set_costs(struct content_map *map, const struct costs *costs)
{
    pthread_rwlock_wrlock(&map->lock);
    map->costs = *costs;
    map->rule.toll = costs->toll;
    survey(map);
    pthread_rwlock_unlock(&map->lock);
}

void content_map_set_popularity(struct content_map *map, struct popularity table)
{
    pthread_rwlock_wrlock(&map->lock);
    struct popularity old = map->popularity;
    map->popularity = table;
    pthread_rwlock_unlock(&map->lock);
    popularity_free(&old);
}

void content_map_remove(struct content_map *map, struct peer *peer)
{
    pthread_rwlock_wrlock(&map->lock);
    list_remove(&map->peers, &peer->link);
    survey(map);
    pthread_rwlock_unlock(&map->lock);
    hash_set_free(&peer->held);
    hash_set_free(&peer->pushed);
    free(peer);
}

void content_map_set_rtt(struct content_map *map, struct peer *peer, int64_t rtt)
{
    pthread_rwlock_wrlock(&map->lock);
    peer->contact.rtt = rtt;
    if (rtt == RTT_UNKNOWN)
        peer->avoided_until = 0; /* It is down, so the probes will show when it has recovered. */
    peer->avoided = peer->avoided && clock_steady() < peer->avoided_until;
    pthread_rwlock_unlock(&map->lock);
}

void content_map_set_origin_rtt(struct content_map *map, const char *site, int64_t rtt)
{
    pthread_rwlock_wrlock(&map->lock);
    struct site_rtt *origin = find_origin(map, site);
    if (!origin) {
        origin = memory_zeroed(1, sizeof *origin);
        snprintf(origin->site, sizeof origin->site, "%s", site);
        table_insert(&map->origins, &origin->link, hash_site(site));
    }
    origin->rtt = rtt;
    if (rtt == RTT_UNKNOWN) {
        table_remove(&map->origins, &origin->link);
        free(origin);
    }
    pthread_rwlock_unlock(&map->lock);
}

/* Sets are built and freed outside the lock. */
static void swap_set(struct content_map *map, struct hash_set *place, struct hash_set set)
{
    pthread_rwlock_wrlock(&map->lock);
    struct hash_set old = *place;
    *place = set;
    pthread_rwlock_unlock(&map->lock);
    hash_set_free(&old);
}

static void swap_held(struct content_map *map, struct peer *peer, struct hash_set held,
                      bool followed)
{
    pthread_rwlock_wrlock(&map->lock);
    struct hash_set old = peer->held;
    peer->held = held;
    peer->followed = followed;
    survey(map);
    pthread_rwlock_unlock(&map->lock);
    hash_set_free(&old);
}

void content_map_set_pushed(struct content_map *map, struct peer *peer, struct hash_set pushed)
{
    swap_set(map, &peer->pushed, pushed);
}

static void apply(struct hash_set *held, const struct feed *feed)
{
    for (size_t i = 0; i < feed->count; i++) {
        struct holding_change change = feed_item(feed, i);
        if (change.size_class == HOLDING_NONE)
            hash_set_remove(held, change.hash);
        else
            hash_set_add(held, change.hash, change.size_class);
    }
}

void content_map_follow(struct content_map *map, struct peer *peer, const struct feed *feed)
{
    if (feed->is_snapshot) {
        struct hash_set held = {0};
        hash_set_reserve(&held, feed->count);
        apply(&held, feed);
        swap_held(map, peer, held, true);
        return;
    }
    pthread_rwlock_wrlock(&map->lock);
    apply(&peer->held, feed);
    pthread_rwlock_unlock(&map->lock);
}

void content_map_unfollow(struct content_map *map, struct peer *peer)
{
    swap_held(map, peer, (struct hash_set){0}, false);
}
