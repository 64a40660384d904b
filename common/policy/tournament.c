#include "common/policy/tournament.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"

#define NEVER UINT64_MAX

enum {
    SPARE_ENTRIES = 64
};

_Static_assert(sizeof(struct tournament_entry) <= 56,
               "docs/research/eviction-policies.md states this size");

static size_t parent_of(size_t index)
{
    return index ? (index - 1) / 2 : 0;
}

/* No entry expires later than its children, so the ancestors of a marked entry are marked. */
static void mark(struct tournament *tournament, size_t index)
{
    for (; tournament->entries[index].expiry; index = parent_of(index))
        tournament->entries[index].expiry = 0;
}

/* An eighth to spare keeps the memory per object low, and growth still takes linear time. */
static void fit_capacity(struct tournament *tournament)
{
    size_t wanted = tournament->count + tournament->count / 8 + SPARE_ENTRIES;
    if (tournament->count < tournament->capacity && tournament->capacity < 2 * wanted)
        return;
    tournament->entries = memory_resize(tournament->entries, wanted, sizeof *tournament->entries);
    tournament->capacity = wanted;
}

static struct tournament_entry *entry_of(const struct tournament *tournament,
                                         const struct policy_node *node)
{
    assert(node->slot < tournament->count && tournament->entries[node->slot].node == node);
    return &tournament->entries[node->slot];
}

void tournament_add(struct tournament *tournament, struct policy_node *node,
                    struct tournament_line line)
{
    assert(tournament->count < UINT32_MAX);
    fit_capacity(tournament);
    node->slot = (uint32_t)tournament->count++;
    tournament->entries[node->slot] =
        (struct tournament_entry){.node = node, .expiry = NEVER, .tier = policy_tier_of(node)};
    tournament_touch(tournament, node, line);
}

void tournament_touch(struct tournament *tournament, const struct policy_node *node,
                      struct tournament_line line)
{
    struct tournament_entry *entry = entry_of(tournament, node);
    entry->line = line;
    entry->touched = tournament->touches++;
    mark(tournament, node->slot);
}

void tournament_remove(struct tournament *tournament, const struct policy_node *node)
{
    struct tournament_entry *hole = entry_of(tournament, node);
    size_t last = --tournament->count;
    mark(tournament, node->slot);
    mark(tournament, last);
    *hole = tournament->entries[last];
    hole->node->slot = node->slot;
    fit_capacity(tournament);
}

void tournament_change_tier(struct tournament *tournament, const struct policy_node *node)
{
    entry_of(tournament, node)->tier = policy_tier_of(node);
    mark(tournament, node->slot);
}

const struct tournament_line *tournament_line_of(const struct tournament *tournament,
                                                 const struct policy_node *node)
{
    return &entry_of(tournament, node)->line;
}

void tournament_restart(struct tournament *tournament)
{
    for (size_t i = 0; i < tournament->count; i++) {
        struct tournament_entry *entry = &tournament->entries[i];
        entry->line = (struct tournament_line){0};
        entry->tier = policy_tier_of(entry->node);
        entry->expiry = 0;
    }
}

static bool is_lower(const struct tournament_entry *a, const struct tournament_entry *b,
                     uint64_t step)
{
    if (a->tier != b->tier)
        return a->tier < b->tier;
    tournament_height gap =
        tournament_height_at(&a->line, step) - tournament_height_at(&b->line, step);
    return gap ? gap < 0 : a->touched < b->touched;
}

/* The first step at which the loser of a match would win it. */
static uint64_t reversal(const struct tournament_entry *winner,
                         const struct tournament_entry *loser)
{
    if (winner->tier != loser->tier || winner->line.slope <= loser->line.slope)
        return NEVER;
    /* A loser that has the tie on its side needs only to draw level. */
    tournament_height lead =
        loser->line.intercept - winner->line.intercept - (loser->touched < winner->touched);
    tournament_height step = lead / (winner->line.slope - loser->line.slope) + 1;
    return step < NEVER ? (uint64_t)step : NEVER;
}

/* Needs both subtrees to be up to date. */
static void replay(struct tournament *tournament, size_t index, uint64_t step)
{
    struct tournament_entry *entries = tournament->entries;
    const struct tournament_entry *winner = &entries[index];
    uint64_t expiry = NEVER;
    for (size_t child = 2 * index + 1; child <= 2 * index + 2 && child < tournament->count;
         child++) {
        const struct tournament_entry *loser = &entries[entries[child].winner];
        if (is_lower(loser, winner, step)) {
            const struct tournament_entry *beaten = winner;
            winner = loser;
            loser = beaten;
        }
        uint64_t reversed = reversal(winner, loser);
        expiry = MIN(expiry, entries[child].expiry);
        expiry = MIN(expiry, reversed);
    }
    assert(expiry > step);
    entries[index].winner = (uint32_t)(winner - entries);
    entries[index].expiry = expiry;
}

static bool has_expired(const struct tournament *tournament, size_t index, uint64_t step)
{
    return index < tournament->count && tournament->entries[index].expiry <= step;
}

struct policy_node *tournament_lowest(struct tournament *tournament, uint64_t step)
{
    if (tournament->count == 0)
        return NULL;
    for (size_t index = 0; has_expired(tournament, 0, step);) {
        if (has_expired(tournament, 2 * index + 1, step)) {
            index = 2 * index + 1;
        } else if (has_expired(tournament, 2 * index + 2, step)) {
            index = 2 * index + 2;
        } else {
            replay(tournament, index, step);
            index = parent_of(index);
        }
    }
    return tournament->entries[tournament->entries[0].winner].node;
}

void tournament_free(struct tournament *tournament)
{
    free(tournament->entries);
    *tournament = (struct tournament){0};
}
