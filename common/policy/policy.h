/*
 * Replacement policies for the dynamic partition. Pure: the caller passes the time, does the
 * locking and owns the nodes, so that the daemon and a simulator can run the same code.
 *
 * Times are microseconds. One that is earlier than a time seen before counts as that time, since
 * workers hand over their requests in batches.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/error.h"

struct policy;

/* Embedded in each cached object. Only the policy writes to it, and it must not move. */
struct policy_node {
    int64_t size;
    uint32_t slot;
    bool pinned;
    bool resident;
};

struct policy_options {
    const char *name; /* one that policy_check_name accepts */
    int64_t period;   /* R-P's T */
};

/* On failure the message lists the valid names. */
bool policy_check_name(const char *name, struct error *error);

struct policy *policy_create(const struct policy_options *options, int64_t now);

/* Does not touch the nodes, which may be gone by then. */
void policy_destroy(struct policy *policy);

/* Counts one client request. `node` is the object asked for, or NULL if it is not held. */
void policy_request(struct policy *policy, struct policy_node *node, int64_t now);

/* Starts to track an object, with the score of one that has just been asked for once. */
void policy_admit(struct policy *policy, struct policy_node *node, int64_t size, int64_t now);
void policy_remove(struct policy *policy, struct policy_node *node);

/* For a new version of an object, which keeps the score of the old. */
void policy_resize(struct policy *policy, struct policy_node *node, int64_t size);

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
