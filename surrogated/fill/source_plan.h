/*
 * Which sources a fill asks, and in what order: the nearest holder, the shield, and then each of
 * the pool's origins. Making a plan only reads the content map, so `explain` can make one too.
 */
#pragma once

#include "common/site/site.h"
#include "surrogated/http/request.h"
#include "surrogated/peers/content_map.h"
#include "surrogated/sites/balancer.h"

/* All that a plan depends on. */
struct source_query {
    struct content_map *map;
    const char *own_name;
    const struct site *site;
    const struct request *request;
    uint64_t hash;        /* of what is fetched, which may be a slice */
    uint64_t object_hash; /* of the object that it is, or is a slice of */
    struct origin_order origins;
    bool is_origin_only; /* it bypasses the cache, or the peers' copies may be out of date */
    bool has_stale_copy;
    bool wants_body;          /* not just the head */
    bool is_unshareable;      /* the URL's last reply could not be shared */
    bool holders_lack_slices; /* a holder of the object has lately refused one of its slices */
};

enum source_kind {
    FROM_ORIGIN,
    FROM_HOLDER,
    FROM_SHIELD
};

/* Start with a zeroed one. */
struct source_plan {
    bool has_shield;
    struct peer_contact shield;
    struct peer_contact holder;
    enum source_kind peers[2]; /* those of the two that are asked */
    size_t peer_count;
    struct origin_order origins;
};

/* One step of a plan. It lasts as long as the plan. */
struct source_step {
    enum source_kind kind;
    size_t position;                 /* in the plan, from 0 */
    const struct peer_contact *peer; /* NULL for an origin */
    size_t origin;                   /* the index among the pool's origins */
};

/*
 * A plan is made in two calls, because other threads must know whether a fill has a shield before
 * they may join it. Without the first call there is no shield. The second does not change
 * `has_shield`.
 */
void source_plan_choose_shield(struct source_plan *plan, const struct source_query *query);
void source_plan_complete(struct source_plan *plan, const struct source_query *query);

struct source_step source_plan_first(const struct source_plan *plan);

/* False for the last origin. */
bool source_plan_has_next(const struct source_plan *plan, struct source_step step);

/* After a step has failed. Only an origin can take over inside a body. */
struct source_step source_plan_next(const struct source_plan *plan, struct source_step step,
                                    bool is_inside_body);

/* Whether the reply to a request is its sender's alone, by what the request says. */
bool source_request_is_private(const struct request *request);
