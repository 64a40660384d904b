/* Where a redirect leads, if a pool's follow_redirects allows that. */
#pragma once

#include "common/base/buffer.h"
#include "common/site/origin_pool.h"

enum {
    REDIRECT_MAX_HOPS = 5
};

/* It begins as the request to the origin. Its owner frees the target. */
struct redirect_hop {
    struct server_url server;
    struct buffer target;
    int count;            /* of the redirects that have led here */
    bool has_left_origin; /* a Location has named a server, so the pool's Host no longer holds */
};

/* Whether the status sends a GET or a HEAD on to its Location. */
bool redirect_has_status(int status);

/* Moves on to the location. False, and nothing changes, unless the pool lists its server. */
bool redirect_hop_advance(struct redirect_hop *hop, const struct origin_pool *pool,
                          struct span location);
