/*
 * R-P with a penalty in proportion to the score: in substance LRFU behind a small LRU window.
 *
 * Each request multiplies every quality q by e^(-1/tau) and adds 1 to that of its own object. An
 * object's `score` z stands for q = e^(z - phi), so that raising phi charges all of them at once
 * and changes no order. docs/research/eviction-policies.md has the whole rule.
 */
#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/policy/ghosts.h"
#include "common/policy/kind.h"
#include "common/policy/ranking.h"
#include "common/policy/shadows.h"

enum {
    WINDOW_DIVISOR = 10,
    SPARE_DIVISOR = 4, /* of the value of a copy that a peer has too */
    LEASE_MARGIN = 4,  /* by which a large object must be worth more than a resident it evicts */
    GHOSTS_PER_OBJECT = 4,
    SHORTEST_PERIOD = 256,
    LEAST_SCALE = 16,
    FIRST_STEPS = 4096, /* of classifying, when a period ends */
    LATER_STEPS = 16    /* with each request after that */
};

/* The window is ranked by recency, the next two by priority, and the pinned not at all. */
enum place {
    PLACE_WINDOW,
    PLACE_VOLATILE,
    PLACE_RESIDENT,
    PLACE_PINNED,
    PLACE_COUNT
};

struct adaptive {
    struct policy policy;
    enum policy_objective objective;
    struct ranking places[PLACE_COUNT];
    int64_t window_bytes;
    double touches;
    struct ghosts ghosts;
    struct shadows *shadows; /* NULL if the horizon is fixed */
    int horizon;             /* h */
    double penalty;          /* phi */
    size_t period_requests;
    double cutoff; /* ln theta: the highest value evicted or refused in this period */
    double bar;    /* the priority above which the last period made an object resident */
    size_t unseen; /* the volatile entries before this one are still to be classified */
};

static struct adaptive *adaptive_of(const struct policy *policy)
{
    return CONTAINER_OF(policy, struct adaptive, policy);
}

static struct policy *adaptive_create(const struct policy_options *options, int64_t now)
{
    (void)now;
    struct adaptive *adaptive = memory_zeroed(1, sizeof *adaptive);
    adaptive->objective = options->objective;
    adaptive->cutoff = -INFINITY;
    adaptive->shadows = options->horizon ? NULL : shadows_create(options->objective);
    adaptive->horizon = options->horizon ? options->horizon : shadows_horizon(adaptive->shadows);
    return &adaptive->policy;
}

static void adaptive_destroy(struct policy *policy)
{
    struct adaptive *adaptive = adaptive_of(policy);
    for (size_t i = 0; i < PLACE_COUNT; i++)
        ranking_free(&adaptive->places[i]);
    ghosts_free(&adaptive->ghosts);
    shadows_destroy(adaptive->shadows);
    free(adaptive);
}

/* ---- Measures ---- */

/* m */
static size_t held(const struct adaptive *adaptive)
{
    const struct ranking *places = adaptive->places;
    return places[PLACE_WINDOW].count + places[PLACE_VOLATILE].count + places[PLACE_RESIDENT].count;
}

/* T */
static size_t period(const struct adaptive *adaptive)
{
    return MAX(held(adaptive), SHORTEST_PERIOD);
}

/* tau */
static double lifetime(const struct adaptive *adaptive)
{
    return adaptive->horizon * (double)MAX(held(adaptive), LEAST_SCALE);
}

static int64_t unpinned_capacity(const struct adaptive *adaptive)
{
    return MAX(adaptive->policy.capacity - adaptive->policy.bytes[POLICY_TIER_PINNED], 0);
}

static int64_t window_capacity(const struct adaptive *adaptive)
{
    return unpinned_capacity(adaptive) / WINDOW_DIVISOR;
}

static double priority(const struct adaptive *adaptive, double score, int64_t size)
{
    return adaptive->objective == POLICY_HITS && size > 1 ? score - log((double)size) : score;
}

/* ---- Places ---- */

static struct ranking_entry *entry_of(const struct adaptive *adaptive,
                                      const struct policy_node *node)
{
    return &adaptive->places[node->place].entries[node->slot];
}

static double rank_now(struct adaptive *adaptive, const struct ranking_entry *entry)
{
    if (entry->node->place == PLACE_WINDOW)
        return ++adaptive->touches;
    if (entry->node->place == PLACE_PINNED)
        return 0;
    return priority(adaptive, entry->score, entry->node->size) -
           (entry->node->spare ? log(SPARE_DIVISOR) : 0);
}

static void enter(struct adaptive *adaptive, struct ranking_entry entry, enum place place)
{
    entry.node->place = (uint8_t)place;
    entry.rank = rank_now(adaptive, &entry);
    adaptive->window_bytes += place == PLACE_WINDOW ? entry.node->size : 0;
    if (entry.node->resident != (place == PLACE_RESIDENT))
        policy_set_resident(&adaptive->policy, entry.node, place == PLACE_RESIDENT);
    ranking_add(&adaptive->places[place], entry);
}

static struct ranking_entry leave(struct adaptive *adaptive, const struct policy_node *node)
{
    adaptive->window_bytes -= node->place == PLACE_WINDOW ? node->size : 0;
    return ranking_take(&adaptive->places[node->place], node->slot);
}

static void move(struct adaptive *adaptive, const struct policy_node *node, enum place place)
{
    enter(adaptive, leave(adaptive, node), place);
}

static struct policy_node *first_of(const struct adaptive *adaptive, enum place place)
{
    return adaptive->places[place].count ? adaptive->places[place].entries[0].node : NULL;
}

/* The least recent objects of the window go on to compete by priority. */
static void shrink_window(struct adaptive *adaptive, int64_t bytes)
{
    while (adaptive->window_bytes > bytes && first_of(adaptive, PLACE_WINDOW))
        move(adaptive, first_of(adaptive, PLACE_WINDOW), PLACE_VOLATILE);
}

static void remember(struct adaptive *adaptive, uint64_t key, double score)
{
    ghosts_fit(&adaptive->ghosts, GHOSTS_PER_OBJECT * period(adaptive), adaptive->penalty);
    ghosts_put(&adaptive->ghosts, key, score);
}

static void tell_size(struct adaptive *adaptive, uint64_t key, int64_t size)
{
    if (adaptive->shadows)
        shadows_fill(adaptive->shadows, key, size, unpinned_capacity(adaptive));
}

/* ---- Periods ---- */

/*
 * Ends the leases that are not above the bar, then grants new ones. A large cache takes many calls,
 * so that no request waits for a pass over all objects. One that is overlooked, because the heap
 * changed between two calls, only goes without a lease for a period.
 */
static void classify(struct adaptive *adaptive, int steps)
{
    const struct ranking *residents = &adaptive->places[PLACE_RESIDENT];
    const struct ranking *others = &adaptive->places[PLACE_VOLATILE];
    for (; steps > 0 && adaptive->unseen; steps--) {
        if (residents->count && residents->entries[0].rank <= adaptive->bar) {
            move(adaptive, residents->entries[0].node, PLACE_VOLATILE);
        } else if (adaptive->unseen > others->count) {
            adaptive->unseen = others->count;
        } else if (others->entries[adaptive->unseen - 1].rank > adaptive->bar) {
            move(adaptive, others->entries[adaptive->unseen - 1].node, PLACE_RESIDENT);
        } else {
            adaptive->unseen--;
        }
    }
}

/*
 * logistic(ln(v / theta) - T / tau) > 1/2: resident is what would stay above the cutoff through the
 * next period without a request. With no cutoff, leases would only shut newcomers out.
 */
static void end_period(struct adaptive *adaptive)
{
    adaptive->bar = isinf(adaptive->cutoff) ? INFINITY
                                            : adaptive->penalty + adaptive->cutoff +
                                                  (double)period(adaptive) / lifetime(adaptive);
    adaptive->unseen = SIZE_MAX;
    classify(adaptive, FIRST_STEPS);
    adaptive->period_requests = 0;
    adaptive->cutoff = -INFINITY;
}

static void raise_cutoff(struct adaptive *adaptive, double lost_priority)
{
    adaptive->cutoff = MAX(adaptive->cutoff, lost_priority - adaptive->penalty);
}

/* ---- The calls ---- */

static void reward(struct adaptive *adaptive, struct policy_node *node)
{
    struct ranking_entry *entry = entry_of(adaptive, node);
    entry->score =
        node->prepaid ? adaptive->penalty : policy_rewarded(entry->score, adaptive->penalty);
    node->prepaid = false;
    entry->rank = rank_now(adaptive, entry);
    ranking_settle(&adaptive->places[node->place], node->slot);
}

static void adaptive_request(struct policy *policy, struct policy_node *node, uint64_t key)
{
    struct adaptive *adaptive = adaptive_of(policy);
    adaptive->penalty += 1 / lifetime(adaptive);
    if (node) {
        key = entry_of(adaptive, node)->key;
        reward(adaptive, node);
    } else {
        double score = ghosts_find(&adaptive->ghosts, key);
        remember(adaptive, key, policy_rewarded(score, adaptive->penalty));
    }
    if (adaptive->shadows && !(node && node->pinned)) {
        shadows_request(adaptive->shadows, key, held(adaptive));
        if (node)
            tell_size(adaptive, key, node->size);
        adaptive->horizon = shadows_horizon(adaptive->shadows);
    }
    classify(adaptive, LATER_STEPS);
    if (++adaptive->period_requests >= period(adaptive))
        end_period(adaptive);
}

/* What is still lacking once all objects without a lease that are worth less than `bid` are gone.
 */
static int64_t lacking_after_lesser(const struct adaptive *adaptive, double bid, int64_t lacking)
{
    lacking -= ranking_bytes_below(&adaptive->places[PLACE_VOLATILE], bid, lacking);
    const struct ranking *window = &adaptive->places[PLACE_WINDOW];
    for (size_t i = 0; i < window->count && lacking > 0; i++) {
        int64_t size = window->entries[i].node->size;
        lacking -= priority(adaptive, window->entries[i].score, size) < bid ? size : 0;
    }
    return lacking;
}

/*
 * Ends the leases of the lowest residents, if those worth less than `bid` have so many bytes. A
 * period is as long as the cache is large, which is too long for a better object to wait.
 */
static bool outbid_residents(struct adaptive *adaptive, double bid, int64_t bytes)
{
    if (ranking_bytes_below(&adaptive->places[PLACE_RESIDENT], bid, bytes) < bytes)
        return false;
    while (bytes > 0) {
        const struct policy_node *lowest = first_of(adaptive, PLACE_RESIDENT);
        bytes -= lowest->size;
        move(adaptive, lowest, PLACE_VOLATILE);
    }
    return true;
}

static double bid_of(const struct adaptive *adaptive, uint64_t key, int64_t size)
{
    double score = ghosts_find(&adaptive->ghosts, key);
    return priority(adaptive, isinf(score) ? adaptive->penalty : score, size);
}

/* The window can be short of its share: the store's records and fills under way take from it. */
static bool adaptive_offer(struct policy *policy, uint64_t key, int64_t size, int64_t lacking)
{
    struct adaptive *adaptive = adaptive_of(policy);
    int64_t leased = lacking - policy->bytes[POLICY_TIER_VOLATILE];
    if (size > window_capacity(adaptive)) {
        double bid = bid_of(adaptive, key, size);
        if (!outbid_residents(adaptive, bid - log(LEASE_MARGIN),
                              lacking_after_lesser(adaptive, bid, lacking))) {
            raise_cutoff(adaptive, bid);
            tell_size(adaptive, key, size);
            return false;
        }
    } else if (leased > 0) {
        outbid_residents(adaptive, bid_of(adaptive, key, size), leased);
    }
    shrink_window(adaptive, window_capacity(adaptive) - size);
    return true;
}

/* An unknown key is given its first reward in advance, since its request may still be on its way.
 */
static void adaptive_admit(struct policy *policy, struct policy_node *node, uint64_t key)
{
    struct adaptive *adaptive = adaptive_of(policy);
    double score = ghosts_take(&adaptive->ghosts, key);
    node->prepaid = isinf(score) && key != POLICY_NO_KEY;
    struct ranking_entry entry = {
        .score = isinf(score) ? adaptive->penalty : score, .key = key, .node = node};
    enter(adaptive, entry, node->size > window_capacity(adaptive) ? PLACE_VOLATILE : PLACE_WINDOW);
    shrink_window(adaptive, window_capacity(adaptive));
    tell_size(adaptive, key, node->size);
}

static void adaptive_remove(struct policy *policy, struct policy_node *node)
{
    struct adaptive *adaptive = adaptive_of(policy);
    struct ranking_entry entry = leave(adaptive, node);
    if (!node->prepaid)
        remember(adaptive, entry.key, entry.score);
}

static void adaptive_resize(struct policy *policy, struct policy_node *node, int64_t old_size)
{
    struct adaptive *adaptive = adaptive_of(policy);
    if (node->place != PLACE_WINDOW) {
        move(adaptive, node, node->place);
        return;
    }
    adaptive->window_bytes += node->size - old_size;
    shrink_window(adaptive, window_capacity(adaptive));
}

static void adaptive_mark_spare(struct policy *policy, struct policy_node *node)
{
    node->spare = true;
    move(adaptive_of(policy), node, node->place == PLACE_WINDOW ? PLACE_VOLATILE : node->place);
}

static void adaptive_change_tier(struct policy *policy, struct policy_node *node)
{
    if (node->pinned != (node->place == PLACE_PINNED))
        move(adaptive_of(policy), node, node->pinned ? PLACE_PINNED : PLACE_VOLATILE);
}

/*
 * If room is wanted though the objects past the window keep to their share, then fills under way
 * have claimed the window's. So it is the window that must yield, however many fills overlap.
 */
static struct policy_node *adaptive_lowest(struct policy *policy)
{
    struct adaptive *adaptive = adaptive_of(policy);
    int64_t unpinned = policy->bytes[POLICY_TIER_VOLATILE] + policy->bytes[POLICY_TIER_RESIDENT];
    int64_t share = unpinned_capacity(adaptive) - window_capacity(adaptive);
    shrink_window(adaptive, unpinned - share - 1);
    if (!first_of(adaptive, PLACE_VOLATILE) && first_of(adaptive, PLACE_WINDOW))
        move(adaptive, first_of(adaptive, PLACE_WINDOW), PLACE_VOLATILE);
    struct policy_node *node = first_of(adaptive, PLACE_VOLATILE);
    return node ? node : first_of(adaptive, PLACE_RESIDENT);
}

static void adaptive_condemn(struct policy *policy, const struct policy_node *node)
{
    struct adaptive *adaptive = adaptive_of(policy);
    raise_cutoff(adaptive, entry_of(adaptive, node)->rank);
}

/* ln q */
static double adaptive_score(const struct policy *policy, const struct policy_node *node)
{
    const struct adaptive *adaptive = adaptive_of(policy);
    return entry_of(adaptive, node)->score - adaptive->penalty;
}

static void adaptive_restore(struct policy *policy, struct policy_node *node, uint64_t key,
                             double score, bool resident)
{
    struct adaptive *adaptive = adaptive_of(policy);
    struct ranking_entry entry = {.score = adaptive->penalty + score, .key = key, .node = node};
    enter(adaptive, entry, resident ? PLACE_RESIDENT : PLACE_VOLATILE);
}

static struct policy_state adaptive_state(const struct policy *policy)
{
    return (struct policy_state){.horizon = adaptive_of(policy)->horizon};
}

static void adaptive_resume(struct policy *policy, struct policy_state state)
{
    struct adaptive *adaptive = adaptive_of(policy);
    if (!adaptive->shadows)
        return;
    shadows_prefer(adaptive->shadows, state.horizon);
    adaptive->horizon = shadows_horizon(adaptive->shadows);
}

const struct policy_kind policy_rp_adaptive = {
    .name = POLICY_ADAPTIVE,
    .create = adaptive_create,
    .destroy = adaptive_destroy,
    .request = adaptive_request,
    .admit = adaptive_admit,
    .remove = adaptive_remove,
    .offer = adaptive_offer,
    .resize = adaptive_resize,
    .mark_spare = adaptive_mark_spare,
    .condemn = adaptive_condemn,
    .score = adaptive_score,
    .restore = adaptive_restore,
    .state = adaptive_state,
    .resume = adaptive_resume,
    .change_tier = adaptive_change_tier,
    .lowest = adaptive_lowest,
};
