/*
 * Least recently used: a tournament in which all lines are level, so that recency decides. A list
 * would have to step over pinned objects at each eviction, or search for the place of each one
 * that is unpinned.
 */
#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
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

static void lru_request(struct policy *policy, struct policy_node *node, uint64_t key)
{
    (void)key;
    if (node)
        tournament_touch(&lru_of(policy)->tournament, node, level);
}

static void lru_admit(struct policy *policy, struct policy_node *node, uint64_t key)
{
    (void)key;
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

/* By age, in touches. A restored object lies below the level by its age until it is asked for. */
static double lru_score(const struct policy *policy, const struct policy_node *node)
{
    const struct tournament *tournament =
        &CONTAINER_OF(policy, const struct lru, policy)->tournament;
    const struct tournament_entry *entry = &tournament->entries[node->slot];
    tournament_height last = entry->line.intercept < 0 ? entry->line.intercept : entry->touched;
    return asinh((double)(last - tournament->touches));
}

static void lru_restore(struct policy *policy, struct policy_node *node, uint64_t key, double score,
                        bool resident)
{
    (void)key;
    (void)resident;
    struct tournament_line line = {.intercept =
                                       llround(sinh(fmin(fmax(score, -POLICY_HIGHEST_SCORE), 0)))};
    tournament_add(&lru_of(policy)->tournament, node, line);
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
    .score = lru_score,
    .restore = lru_restore,
};
