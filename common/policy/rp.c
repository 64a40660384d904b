/*
 * R-P, after Pallis et al., "Integrating caching techniques in CDNs using a classification
 * approach".
 *
 * The paper changes every object's quality q on every request (eq. 6 to 8). Here, with times
 * counted from the start of the period, an object last asked for at b has
 *
 *     T q = a + n b - S
 *
 * where n counts the period's requests and S adds up their times. Raising n by 1 and S by t
 * charges all objects their penalty t - b at once. S is the same for all, so the object with the
 * lowest quality is the one with the lowest line a + n b. All of it is in integers, and exact.
 */
#include <assert.h>
#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/policy/tournament.h"

struct rp {
    struct policy policy;
    struct tournament tournament;
    int64_t period; /* T */
    int64_t period_start;
    uint64_t requests;          /* n */
    tournament_height time_sum; /* S */
};

static struct rp *rp_of(struct policy *policy)
{
    return CONTAINER_OF(policy, struct rp, policy);
}

static struct policy *rp_create(const struct policy_options *options, int64_t now)
{
    assert(options->period > 0);
    struct rp *rp = memory_zeroed(1, sizeof *rp);
    rp->period = options->period;
    rp->period_start = now;
    return &rp->policy;
}

static void rp_destroy(struct policy *policy)
{
    struct rp *rp = rp_of(policy);
    tournament_free(&rp->tournament);
    free(rp);
}

static int64_t rp_elapsed(const struct rp *rp)
{
    return rp->policy.now - rp->period_start;
}

/* T q */
static tournament_height rp_quality(const struct rp *rp, const struct policy_node *node)
{
    const struct tournament_line *line = tournament_line_of(&rp->tournament, node);
    return tournament_height_at(line, rp->requests) - rp->time_sum;
}

/* The line of an object that is asked for now, and then has this T q. */
static struct tournament_line rp_line(const struct rp *rp, tournament_height quality)
{
    int64_t time = rp_elapsed(rp);
    return (struct tournament_line){
        .intercept = quality + rp->time_sum - (tournament_height)time * rp->requests,
        .slope = time,
    };
}

/*
 * Eq. 9, read as the logistic function that the paper's text names, is above 1/2 where q > 0.
 * When several periods have ended, the last saw no request, and every q in it was 0.
 */
static void rp_advance(struct policy *policy)
{
    struct rp *rp = rp_of(policy);
    if (rp_elapsed(rp) < rp->period)
        return;
    int64_t ended = rp_elapsed(rp) / rp->period;
    for (size_t i = 0; i < rp->tournament.count; i++) {
        struct policy_node *node = rp->tournament.entries[i].node;
        policy_set_resident(policy, node, ended == 1 && rp_quality(rp, node) > 0);
    }
    tournament_restart(&rp->tournament);
    rp->period_start += ended * rp->period;
    rp->requests = 0;
    rp->time_sum = 0;
}

/* The reward (eq. 6) is the penalty (eq. 7), which the object has just paid with the rest, + 1. */
static void rp_request(struct policy *policy, struct policy_node *node, uint64_t key)
{
    (void)key;
    struct rp *rp = rp_of(policy);
    rp->requests++;
    rp->time_sum += rp_elapsed(rp);
    if (node)
        tournament_touch(&rp->tournament, node, rp_line(rp, rp_quality(rp, node) + rp->period));
}

/* A first request has none before it, so it earns the full reward: q = 1. */
static void rp_admit(struct policy *policy, struct policy_node *node, uint64_t key)
{
    (void)key;
    struct rp *rp = rp_of(policy);
    tournament_add(&rp->tournament, node, rp_line(rp, rp->period));
}

static void rp_remove(struct policy *policy, struct policy_node *node)
{
    tournament_remove(&rp_of(policy)->tournament, node);
}

static void rp_change_tier(struct policy *policy, struct policy_node *node)
{
    tournament_change_tier(&rp_of(policy)->tournament, node);
}

static struct policy_node *rp_lowest(struct policy *policy)
{
    struct rp *rp = rp_of(policy);
    return tournament_lowest(&rp->tournament, rp->requests);
}

/* asinh is a logarithm that takes both signs. */
static double rp_score(const struct policy *policy, const struct policy_node *node)
{
    const struct rp *rp = CONTAINER_OF(policy, const struct rp, policy);
    return asinh((double)rp_quality(rp, node) / (double)rp->period);
}

/* The time of the last request is not kept: penalties start again from nothing. */
static void rp_restore(struct policy *policy, struct policy_node *node, uint64_t key, double score,
                       bool resident)
{
    (void)key;
    struct rp *rp = rp_of(policy);
    double quality = sinh(fmax(score, -POLICY_HIGHEST_SCORE)) * (double)rp->period;
    policy_set_resident(policy, node, resident);
    tournament_add(&rp->tournament, node, rp_line(rp, (tournament_height)quality));
}

static struct policy_state rp_state(const struct policy *policy)
{
    return (struct policy_state){.elapsed =
                                     rp_elapsed(CONTAINER_OF(policy, const struct rp, policy))};
}

static void rp_resume(struct policy *policy, struct policy_state state)
{
    struct rp *rp = rp_of(policy);
    assert(rp->tournament.count == 0);
    if (state.elapsed > 0)
        rp->period_start =
            policy->now - (state.elapsed < rp->period ? state.elapsed : rp->period - 1);
}

const struct policy_kind policy_rp = {
    .name = "rp",
    .create = rp_create,
    .destroy = rp_destroy,
    .advance = rp_advance,
    .request = rp_request,
    .admit = rp_admit,
    .remove = rp_remove,
    .change_tier = rp_change_tier,
    .lowest = rp_lowest,
    .score = rp_score,
    .restore = rp_restore,
    .state = rp_state,
    .resume = rp_resume,
};
