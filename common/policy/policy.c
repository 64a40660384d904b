#include "common/policy/policy.h"

#include <assert.h>

#include "common/buffer.h"
#include "common/memory.h"
#include "common/policy/kind.h"

static const struct policy_kind *const kinds[] = {&policy_rp, &policy_lru};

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

struct policy *policy_create(const struct policy_options *options, int64_t now)
{
    const struct policy_kind *kind = find_kind(options->name);
    assert(kind);
    struct policy *policy = kind->create(options, now);
    policy->kind = kind;
    policy->now = now;
    return policy;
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

void policy_request(struct policy *policy, struct policy_node *node, int64_t now)
{
    advance(policy, now);
    policy->kind->request(policy, node);
}

void policy_admit(struct policy *policy, struct policy_node *node, int64_t size, int64_t now)
{
    advance(policy, now);
    *node = (struct policy_node){0};
    policy_resize(policy, node, size);
    policy->kind->admit(policy, node);
}

void policy_remove(struct policy *policy, struct policy_node *node)
{
    policy->kind->remove(policy, node);
    policy->bytes[policy_tier_of(node)] -= node->size;
}

void policy_resize(struct policy *policy, struct policy_node *node, int64_t size)
{
    rewrite(policy, node, size, node->pinned, node->resident);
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
    return node && policy_tier_of(node) <= last_tier(reach) ? node : NULL;
}

int64_t policy_evictable_bytes(struct policy *policy, enum policy_reach reach, int64_t now)
{
    advance(policy, now);
    int64_t bytes = 0;
    for (enum policy_tier tier = POLICY_TIER_VOLATILE; tier <= last_tier(reach); tier++)
        bytes += policy->bytes[tier];
    return bytes;
}
