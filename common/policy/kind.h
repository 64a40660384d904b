/* What each policy implements. policy.c keeps the clock and the byte counts for all of them. */
#pragma once

#include <math.h>

#include "common/policy/policy.h"

/* Objects are evicted tier by tier, whatever their scores. */
enum policy_tier {
    POLICY_TIER_VOLATILE,
    POLICY_TIER_RESIDENT,
    POLICY_TIER_PINNED,
    POLICY_TIER_COUNT
};

/* A member of each policy's own struct. */
struct policy {
    const struct policy_kind *kind;
    int64_t now; /* the latest time seen */
    int64_t capacity;
    int64_t bytes[POLICY_TIER_COUNT];
};

struct policy_kind {
    const char *name;

    /* The `struct policy` that it returns is zeroed. */
    struct policy *(*create)(const struct policy_options *options, int64_t now);
    void (*destroy)(struct policy *policy);

    /* Called when policy->now has moved on. Optional. */
    void (*advance)(struct policy *policy);

    void (*request)(struct policy *policy, struct policy_node *node, uint64_t key);
    void (*admit)(struct policy *policy, struct policy_node *node, uint64_t key);
    void (*remove)(struct policy *policy, struct policy_node *node);

    /* Optional: a policy without it takes everything. */
    bool (*offer)(struct policy *policy, uint64_t key, int64_t size, int64_t lacking);

    /* Called when the node has a new size, and when it has been named as a victim. Optional. */
    void (*resize)(struct policy *policy, struct policy_node *node, int64_t old_size);
    void (*condemn)(struct policy *policy, const struct policy_node *node);

    /* Optional: only a policy with an appraiser needs it. */
    void (*reconsider)(struct policy *policy, struct policy_node *node);

    /* Optional: a policy without it treats all copies alike. */
    void (*mark_spare)(struct policy *policy, struct policy_node *node);

    /* A score on a logarithmic scale, where higher is better, and an admission with one. */
    double (*score)(const struct policy *policy, const struct policy_node *node);
    void (*restore)(struct policy *policy, struct policy_node *node, uint64_t key, double score,
                    bool resident);

    /* Optional, as a pair. */
    struct policy_state (*state)(const struct policy *policy);
    void (*resume)(struct policy *policy, struct policy_state state);

    /* Called when the node has been pinned or unpinned. */
    void (*change_tier)(struct policy *policy, struct policy_node *node);

    /* The object with the lowest score in the lowest tier that has any; NULL if there is none. */
    struct policy_node *(*lowest)(struct policy *policy);
};

/* No run reaches a higher score, so a damaged standing is cut down to it. */
#define POLICY_HIGHEST_SCORE 40.0

extern const struct policy_kind policy_rp_adaptive;
extern const struct policy_kind policy_rp;
extern const struct policy_kind policy_lru;
extern const struct policy_kind policy_rp_cost;

static inline enum policy_tier policy_tier_of(const struct policy_node *node)
{
    if (node->pinned)
        return POLICY_TIER_PINNED;
    return node->resident ? POLICY_TIER_RESIDENT : POLICY_TIER_VOLATILE;
}

/* For a score z that stands for q = e^(z - penalty): the score of q + 1. */
static inline double policy_rewarded(double score, double penalty)
{
    return penalty + log(1 + exp(score - penalty));
}

/* How a policy grants or ends a lease, so that the byte counts follow. It does not call back. */
void policy_set_resident(struct policy *policy, struct policy_node *node, bool resident);
