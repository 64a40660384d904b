/*
 * Least recently used: a tournament in which all lines are level, so that recency decides. A list
 * would have to step over pinned objects at each eviction, or search for the place of each one
 * that is unpinned.
 */
#include <stdlib.h>

#include "common/memory.h"
#include "common/policy/tournament.h"

struct lru {
    struct policy policy;
    struct tournament tournament;
};

static const struct tournament_line level;

static struct lru *lru_of(struct policy *policy)
{
    return CONTAINER_OF(policy, struct lru, policy);
}

static struct policy *lru_create(const struct policy_options *options, int64_t now)
{
    (void)options;
    (void)now;
    struct lru *lru = memory_zeroed(1, sizeof *lru);
    return &lru->policy;
}

static void lru_destroy(struct policy *policy)
{
    struct lru *lru = lru_of(policy);
    tournament_free(&lru->tournament);
    free(lru);
}

static void lru_request(struct policy *policy, struct policy_node *node)
{
    if (node)
        tournament_touch(&lru_of(policy)->tournament, node, level);
}

static void lru_admit(struct policy *policy, struct policy_node *node)
{
    tournament_add(&lru_of(policy)->tournament, node, level);
}

static void lru_remove(struct policy *policy, struct policy_node *node)
{
    tournament_remove(&lru_of(policy)->tournament, node);
}

static void lru_change_tier(struct policy *policy, struct policy_node *node)
{
    tournament_change_tier(&lru_of(policy)->tournament, node);
}

static struct policy_node *lru_lowest(struct policy *policy)
{
    return tournament_lowest(&lru_of(policy)->tournament, 0);
}

const struct policy_kind policy_lru = {
    .name = "lru",
    .create = lru_create,
    .destroy = lru_destroy,
    .request = lru_request,
    .admit = lru_admit,
    .remove = lru_remove,
    .change_tier = lru_change_tier,
    .lowest = lru_lowest,
};
