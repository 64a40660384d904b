#include "common/policy/policy.h"

#include <assert.h>
#include <math.h>

#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "common/policy/kind.h"

/* A standing is twice the score in these units, plus 1 for a resident. It is stored on disk. */
#define STANDING_UNIT 0x1p-20
#define LOWEST_SCORE (-1000.0)

static const struct policy_kind *const kinds[] = {&policy_rp_adaptive, &policy_rp, &policy_lru,
                                                  &policy_rp_cost};

const char *policy_name(size_t index)
{
    return index < COUNT_OF(kinds) ? kinds[index]->name : NULL;
}

const char *policy_default(bool has_objective, bool has_cost)
{
    return has_cost && !has_objective ? POLICY_BY_COST : POLICY_ADAPTIVE;
}

static const struct policy_kind *find_kind(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if (strcmp(name, kinds[i]->name) == 0)
            return kinds[i];
    return NULL;
}

bool policy_check_name(const char *name, struct error *error)
{
    if (find_kind(name))
        return true;
    struct buffer names = {0};
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        buffer_format(&names, "%s%s", i ? ", " : "", kinds[i]->name);
    error_set(error, "\"%.80s\" is not a policy; choose from %s", name, names.data);
    buffer_free(&names);
    return false;
}

bool policy_parse_objective(const char *name, enum policy_objective *objective, struct error *error)
{
    *objective = strcmp(name, "hits") == 0 ? POLICY_HITS : POLICY_BYTES;
    return *objective == POLICY_HITS || strcmp(name, "bytes") == 0 ||
           FAIL(error, "\"%.80s\" is not an objective; choose from bytes, hits", name);
}

struct policy *policy_create(const struct policy_options *options, int64_t now)
{
    const struct policy_kind *kind = find_kind(options->name);
    assert(kind);
    struct policy *policy = kind->create(options, now);
    policy->kind = kind;
    policy->now = now;
    policy->capacity = options->capacity;
    return policy;
}

void policy_set_capacity(struct policy *policy, int64_t capacity)
{
    policy->capacity = capacity;
}

void policy_destroy(struct policy *policy)
{
    if (policy)
        policy->kind->destroy(policy);
}

static void advance(struct policy *policy, int64_t now)
{
    if (now <= policy->now)
        return;
    policy->now = now;
    if (policy->kind->advance)
        policy->kind->advance(policy);
}

/* Every change to a node's size or tier goes through here. */
static void rewrite(struct policy *policy, struct policy_node *node, int64_t size, bool pinned,
                    bool resident)
{
    assert(size >= 0);
    policy->bytes[policy_tier_of(node)] -= node->size;
    node->size = size;
    node->pinned = pinned;
    node->resident = resident;
    policy->bytes[policy_tier_of(node)] += node->size;
}

void policy_request_keyed(struct policy *policy, struct policy_node *node, uint64_t key,
                          int64_t now)
{
    advance(policy, now);
    policy->kind->request(policy, node, key);
}

bool policy_offer(struct policy *policy, uint64_t key, int64_t size, int64_t lacking, int64_t now)
{
    advance(policy, now);
    return lacking <= 0 || !policy->kind->offer || policy->kind->offer(policy, key, size, lacking);
}

static void start_node(struct policy *policy, struct policy_node *node, int64_t size)
{
    *node = (struct policy_node){0};
    rewrite(policy, node, size, false, false);
}

void policy_admit_keyed(struct policy *policy, struct policy_node *node, uint64_t key, int64_t size,
                        int64_t now)
{
    advance(policy, now);
    start_node(policy, node, size);
    policy->kind->admit(policy, node, key);
}

void policy_remove(struct policy *policy, struct policy_node *node)
{
    policy->kind->remove(policy, node);
    policy->bytes[policy_tier_of(node)] -= node->size;
}

void policy_mark_spare(struct policy *policy, struct policy_node *node)
{
    if (policy->kind->mark_spare)
        policy->kind->mark_spare(policy, node);
}

void policy_resize(struct policy *policy, struct policy_node *node, int64_t size)
{
    int64_t old_size = node->size;
    rewrite(policy, node, size, node->pinned, node->resident);
    if (policy->kind->resize)
        policy->kind->resize(policy, node, old_size);
}

void policy_reconsider(struct policy *policy, struct policy_node *node)
{
    if (policy->kind->reconsider)
        policy->kind->reconsider(policy, node);
}

void policy_pin(struct policy *policy, struct policy_node *node, bool pinned)
{
    rewrite(policy, node, node->size, pinned, node->resident);
    policy->kind->change_tier(policy, node);
}

void policy_set_resident(struct policy *policy, struct policy_node *node, bool resident)
{
    rewrite(policy, node, node->size, node->pinned, resident);
}

static enum policy_tier last_tier(enum policy_reach reach)
{
    return reach == POLICY_RESIDENT_TOO ? POLICY_TIER_RESIDENT : POLICY_TIER_VOLATILE;
}

struct policy_node *policy_victim(struct policy *policy, enum policy_reach reach, int64_t now)
{
    advance(policy, now);
    struct policy_node *node = policy->kind->lowest(policy);
    if (!node || policy_tier_of(node) > last_tier(reach))
        return NULL;
    if (policy->kind->condemn)
        policy->kind->condemn(policy, node);
    return node;
}

int64_t policy_evictable_bytes(struct policy *policy, enum policy_reach reach, int64_t now)
{
    advance(policy, now);
    int64_t bytes = 0;
    for (enum policy_tier tier = POLICY_TIER_VOLATILE; tier <= last_tier(reach); tier++)
        bytes += policy->bytes[tier];
    return bytes;
}

struct policy_state policy_state(const struct policy *policy)
{
    return policy->kind->state ? policy->kind->state(policy) : (struct policy_state){0};
}

void policy_resume(struct policy *policy, struct policy_state state)
{
    if (policy->kind->resume)
        policy->kind->resume(policy, state);
}

int32_t policy_standing(const struct policy *policy, const struct policy_node *node)
{
    double score =
        fmin(fmax(policy->kind->score(policy, node), LOWEST_SCORE), POLICY_HIGHEST_SCORE);
    return 2 * (int32_t)lround(score / STANDING_UNIT) + node->resident;
}

void policy_restore(struct policy *policy, struct policy_node *node, uint64_t key, int64_t size,
                    int32_t standing)
{
    bool resident = standing % 2 != 0;
    double score = ((double)standing - resident) / 2 * STANDING_UNIT;
    start_node(policy, node, size);
    policy->kind->restore(policy, node, key, fmin(score, POLICY_HIGHEST_SCORE), resident);
}
