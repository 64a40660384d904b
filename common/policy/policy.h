/*
 * Replacement policies for the dynamic partition. Pure: the caller passes the time, does the
 * locking and owns the nodes, so that the daemon and a simulator can run the same code.
 *
 * Times are microseconds. One that is earlier than a time seen before counts as that time, since
 * workers hand over their requests in batches.
 *
 * A key is a well-mixed 64-bit hash of all that names one stored object, variant included. The
 * calls for a miss are policy_request_keyed, policy_offer, policy_victim and policy_remove until
 * there is room, and policy_admit_keyed. Those of several misses may be interleaved, a miss may
 * be abandoned at any step, and its request may be handed over late, after the admission.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"
#include "common/cost/neighbourhood.h"
#include "common/policy/popularity.h"

#define POLICY_BY_COST "rp-cost"
#define POLICY_ADAPTIVE "rp-adaptive"

struct policy;

/* Embedded in each cached object. Only the policy writes to it, and it must not move. */
struct policy_node {
    int64_t size;
    uint32_t slot;
    bool pinned;
    bool resident;
    uint8_t place; /* these three are rp-adaptive's and rp-cost's */
    bool prepaid : 1;
    bool spare : 1;
};

/* Which hit ratio rp-adaptive works for. */
enum policy_objective {
    POLICY_BYTES,
    POLICY_HITS
};

/* What rp-cost needs to know of an object, beside the requests that it has been given. */
struct appraisal {
    struct saving saving;
    struct popularity_share popularity;
};

/*
 * Called from within the policy's own calls, but never for a request. `node` is NULL for an object
 * that is offered. `size` is what the object takes of the capacity.
 */
struct policy_appraiser {
    struct appraisal (*appraise)(void *context, uint64_t key, const struct policy_node *node,
                                 int64_t size);
    void *context;
};

struct policy_options {
    const char *name; /* one that policy_check_name accepts */
    int64_t period;   /* rp's T */

    /* These three are for rp-adaptive. */
    int64_t capacity; /* bytes for all nodes, pinned ones included */
    enum policy_objective objective;
    int horizon; /* a fixed h; 0 lets shadow caches choose it */

    struct policy_appraiser appraiser; /* for rp-cost, which needs one */
};

/* The policies' names. NULL once `index` is past the last. */
const char *policy_name(size_t index);

/*
 * The policy for an operator who names none. An objective is rp-adaptive's, and the cost is the
 * default where it has peers or an origin weight to go by.
 */
const char *policy_default(bool has_objective, bool has_cost);

/* On failure the message lists the valid names. */
bool policy_check_name(const char *name, struct error *error);
bool policy_parse_objective(const char *name, enum policy_objective *objective,
                            struct error *error);

struct policy *policy_create(const struct policy_options *options, int64_t now);

/* Does not touch the nodes, which may be gone by then. */
void policy_destroy(struct policy *policy);

/* It evicts nothing by itself. */
void policy_set_capacity(struct policy *policy, int64_t capacity);

/*
 * Counts one request, of a client or a peer. `node` is the object asked for, or NULL if it is not
 * held. Only then is `key` read, and it must be the one that the object would be admitted under.
 */
void policy_request_keyed(struct policy *policy, struct policy_node *node, uint64_t key,
                          int64_t now);

/*
 * Whether to evict `lacking` bytes for an object that is not held. Ask before the first victim,
 * and again if the object turns out larger, but not for a push or a new version. rp-cost may say
 * no to any object, and rp-adaptive to one above a tenth of the unpinned capacity. They judge by
 * the requests that they have been given, so hand over waiting ones first. rp-adaptive may end
 * leases to make the room, so ask policy_evictable_bytes afterwards.
 */
bool policy_offer(struct policy *policy, uint64_t key, int64_t size, int64_t lacking, int64_t now);

/*
 * Starts to track an object, with the score that is remembered for its key, or else that of one
 * that has just been asked for once.
 */
void policy_admit_keyed(struct policy *policy, struct policy_node *node, uint64_t key, int64_t size,
                        int64_t now);
void policy_remove(struct policy *policy, struct policy_node *node);

/* Without keys, which rp and lru do not read. rp-adaptive can then neither remember nor adapt. */
#define POLICY_NO_KEY UINT64_C(0)

static inline void policy_request(struct policy *policy, struct policy_node *node, int64_t now)
{
    policy_request_keyed(policy, node, POLICY_NO_KEY, now);
}

/*
 * For an object that was just admitted, and that a peer holds too. rp-adaptive then keeps it only
 * if it is clearly more popular than the objects that it would displace, which may be the only
 * copies.
 */
void policy_mark_spare(struct policy *policy, struct policy_node *node);

/* For a new version of an object, which keeps the score of the old. */
void policy_resize(struct policy *policy, struct policy_node *node, int64_t size);

/* For an object whose appraisal has changed so much that it should not wait for its turn. */
void policy_reconsider(struct policy *policy, struct policy_node *node);

/* A pinned object, one of the static partition, goes on being scored but is never a victim. */
void policy_pin(struct policy *policy, struct policy_node *node, bool pinned);

/* Which objects may be evicted. Residents go after all others, and only to make room for pushes. */
enum policy_reach {
    POLICY_VOLATILE,
    POLICY_RESIDENT_TOO
};

/* The object to evict next, which stays tracked until policy_remove; NULL if none may go. */
struct policy_node *policy_victim(struct policy *policy, enum policy_reach reach, int64_t now);

/* The sum of the sizes of all objects that policy_victim could give. */
int64_t policy_evictable_bytes(struct policy *policy, enum policy_reach reach, int64_t now);

/*
 * Across a restart: save policy_state and each node's policy_standing. Then create a policy, call
 * policy_resume, and policy_restore each object in any order. Time stands still in between.
 *
 * A standing is a score as of now, so those that are to be compared are best taken together. Any
 * numbers are safe to pass back, also those of another policy. The standing 0 is about that of an
 * object that was just asked for, and suits one that has none saved. A zeroed state is a new one.
 */
struct policy_state {
    int64_t horizon; /* rp-adaptive's h */
    int64_t elapsed; /* of rp's period */
};

struct policy_state policy_state(const struct policy *policy);
int32_t policy_standing(const struct policy *policy, const struct policy_node *node);

void policy_resume(struct policy *policy, struct policy_state state);
void policy_restore(struct policy *policy, struct policy_node *node, uint64_t key, int64_t size,
                    int32_t standing);
