#include "common/policy/shadows.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/base/table.h"

static const int horizons[] = {4, 16, 64};

enum {
    SHADOW_COUNT = COUNT_OF(horizons),
    FIRST_CHOICE = 1,
    MOST_OBJECTS = 2048, /* in all shadows together, before the sample is halved */
    SHORTEST_ROUND = 256,
    /* The sample goes by bits of the key that neither the table nor the ghosts use. */
    FIRST_SAMPLE_BIT = 16,
    MOST_HALVINGS = 16
};

/* What is left of a shadow's credit after each round. */
#define CREDIT_KEPT 0.95

/* A smaller lead is as likely to be chance, and following it costs hits. */
#define LEAD_TO_SWITCH 1.02

struct shadow {
    struct policy *policy;
    int64_t bytes;
    double credit;
};

/* An object that at least one shadow holds. */
struct specimen {
    struct table_link link;
    struct policy_node nodes[SHADOW_COUNT];
    unsigned holders; /* a bit for each shadow */
};

struct shadows {
    struct shadow all[SHADOW_COUNT];
    struct table specimens;
    enum policy_objective objective;
    size_t chosen;
    unsigned halvings;
    size_t round_requests;
};

struct shadows *shadows_create(enum policy_objective objective)
{
    struct shadows *shadows = memory_zeroed(1, sizeof *shadows);
    shadows->objective = objective;
    shadows->chosen = FIRST_CHOICE;
    for (size_t i = 0; i < SHADOW_COUNT; i++) {
        struct policy_options options = {"rp-adaptive", .objective = objective,
                                         .horizon = horizons[i]};
        shadows->all[i].policy = policy_create(&options, 0);
    }
    return shadows;
}

static struct specimen *specimen_of(struct table_link *link)
{
    return link ? CONTAINER_OF(link, struct specimen, link) : NULL;
}

static void free_specimen(struct table_link *link)
{
    free(specimen_of(link));
}

void shadows_destroy(struct shadows *shadows)
{
    if (!shadows)
        return;
    for (size_t i = 0; i < SHADOW_COUNT; i++)
        policy_destroy(shadows->all[i].policy);
    table_free(&shadows->specimens, free_specimen);
    free(shadows);
}

static bool is_sampled(const struct shadows *shadows, uint64_t key)
{
    return key != POLICY_NO_KEY && (key >> FIRST_SAMPLE_BIT & ((1U << shadows->halvings) - 1)) == 0;
}

static bool holds(const struct specimen *specimen, size_t index)
{
    return specimen && specimen->holders >> index & 1;
}

static void release(struct shadows *shadows, struct specimen *specimen, size_t index)
{
    shadows->all[index].bytes -= specimen->nodes[index].size;
    policy_remove(shadows->all[index].policy, &specimen->nodes[index]);
    specimen->holders &= ~(1U << index);
}

static void discard_if_unheld(struct shadows *shadows, struct specimen *specimen)
{
    if (specimen->holders)
        return;
    table_remove(&shadows->specimens, &specimen->link);
    free(specimen);
}

static void halve_sample(struct shadows *shadows)
{
    shadows->halvings++;
    table_each (link, &shadows->specimens) {
        struct specimen *specimen = specimen_of(link);
        if (is_sampled(shadows, specimen->link.hash))
            continue;
        for (size_t i = 0; i < SHADOW_COUNT; i++)
            if (holds(specimen, i))
                release(shadows, specimen, i);
        discard_if_unheld(shadows, specimen);
    }
}

static void end_round(struct shadows *shadows, size_t held)
{
    shadows->round_requests = 0;
    size_t best = 0;
    for (size_t i = 1; i < SHADOW_COUNT; i++)
        best = shadows->all[i].credit > shadows->all[best].credit ? i : best;
    if (shadows->all[best].credit > LEAD_TO_SWITCH * shadows->all[shadows->chosen].credit)
        shadows->chosen = best;
    for (size_t i = 0; i < SHADOW_COUNT; i++)
        shadows->all[i].credit *= CREDIT_KEPT;
    if (shadows->halvings &&
        MAX(shadows->specimens.count, held >> shadows->halvings) < MOST_OBJECTS / 4)
        shadows->halvings--;
}

void shadows_request(struct shadows *shadows, uint64_t key, size_t held)
{
    if (!is_sampled(shadows, key))
        return;
    struct specimen *specimen = specimen_of(table_find(&shadows->specimens, key));
    for (size_t i = 0; i < SHADOW_COUNT; i++) {
        struct policy_node *node = holds(specimen, i) ? &specimen->nodes[i] : NULL;
        policy_request_keyed(shadows->all[i].policy, node, key, 0);
        if (node)
            shadows->all[i].credit += shadows->objective == POLICY_HITS ? 1 : (double)node->size;
    }
    if (++shadows->round_requests >= MAX(shadows->specimens.count, SHORTEST_ROUND))
        end_round(shadows, held);
}

static bool make_room(struct shadows *shadows, size_t index, uint64_t key, int64_t size,
                      int64_t capacity)
{
    struct shadow *shadow = &shadows->all[index];
    policy_set_capacity(shadow->policy, capacity);
    int64_t lacking = shadow->bytes + size - capacity;
    if (size > capacity || !policy_offer(shadow->policy, key, size, lacking, 0))
        return false;
    /* Residents give way only where the capacity has shrunk, as they do for a push. */
    enum policy_reach reach = shadow->bytes > capacity ? POLICY_RESIDENT_TOO : POLICY_VOLATILE;
    if (policy_evictable_bytes(shadow->policy, reach, 0) < lacking)
        return false;
    while (shadow->bytes + size > capacity) {
        struct policy_node *victim = policy_victim(shadow->policy, reach, 0);
        struct specimen *specimen = CONTAINER_OF(victim - index, struct specimen, nodes);
        release(shadows, specimen, index);
        discard_if_unheld(shadows, specimen);
    }
    return true;
}

void shadows_fill(struct shadows *shadows, uint64_t key, int64_t size, int64_t capacity)
{
    if (!is_sampled(shadows, key))
        return;
    struct specimen *specimen = specimen_of(table_find(&shadows->specimens, key));
    for (size_t i = 0; i < SHADOW_COUNT; i++) {
        if (holds(specimen, i) || !make_room(shadows, i, key, size, capacity >> shadows->halvings))
            continue;
        if (!specimen) {
            specimen = memory_zeroed(1, sizeof *specimen);
            table_insert(&shadows->specimens, &specimen->link, key);
        }
        specimen->holders |= 1U << i;
        shadows->all[i].bytes += size;
        policy_admit_keyed(shadows->all[i].policy, &specimen->nodes[i], key, size, 0);
    }
    if (shadows->specimens.count > MOST_OBJECTS && shadows->halvings < MOST_HALVINGS)
        halve_sample(shadows);
}

int shadows_horizon(const struct shadows *shadows)
{
    return horizons[shadows->chosen];
}

void shadows_prefer(struct shadows *shadows, int64_t horizon)
{
    for (size_t i = 0; i < SHADOW_COUNT; i++)
        if (horizons[i] == horizon)
            shadows->chosen = i;
}
