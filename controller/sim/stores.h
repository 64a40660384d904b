/*
 * The stores of a simulated fleet, which make the daemon's calls to the daemon's policy code. An
 * object is in a store from the moment that it is asked for.
 */
#pragma once

#include "common/base/memory.h"
#include "common/policy/policy.h"
#include "controller/placement/placement.h"

struct copy {
    struct policy_node node; /* `pinned` in the static partition */
    float requests;          /* recent ones, held or not */
    bool is_held;
};

struct stores {
    size_t count;
    struct copy *copies; /* [object * count + surrogate] */
    struct store_model {
        struct policy *policy;
        int64_t room;
        size_t held;
    } * models;
    size_t held;      /* by all together */
    uint32_t offered; /* the object that a policy is being offered */
};

/* An object as a store sees it. */
struct stored {
    uint32_t object;
    uint64_t key;
    int64_t footprint;
};

/* Keeps an object that is not held, if the policy agrees and room can be made within `reach`. */
void store_model_admit(struct store_model *store, struct copy *copy, struct stored stored,
                       bool is_spare, enum policy_reach reach, int64_t now);

/* The caller then gives each of the `models` its policy and its room. */
bool stores_create(struct stores *stores, size_t object_count, size_t count, struct error *error);
void stores_free(struct stores *stores);

static inline struct copy *stores_copy(const struct stores *stores, uint32_t object,
                                       uint32_t surrogate)
{
    return &stores->copies[object * stores->count + surrogate];
}

static inline uint32_t stores_object_of(const struct stores *stores, const struct policy_node *node)
{
    return (uint32_t)((size_t)(CONTAINER_OF(node, struct copy, node) - stores->copies) /
                      stores->count);
}

/* A client's request. After a miss the object is kept, if the policy agrees. */
void stores_request(struct stores *stores, uint32_t surrogate, struct stored stored, bool is_spare,
                    int64_t now);

/* A peer's, for an object that is held. */
void stores_lend(struct stores *stores, uint32_t surrogate, uint32_t object, int64_t now);

/* Into the static partition, if there is room; and from there into the dynamic one. */
void stores_push(struct stores *stores, uint32_t surrogate, struct stored stored, bool is_spare,
                 int64_t now);
void stores_withdraw(struct stores *stores, uint32_t surrogate, uint32_t object);
