/*
 * A kinetic tournament: of many lines, intercept + slope * step, it finds the lowest at a step
 * that only grows. Lines are compared by their node's tier, then by height, then by which was
 * touched longer ago.
 *
 * The entries form a binary tree in one array. Each plays the winners of its two subtrees, and
 * notes the first step at which any result at or below it will change. A change to an entry only
 * marks the way to the root; matches are replayed when the lowest line is asked for. So a run of
 * m additions costs O(m), and a cache that evicts nothing plays no match at all.
 *
 * A zeroed tournament is empty.
 */
#pragma once

#include "common/policy/kind.h"

/*
 * 10^9 requests times two days of microseconds is about 2^67. The lower alignment saves 8 bytes
 * of padding in each entry.
 */
typedef __int128 tournament_height __attribute__((aligned(8)));

struct tournament_line {
    tournament_height intercept;
    int64_t slope;
};

struct tournament_entry {
    struct tournament_line line;
    uint64_t touched;
    struct policy_node *node; /* its slot is this entry's index */
    uint64_t expiry;          /* `winner` holds for all steps before this one */
    uint32_t winner;          /* the index of the lowest entry in this subtree */
    enum policy_tier tier;    /* the node's, copied so that a match need not visit the node */
};

struct tournament {
    struct tournament_entry *entries;
    size_t count;
    size_t capacity;
    uint64_t touches;
};

static inline tournament_height tournament_height_at(const struct tournament_line *line,
                                                     uint64_t step)
{
    return line->intercept + (tournament_height)line->slope * step;
}

/* Both make the node the most recently touched. */
void tournament_add(struct tournament *tournament, struct policy_node *node,
                    struct tournament_line line);
void tournament_touch(struct tournament *tournament, const struct policy_node *node,
                      struct tournament_line line);

void tournament_remove(struct tournament *tournament, const struct policy_node *node);
void tournament_change_tier(struct tournament *tournament, const struct policy_node *node);
const struct tournament_line *tournament_line_of(const struct tournament *tournament,
                                                 const struct policy_node *node);

/* Sets all lines to zero and reads all tiers anew. Steps may then start again from 0. */
void tournament_restart(struct tournament *tournament);

/* NULL if it is empty. */
struct policy_node *tournament_lowest(struct tournament *tournament, uint64_t step);

void tournament_free(struct tournament *tournament);
