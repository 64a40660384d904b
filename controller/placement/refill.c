#include "controller/placement/refill.h"

#include <math.h>
#include <stdlib.h>

#include "controller/placement/ranking.h"

/* A smaller relative difference between two sums may be rounding, and is not worth a change. */
#define NOISE 1e-12

/* The search ends with a sweep that saves less than this part of the cost. */
#define NEGLIGIBLE 5e-5

#define NOTHING SIZE_MAX

enum {
    MAX_SWEEPS = 12
};

struct refill {
    struct placement_layout *layout;
    struct placement_search search;
    double *weights; /* [i] */
    double saved;    /* in this sweep */

    /* The knapsack of the surrogate at hand. */
    double *values;               /* [k]: gain less charge */
    struct placement_rank *ranks; /* those with a value, by value per byte */
    size_t rank_count;
    int64_t space; /* its room, were it emptied */
    double held_value;
    bool *wanted; /* [k] */
};

struct packing {
    double value;
    size_t first_left_out; /* an index of `ranks`, or NOTHING */
};

/* What j's copy of k saves, whether or not it is there now. */
static double gain_of(const struct refill *refill, size_t k, size_t j)
{
    const struct placement_layout *layout = refill->layout;
    const struct placement_model *model = layout->model;
    const int32_t *nearest = placement_layout_nearest(layout, k);
    size_t count = model->surrogate_count;
    bool held = nearest[j] == PLACEMENT_HELD;
    placement_model_requests(model, k, refill->weights);
    double gain = refill->weights[j] * placement_model_transfer(model, k);
    for (size_t i = 0; i < count; i++) {
        int32_t with = model->rtt[i * count + j];
        int32_t without = nearest[i];
        if (held && (i == j || without == with))
            without = placement_layout_fallback(layout, k, i, j);
        gain += refill->weights[i] * (without > with ? without - with : 0);
    }
    return gain * placement_model_worth(model, k);
}

static bool rank_objects(struct refill *refill, size_t j, struct error *error)
{
    const struct placement_model *model = refill->layout->model;
    const struct placement_search *search = &refill->search;
    refill->rank_count = 0;
    refill->held_value = 0;
    refill->space = refill->layout->room[j];
    for (uint32_t k = 0; k < model->object_count; k++) {
        if (!placement_model_proceed(model, error))
            return false;
        refill->wanted[k] = placement_holders_have(&model->pins, k, j);
        double charge = search->charge ? search->charge(search->context, k, j) : 0;
        if (refill->wanted[k] || isinf(charge))
            continue;
        int64_t size = placement_model_size(model, k);
        double value = refill->values[k] = gain_of(refill, k, j) - charge;
        if (placement_layout_holds(refill->layout, k, j)) {
            refill->held_value += value;
            refill->space += size;
        }
        if (value > 0)
            refill->ranks[refill->rank_count++] =
                (struct placement_rank){size ? value / (double)size : INFINITY, k};
    }
    placement_rank_sort(refill->ranks, refill->rank_count);
    return true;
}

/* Sets `wanted`: the object ranked `favoured`, if any, and then in order each that fits. */
static struct packing pack(struct refill *refill, size_t favoured)
{
    const struct placement_model *model = refill->layout->model;
    struct packing packing = {.first_left_out = NOTHING};
    int64_t room = refill->space;
    if (favoured != NOTHING)
        room -= placement_model_size(model, refill->ranks[favoured].object);
    for (size_t rank = 0; rank < refill->rank_count; rank++) {
        size_t k = refill->ranks[rank].object;
        int64_t size = rank == favoured ? 0 : placement_model_size(model, k);
        refill->wanted[k] = size <= room;
        if (refill->wanted[k]) {
            room -= size;
            packing.value += refill->values[k];
        } else if (packing.first_left_out == NOTHING && size <= refill->space) {
            packing.first_left_out = rank;
        }
    }
    return packing;
}

/* The plain order can shut out a large object for the sake of a small one, so both are tried. */
static double pack_best(struct refill *refill)
{
    struct packing plain = pack(refill, NOTHING);
    if (plain.first_left_out == NOTHING)
        return plain.value;
    struct packing other = pack(refill, plain.first_left_out);
    return other.value > plain.value ? other.value : pack(refill, NOTHING).value;
}

static bool refill_surrogate(struct refill *refill, size_t j, struct error *error)
{
    struct placement_layout *layout = refill->layout;
    if (!rank_objects(refill, j, error))
        return false;
    double value = pack_best(refill);
    if (value - refill->held_value <= NOISE * value)
        return true;
    refill->saved += value - refill->held_value;
    for (size_t k = 0; k < layout->model->object_count; k++)
        if (!refill->wanted[k] && placement_layout_holds(layout, k, j))
            placement_layout_drop(layout, k, j);
    for (size_t k = 0; k < layout->model->object_count; k++)
        if (refill->wanted[k] && !placement_layout_holds(layout, k, j))
            placement_layout_hold(layout, k, j);
    return true;
}

static bool sweep_until_settled(struct refill *refill, struct error *error)
{
    const struct placement_model *model = refill->layout->model;
    for (int sweep = 0; sweep < MAX_SWEEPS; sweep++) {
        placement_model_report(model, "refining", (double)sweep / MAX_SWEEPS);
        refill->saved = 0;
        for (size_t j = 0; j < model->surrogate_count; j++)
            if (!refill_surrogate(refill, j, error))
                return false;
        if (refill->search.is_one_sweep)
            break;
        double cost = 0;
        if (!placement_layout_cost(refill->layout, &cost, error))
            return false;
        const struct placement_budget *budget = refill->search.budget;
        if (refill->saved <= NEGLIGIBLE * cost || (budget && placement_budget_spent(*budget) >= 1))
            break;
    }
    placement_model_report(model, "refining", 1);
    return true;
}

bool placement_refill(struct placement_layout *layout, struct placement_search search,
                      struct error *error)
{
    const struct placement_model *model = layout->model;
    struct refill refill = {
        .layout = layout,
        .search = search,
        .weights = placement_allocate(model->surrogate_count, 1, sizeof *refill.weights, error),
        .values = placement_allocate(model->object_count, 1, sizeof *refill.values, error),
        .ranks = placement_allocate(model->object_count, 1, sizeof *refill.ranks, error),
        .wanted = placement_allocate(model->object_count, 1, sizeof *refill.wanted, error),
    };
    bool refilled = refill.weights && refill.values && refill.ranks && refill.wanted &&
                    sweep_until_settled(&refill, error);
    free(refill.weights);
    free(refill.values);
    free(refill.ranks);
    free(refill.wanted);
    return refilled;
}
