/*
 * R-P's quality q, times what the copy saves the fleet, for each byte that it takes.
 *
 * As in rp-adaptive, an object's `score` z stands for q = e^(z - phi). Its `rank` is the logarithm
 * of its value at its last appraisal, on the same rising scale. A value changes whenever a peer
 * gains or drops the object, and nobody tells the policy. So a candidate for eviction is appraised
 * again first, and each offer appraises a few others in turn. A hit only raises q.
 * docs/research/cost.md has the whole rule.
 */
#include <assert.h>
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/policy/ghosts.h"
#include "common/policy/kind.h"
#include "common/policy/ranking.h"

/* Most objects that are asked for once are not asked for again. */
#define UNLISTED_BELIEF (1.0 / 3)

/* The part of an unlisted object's own popularity that the peers are taken to share. */
#define UNLISTED_SHARING 0.5

enum {
    HORIZON = 4, /* tau, for each object held */
    LEAST_SCALE = 16,
    GHOSTS_PER_OBJECT = 4,
    LEAST_GHOSTS = 1024,
    TURNS_PER_OFFER = 4,
    MOST_CANDIDATES = 16
};

struct rp_cost {
    struct policy policy;
    struct policy_appraiser appraiser;
    struct ranking dynamic;
    struct ranking pinned; /* in no order */
    struct ghosts ghosts;
    double penalty;  /* phi */
    double requests; /* the sum of q over all objects, remembered or not */
    size_t turn;
};

static struct rp_cost *cost_of(const struct policy *policy)
{
    return CONTAINER_OF(policy, struct rp_cost, policy);
}

static struct policy *cost_create(const struct policy_options *options, int64_t now)
{
    (void)now;
    assert(options->appraiser.appraise);
    struct rp_cost *cost = memory_zeroed(1, sizeof *cost);
    cost->appraiser = options->appraiser;
    return &cost->policy;
}

static void cost_destroy(struct policy *policy)
{
    struct rp_cost *cost = cost_of(policy);
    ranking_free(&cost->dynamic);
    ranking_free(&cost->pinned);
    ghosts_free(&cost->ghosts);
    free(cost);
}

/* ---- Values ---- */

/* The requests to expect are those of the fleet's popularity, and what q shows beyond chance. */
static double rank_of(const struct rp_cost *cost, struct ranking_entry entry, int64_t size)
{
    struct appraisal appraisal =
        cost->appraiser.appraise(cost->appraiser.context, entry.key, entry.node, size);
    double quality = exp(entry.score - cost->penalty);
    double common = appraisal.popularity.share * cost->requests;
    if (!appraisal.popularity.is_listed)
        common = fmin(common, UNLISTED_BELIEF * quality);
    common = fmin(common, quality + 3 * sqrt(quality + 1)); /* The taste here may differ. */
    double excess = cost_excess(quality, common);
    double shared = appraisal.popularity.is_listed ? 0 : UNLISTED_SHARING * excess;
    double value =
        (common + excess) * appraisal.saving.own + (common + shared) * appraisal.saving.others;
    return cost->penalty + log(fmax(value / (double)MAX(size, 1), DBL_MIN));
}

static struct ranking *ranking_of(struct rp_cost *cost, bool is_pinned)
{
    return is_pinned ? &cost->pinned : &cost->dynamic;
}

static struct ranking_entry *entry_of(struct rp_cost *cost, const struct policy_node *node)
{
    return &ranking_of(cost, node->pinned)->entries[node->slot];
}

static void enter(struct rp_cost *cost, struct ranking_entry entry)
{
    entry.rank = entry.node->pinned ? 0 : rank_of(cost, entry, entry.node->size);
    entry.node->place = entry.node->pinned;
    ranking_add(ranking_of(cost, entry.node->pinned), entry);
}

static void reappraise(struct rp_cost *cost, size_t slot)
{
    struct ranking_entry *entry = &cost->dynamic.entries[slot];
    entry->rank = rank_of(cost, *entry, entry->node->size);
    ranking_settle(&cost->dynamic, slot);
}

/* The least valuable of the objects that seemed so. NULL if all are pinned. */
static struct policy_node *least_valuable(struct rp_cost *cost)
{
    struct policy_node *least = NULL;
    for (int i = 0; i < MOST_CANDIDATES && cost->dynamic.count; i++) {
        struct policy_node *node = cost->dynamic.entries[0].node;
        if (node == least)
            break;
        reappraise(cost, 0);
        if (!least || entry_of(cost, node)->rank < entry_of(cost, least)->rank)
            least = node;
    }
    return least;
}

/* Whether the objects that are worth less than `bid` now have so many bytes. */
static bool outbids(struct rp_cost *cost, double bid, int64_t bytes)
{
    if (ranking_bytes_below(&cost->dynamic, bid, bytes) < bytes)
        return false;
    struct buffer lesser = {0};
    struct ranking_entry entry;
    for (struct policy_node *node;
         bytes > 0 && (node = least_valuable(cost)) && entry_of(cost, node)->rank < bid;) {
        entry = ranking_take(&cost->dynamic, node->slot);
        buffer_append(&lesser, &entry, sizeof entry);
        bytes -= node->size;
    }
    for (size_t offset = 0; offset < lesser.length; offset += sizeof entry) {
        memcpy(&entry, lesser.data + offset, sizeof entry);
        ranking_add(&cost->dynamic, entry);
    }
    buffer_free(&lesser);
    return bytes <= 0;
}

/* ---- The calls ---- */

static size_t held(const struct rp_cost *cost)
{
    return cost->dynamic.count + cost->pinned.count;
}

static void remember(struct rp_cost *cost, uint64_t key, double score)
{
    ghosts_fit(&cost->ghosts, MAX(GHOSTS_PER_OBJECT * held(cost), LEAST_GHOSTS), cost->penalty);
    ghosts_put(&cost->ghosts, key, score);
}

static void cost_request(struct policy *policy, struct policy_node *node, uint64_t key)
{
    struct rp_cost *cost = cost_of(policy);
    double step = 1 / (HORIZON * (double)MAX(held(cost), LEAST_SCALE));
    cost->penalty += step;
    cost->requests += 1 - step * cost->requests;
    if (!node) {
        remember(cost, key, policy_rewarded(ghosts_find(&cost->ghosts, key), cost->penalty));
        return;
    }
    struct ranking_entry *entry = entry_of(cost, node);
    entry->score = node->prepaid ? cost->penalty : policy_rewarded(entry->score, cost->penalty);
    node->prepaid = false;
}

static bool cost_offer(struct policy *policy, uint64_t key, int64_t size, int64_t lacking)
{
    struct rp_cost *cost = cost_of(policy);
    for (int i = 0; i < TURNS_PER_OFFER && cost->dynamic.count; i++)
        reappraise(cost, cost->turn++ % cost->dynamic.count);
    double score = ghosts_find(&cost->ghosts, key);
    struct ranking_entry offered = {.score = isinf(score) ? cost->penalty : score, .key = key};
    return outbids(cost, rank_of(cost, offered, size), lacking);
}

/* An unknown key gets its first reward in advance, since its request may still be on its way. */
static void cost_admit(struct policy *policy, struct policy_node *node, uint64_t key)
{
    struct rp_cost *cost = cost_of(policy);
    double score = ghosts_take(&cost->ghosts, key);
    node->prepaid = isinf(score) && key != POLICY_NO_KEY;
    enter(cost, (struct ranking_entry){
                    .score = isinf(score) ? cost->penalty : score, .key = key, .node = node});
}

static void cost_remove(struct policy *policy, struct policy_node *node)
{
    struct rp_cost *cost = cost_of(policy);
    struct ranking_entry entry = ranking_take(ranking_of(cost, node->pinned), node->slot);
    if (!node->prepaid)
        remember(cost, entry.key, entry.score);
}

static void cost_reconsider(struct policy *policy, struct policy_node *node)
{
    if (!node->pinned)
        reappraise(cost_of(policy), node->slot);
}

static void cost_resize(struct policy *policy, struct policy_node *node, int64_t old_size)
{
    if (node->size != old_size)
        cost_reconsider(policy, node);
}

/* `place` says whether it was pinned until now. */
static void cost_change_tier(struct policy *policy, struct policy_node *node)
{
    struct rp_cost *cost = cost_of(policy);
    enter(cost, ranking_take(ranking_of(cost, node->place), node->slot));
}

static struct policy_node *cost_lowest(struct policy *policy)
{
    return least_valuable(cost_of(policy));
}

/* ln q */
static double cost_score(const struct policy *policy, const struct policy_node *node)
{
    struct rp_cost *cost = cost_of(policy);
    return entry_of(cost, node)->score - cost->penalty;
}

/* The requests that made the scores count as seen, or the fleet's popularity would weigh nothing.
 */
static void cost_restore(struct policy *policy, struct policy_node *node, uint64_t key,
                         double score, bool resident)
{
    (void)resident;
    struct rp_cost *cost = cost_of(policy);
    cost->requests += fmin(exp(score), HORIZON);
    enter(cost, (struct ranking_entry){.score = cost->penalty + score, .key = key, .node = node});
}

const struct policy_kind policy_rp_cost = {
    .name = POLICY_BY_COST,
    .create = cost_create,
    .destroy = cost_destroy,
    .request = cost_request,
    .admit = cost_admit,
    .remove = cost_remove,
    .offer = cost_offer,
    .reconsider = cost_reconsider,
    .resize = cost_resize,
    .score = cost_score,
    .restore = cost_restore,
    .change_tier = cost_change_tier,
    .lowest = cost_lowest,
};
