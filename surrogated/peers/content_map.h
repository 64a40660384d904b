/*
 * Who holds what, and how far away they are. The agent's thread writes, and any thread asks. It is
 * a hint: a peer that it names may say no.
 */
#pragma once

#include "common/base/address.h"
#include "common/protocol/fleet.h"
#include "common/protocol/pki.h"
#include "surrogated/cache/cache.h"
#include "surrogated/peers/costs.h"
#include "surrogated/peers/feed.h"
#include "surrogated/peers/hash_set.h"
#include "surrogated/peers/origin_samples.h"
#include "surrogated/peers/rtt.h"

struct content_map;
struct peer;

/* A copy, which stays valid if the peer leaves. */
struct peer_contact {
    char name[FLEET_MAX_NAME + 1];
    struct server_url url;
    struct pki_key_id key_id;
    int64_t rtt;
};

/* With a `bias`, that chooses between a peer and the origin in place of the toll. It may be NULL.
 */
struct content_map *content_map_create(double origin_weight, const struct origin_bias *bias);
void content_map_free(struct content_map *map);

/* Where fetches note what they show of the origins' RTTs. It lasts as long as the map. */
struct origin_samples *content_map_origin_samples(struct content_map *map);

/* ---- From any thread ---- */

/* What stands for a `site` below, since each of a site's pools has its own RTT. */
struct pool_label {
    char text[2 * (FLEET_MAX_NAME + 1)];
};

/* `pool` is NULL for the site's own origins, whose label is the site's name. */
struct pool_label content_map_label(const char *site, const char *pool);

/* False if the object should come from the origin. Without a `site`, any holder is preferred. */
bool content_map_nearest(struct content_map *map, const char *site, uint64_t hash,
                         struct peer_contact *holder);

/*
 * The surrogate that is to fetch an object for all, among those that answer (rendezvous hashing).
 * False if that is this one, or if the object should come from the origin.
 */
bool content_map_shield(struct content_map *map, const char *own_name, uint64_t hash,
                        struct peer_contact *shield);

/* The cache's `appraise`, whose context is the map. */
struct appraisal content_map_appraise(void *context, const struct cache_question *question);

/* How many objects the fleet's popularity lists. */
size_t content_map_count_popular(struct content_map *map);

/* Leaves a peer out until it answers a probe, and for longer each time that it fails again. */
void content_map_avoid(struct content_map *map, const char *name);

/* Whether a member of the fleet has this key. */
bool content_map_knows(struct content_map *map, const struct pki_key_id *key_id);

/* Appends a struct peer_contact for each that is followed and may be asked. Returns how many. */
size_t content_map_followed(struct content_map *map, struct buffer *contacts);

/* How many peers answer, and how many keys they are known to hold, counting each copy. */
void content_map_count(struct content_map *map, size_t *peers, size_t *copies);

/* ---- From the agent's thread ---- */

struct peer *content_map_add(struct content_map *map, const struct peer_contact *contact);
void content_map_remove(struct content_map *map, struct peer *peer);

/* RTT_UNKNOWN leaves the peer out, and forgets the origin. */
void content_map_set_rtt(struct content_map *map, struct peer *peer, int64_t rtt);
void content_map_set_origin_rtt(struct content_map *map, const char *site, int64_t rtt);

/* Appraisals go by the peers' RTTs as they were at the last call, so repeat it now and then. */
void content_map_set_costs(struct content_map *map, const struct costs *costs);

/* Takes the table over. */
void content_map_set_popularity(struct content_map *map, struct popularity table);

/* What the placement gives the peer, which counts while it is not followed. Takes the set over. */
void content_map_set_pushed(struct content_map *map, struct peer *peer, struct hash_set pushed);

void content_map_follow(struct content_map *map, struct peer *peer, const struct feed *feed);
void content_map_unfollow(struct content_map *map, struct peer *peer);
