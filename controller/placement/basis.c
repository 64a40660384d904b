#include "controller/placement/basis.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "controller/placement/check.h"
#include "controller/placement/model.h"

/*
 * Two Poisson samples of the same traffic fail one of the tests below with a chance of about
 * e^-SURPRISE at most. Decayed counts have about half the variance, which squares that chance.
 */
#define SURPRISE 10

/* The factors by which a measure must rise or fall to have changed. */
#define RTT_FACTOR 1.25
#define BANDWIDTH_FACTOR 2
#define VOLUME_FACTOR 2

/* The same for listed requests, as a share of all. Those of a surrogate that left only fade. */
#define LISTED_SHARE 0.001

static uint64_t combine(uint64_t hash, uint64_t value)
{
    return XXH3_64bits_withSeed(&value, sizeof value, hash);
}

/* With another size it is worth another place, so it counts as another object. */
static uint64_t object_key(const struct placement_problem *problem, const uint64_t *keys, size_t k)
{
    return combine(keys[k], (uint64_t)(problem->objects[k].size - problem->objects[k].overhead));
}

static uint64_t hash_frame(const struct placement_problem *problem, const uint64_t *keys)
{
    uint64_t hash = combine(problem->objective, problem->origin_count);
    for (size_t j = 0; j < problem->surrogate_count; j++) {
        hash = combine(hash, (uint64_t)problem->capacity[j]);
        if (problem->total_capacity)
            hash = combine(hash, (uint64_t)problem->total_capacity[j]);
    }
    /* A sum, since their order means nothing. */
    for (size_t pin = 0; pin < problem->pin_count; pin++)
        hash += combine(object_key(problem, keys, problem->pins[pin].object),
                        problem->pins[pin].surrogate);
    return hash;
}

static bool copy_rtts(struct placement_basis *basis, const struct placement_problem *problem,
                      struct error *error)
{
    size_t count = problem->surrogate_count;
    size_t origins = problem->origin_count;
    basis->rtts = placement_allocate(count, count + origins, sizeof *basis->rtts, error);
    for (size_t i = 0; basis->rtts && i < count; i++) {
        for (size_t j = 0; j < count; j++)
            if (i != j)
                basis->rtts[basis->rtt_count++] = problem->rtt[i * count + j];
        for (size_t origin = 0; origin < origins; origin++)
            basis->rtts[basis->rtt_count++] = problem->origin_rtt[i * origins + origin];
    }
    return basis->rtts != NULL;
}

static bool tally_start(struct placement_tally *tally, size_t most, struct error *error)
{
    tally->cells = placement_allocate(most, 1, sizeof *tally->cells, error);
    return tally->cells != NULL;
}

static void tally_add(struct placement_tally *tally, uint64_t key, double requests)
{
    if (requests > 0)
        tally->cells[tally->count++] = (struct placement_cell){key, requests};
    tally->requests += requests;
}

static int compare_cells(const void *left, const void *right)
{
    const struct placement_cell *a = left;
    const struct placement_cell *b = right;
    return (a->key > b->key) - (a->key < b->key);
}

static void tally_finish(struct placement_tally *tally)
{
    qsort(tally->cells, tally->count, sizeof *tally->cells, compare_cells);
    size_t distinct = 0;
    for (size_t entry = 0; entry < tally->count; entry++) {
        if (distinct && tally->cells[distinct - 1].key == tally->cells[entry].key)
            tally->cells[distinct - 1].requests += tally->cells[entry].requests;
        else
            tally->cells[distinct++] = tally->cells[entry];
    }
    tally->count = distinct;
}

static bool tally_demand(struct placement_basis *basis, const struct placement_problem *problem,
                         const uint64_t *keys, struct error *error)
{
    size_t objects = problem->object_count;
    size_t surrogates = problem->surrogate_count;
    struct placement_tally *observed = basis->observed;
    double *sums = placement_allocate(objects + surrogates, 1, sizeof *sums, error);
    if (!sums || !tally_start(&observed[PLACEMENT_PER_PAIR], problem->demand_count, error) ||
        !tally_start(&observed[PLACEMENT_PER_OBJECT], objects, error) ||
        !tally_start(&observed[PLACEMENT_PER_SURROGATE], surrogates, error) ||
        !tally_start(&basis->listed, problem->spread_requests ? objects : 0, error)) {
        free(sums);
        return false;
    }
    for (size_t entry = 0; entry < problem->demand_count; entry++) {
        struct placement_demand row = problem->demand[entry];
        tally_add(&observed[PLACEMENT_PER_PAIR],
                  combine(object_key(problem, keys, row.object), row.surrogate), row.requests);
        sums[row.object] += row.requests;
        sums[objects + row.surrogate] += row.requests;
    }
    for (size_t k = 0; k < objects; k++) {
        uint64_t key = object_key(problem, keys, k);
        tally_add(&observed[PLACEMENT_PER_OBJECT], key, sums[k]);
        if (problem->spread_requests)
            tally_add(&basis->listed, key, problem->spread_requests[k]);
    }
    for (size_t i = 0; i < surrogates; i++)
        tally_add(&observed[PLACEMENT_PER_SURROGATE], i, sums[objects + i]);
    for (size_t grain = 0; grain < PLACEMENT_GRAINS; grain++)
        tally_finish(&observed[grain]);
    tally_finish(&basis->listed);
    free(sums);
    return true;
}

bool placement_basis_take(struct placement_basis *basis, const struct placement_problem *problem,
                          const uint64_t *keys, struct error *error)
{
    *basis = (struct placement_basis){.bandwidth = problem->bandwidth};
    bool taken = placement_check_problem(problem, error) && copy_rtts(basis, problem, error) &&
                 tally_demand(basis, problem, keys, error);
    if (taken)
        basis->frame = hash_frame(problem, keys);
    else
        placement_basis_free(basis);
    return taken;
}

void placement_basis_free(struct placement_basis *basis)
{
    free(basis->rtts);
    for (size_t grain = 0; grain < PLACEMENT_GRAINS; grain++)
        free(basis->observed[grain].cells);
    free(basis->listed.cells);
    *basis = (struct placement_basis){0};
}

/* Goes through the keys that either of two tallies has. */
struct walk {
    const struct placement_tally *tallies[2];
    size_t next[2];
    double requests[2]; /* of the key at hand */
};

static bool walk_next(struct walk *walk)
{
    const struct placement_cell *cells[2];
    for (size_t side = 0; side < 2; side++) {
        const struct placement_tally *tally = walk->tallies[side];
        cells[side] = walk->next[side] < tally->count ? &tally->cells[walk->next[side]] : NULL;
    }
    for (size_t side = 0; side < 2; side++) {
        const struct placement_cell *other = cells[1 - side];
        bool is_due = cells[side] && (!other || cells[side]->key <= other->key);
        walk->requests[side] = is_due ? cells[side]->requests : 0;
        walk->next[side] += is_due;
    }
    return cells[0] || cells[1];
}

/*
 * If nothing changed, each of a cell's n requests is in the later sample with the same chance p,
 * and their number has a variance of at most n/4. One cell may then stray too far, by Hoeffding's
 * bound shared among all cells; or all together, by a tail bound for a weighted sum of chi-squares.
 * The weights keep the many objects that are hardly asked for from hiding a change in the rest.
 */
static bool shares_differ(const struct placement_tally *then, const struct placement_tally *now,
                          double tolerance)
{
    if (then->count == 0 || now->count == 0)
        return false;
    double p = now->requests / (then->requests + now->requests);
    double cells = 0;
    double largest = 0;
    double excess = 0;
    double squared_weights = 0;
    for (struct walk walk = {.tallies = {then, now}}; walk_next(&walk);) {
        double n = walk.requests[0] + walk.requests[1];
        double stray = fmax(fabs(walk.requests[1] - n * p) - tolerance * n * p * (1 - p), 0);
        double chi_square = 4 * stray * stray / n;
        double weight = n / (n + 1);
        cells += weight;
        largest = fmax(largest, chi_square);
        excess += weight * (chi_square - 1);
        squared_weights += weight * weight;
    }
    return largest > 2 * (SURPRISE + log1p(cells)) ||
           excess > 2 * (SURPRISE + sqrt(SURPRISE * squared_weights));
}

static bool apart(double a, double b, double factor)
{
    return a > b * factor || b > a * factor;
}

/* More requests pay for more transfers, and fewer give the listed ones more say. */
static bool volume_differs(double then, double now)
{
    return apart(then, now, VOLUME_FACTOR) &&
           (now - then) * (now - then) > 2 * SURPRISE * (now + then);
}

static bool listed_differs(const struct placement_basis *then, const struct placement_basis *now)
{
    double moved = 0;
    for (struct walk walk = {.tallies = {&then->listed, &now->listed}}; walk_next(&walk);)
        moved += fabs(walk.requests[1] - walk.requests[0]);
    double all = now->listed.requests + now->observed[PLACEMENT_PER_PAIR].requests;
    return moved > LISTED_SHARE * all;
}

bool placement_basis_differs(const struct placement_basis *then, const struct placement_basis *now,
                             double tolerance)
{
    if (then->frame != now->frame || then->rtt_count != now->rtt_count ||
        apart(then->bandwidth, now->bandwidth, BANDWIDTH_FACTOR))
        return true;
    for (size_t entry = 0; entry < now->rtt_count; entry++)
        if (apart((double)then->rtts[entry], (double)now->rtts[entry], RTT_FACTOR))
            return true;
    for (size_t grain = 0; grain < PLACEMENT_GRAINS; grain++)
        if (shares_differ(&then->observed[grain], &now->observed[grain], tolerance))
            return true;
    return listed_differs(then, now) || volume_differs(then->observed[PLACEMENT_PER_PAIR].requests,
                                                       now->observed[PLACEMENT_PER_PAIR].requests);
}
