/* A heap of nodes with the lowest rank, then score, on top. A zeroed one is empty. */
#pragma once

#include "common/policy/policy.h"

struct ranking_entry {
    double rank;
    double score;
    uint64_t key;
    struct policy_node *node; /* its slot is this entry's index */
};

struct ranking {
    struct ranking_entry *entries;
    size_t count;
    size_t capacity;
};

void ranking_add(struct ranking *ranking, struct ranking_entry entry);

/* Of the entries before `slot`, only its ancestors can move, and none to a later place than it. */
struct ranking_entry ranking_take(struct ranking *ranking, size_t slot);

/* For an entry whose rank has been changed. */
void ranking_settle(struct ranking *ranking, size_t slot);

/* The sizes of the nodes ranked below `rank`. It stops adding once it has `enough`. */
int64_t ranking_bytes_below(const struct ranking *ranking, double rank, int64_t enough);

void ranking_free(struct ranking *ranking);
