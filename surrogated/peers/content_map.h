/*
 * Who holds what, and how far away they are. The agent's thread writes, and any thread asks. It is
 * a hint: a peer that it names may say no.
 */
#pragma once

#include "common/address.h"
#include "common/fleet.h"
#include "surrogated/peers/feed.h"
#include "surrogated/peers/hash_set.h"
#include "surrogated/peers/rtt.h"

enum {
    PEER_MAX_SECRET = 128
};

struct content_map;
struct peer;

/* A copy, which stays valid if the peer leaves. */
struct peer_contact {
    char name[FLEET_MAX_NAME + 1];
    struct server_url url;
    int64_t rtt;
};

struct peer_secret {
    char text[PEER_MAX_SECRET + 1];
};

/* A holder is preferred unless the origin is nearer by more than `origin_bias`. */
struct content_map *content_map_create(int64_t origin_bias);
void content_map_free(struct content_map *map);

/* ---- From any thread ---- */

/* False if the object should come from the origin. */
bool content_map_nearest(struct content_map *map, const char *site, uint64_t hash,
                         struct peer_contact *holder);

/* Leaves a peer out until it next answers a probe. */
void content_map_avoid(struct content_map *map, const char *name);

/* What the fleet's surrogates show one another. Empty until the controller has given it. */
struct peer_secret content_map_secret(struct content_map *map);

/* How many peers answer, and how many keys they are known to hold, counting each copy. */
void content_map_count(struct content_map *map, size_t *peers, size_t *copies);

/* ---- From the agent's thread ---- */

void content_map_set_secret(struct content_map *map, const char *secret);
struct peer *content_map_add(struct content_map *map, const struct peer_contact *contact);
void content_map_remove(struct content_map *map, struct peer *peer);

/* RTT_UNKNOWN leaves the peer out, and forgets the origin. */
void content_map_set_rtt(struct content_map *map, struct peer *peer, int64_t rtt);
void content_map_set_origin_rtt(struct content_map *map, const char *site, int64_t rtt);

/* What the placement gives the peer, which counts while it is not followed. Takes the set over. */
void content_map_set_pushed(struct content_map *map, struct peer *peer, struct hash_set pushed);

void content_map_follow(struct content_map *map, struct peer *peer, const struct feed *feed);
void content_map_unfollow(struct content_map *map, struct peer *peer);
