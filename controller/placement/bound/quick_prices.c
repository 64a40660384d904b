/*
 * Once each surrogate's room has a rent per byte, the objects no longer compete, and each is a
 * facility location problem of its own. Dual ascent suits those: raise every price in turn, a
 * little at a time, for as long as no copy would earn more than its rent.
 */
#include "controller/placement/bound/quick_prices.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "controller/placement/bound/miniature.h"

/* Each turn reaches this many times as many neighbours as the last. */
#define GROWTH 2

/* Full steps would throw such good prices away. */
#define STEP_FACTOR 0.2

enum {
    LEAST_PAIRS = 100000,
    REPORTS = 100,
    OBJECTS_PER_LOOK_AT_CLOCK = 1024
};

struct pricing {
    struct placement_relaxation *relaxation;
    double *rents;    /* [j] */
    double *slack;    /* [j]: the object's rent at j, less what a copy there earns so far */
    uint32_t *rising; /* the surrogates whose price may rise further */
};

/* Raises i's reach toward `goal`. False if a rent stopped it short. */
static bool raise_reach(struct pricing *pricing, size_t i, float *reach, double goal)
{
    const struct placement_neighbour *first =
        placement_model_neighbours(pricing->relaxation->model, i);
    double *slack = pricing->slack;
    double weight = pricing->relaxation->weights[i];
    double inverse = 1 / weight;
    double from = *reach;
    double to = MIN(goal, from + slack[i] * inverse);
    for (const struct placement_neighbour *next = first; next->rtt < to; next++) {
        double limit = MAX(from, next->rtt) + slack[next->surrogate] * inverse;
        to = MIN(to, limit);
    }
    if (to <= from)
        return to >= goal;
    slack[i] -= weight * (to - from);
    for (const struct placement_neighbour *next = first; next->rtt < to; next++) {
        double left = slack[next->surrogate] - weight * (to - MAX(from, next->rtt));
        slack[next->surrogate] = MAX(left, 0);
    }
    *reach = (float)to;
    return to >= goal;
}

static void raise_in_turns(struct pricing *pricing, float *reaches, size_t rising_count)
{
    const struct placement_relaxation *relaxation = pricing->relaxation;
    size_t last_rank = relaxation->model->surrogate_count - 1;
    size_t rank = 0;
    while (rising_count > 0) {
        rank = MIN(last_rank, GROWTH * rank + 1);
        size_t kept = 0;
        for (size_t entry = 0; entry < rising_count; entry++) {
            uint32_t i = pricing->rising[entry];
            int32_t goal = placement_model_neighbours(relaxation->model, i)[rank].rtt;
            int32_t ceiling = relaxation->ceilings[i];
            if (raise_reach(pricing, i, &reaches[i], MIN(goal, ceiling)) && goal < ceiling)
                pricing->rising[kept++] = i;
        }
        rising_count = kept;
    }
}

static void price_object(struct pricing *pricing, size_t k, bool hurried)
{
    struct placement_relaxation *relaxation = pricing->relaxation;
    const struct placement_model *model = relaxation->model;
    float *reaches = placement_relaxation_select(relaxation, k);
    int64_t size = placement_model_size(model, k);
    double transfer = placement_model_transfer(model, k);
    double most_profit = 0;
    double least_rent = INFINITY;
    size_t rising_count = 0;
    for (uint32_t i = 0; i < model->surrogate_count; i++) {
        double weight = relaxation->weights[i];
        double rent = size > relaxation->room[i] ? INFINITY : pricing->rents[i] * (double)size;
        reaches[i] = (float)placement_relaxation_floor(relaxation, i);
        pricing->slack[i] = MAX(0, rent - weight * (reaches[i] + transfer));
        if (weight > DBL_MIN && pricing->slack[i] > 0)
            pricing->rising[rising_count++] = i;
        most_profit += weight * (relaxation->ceilings[i] + transfer);
        least_rent = MIN(least_rent, rent);
    }
    /* The long tail is not worth a copy anywhere. */
    if (most_profit < least_rent) {
        for (size_t i = 0; i < model->surrogate_count; i++)
            reaches[i] = (float)relaxation->ceilings[i];
        return;
    }
    if (!hurried)
        raise_in_turns(pricing, reaches, rising_count);
}

static bool price_objects(struct pricing *pricing, struct placement_budget budget,
                          struct error *error)
{
    const struct placement_model *model = pricing->relaxation->model;
    bool hurried = false;
    for (size_t k = 0; k < model->object_count; k++) {
        if (!placement_model_proceed(model, error))
            return false;
        if (k % OBJECTS_PER_LOOK_AT_CLOCK == 0)
            hurried = placement_budget_spent(budget) >= 1;
        if (k % (model->object_count / REPORTS + 1) == 0)
            placement_model_report(model, "pricing", (double)k / (double)model->object_count);
        price_object(pricing, k, hurried);
    }
    return true;
}

bool placement_quick_prices_pay(const struct placement_model *model)
{
    return model->surrogate_count * model->object_count > LEAST_PAIRS;
}

bool placement_quick_prices(struct placement_ascent *ascent, struct placement_budget budget,
                            struct error *error)
{
    struct placement_relaxation *relaxation = &ascent->relaxation;
    const struct placement_model *model = relaxation->model;
    size_t count = model->surrogate_count;
    struct pricing pricing = {
        .relaxation = relaxation,
        .rents = placement_allocate(count, 1, sizeof *pricing.rents, error),
        .slack = placement_allocate(count, 1, sizeof *pricing.slack, error),
        .rising = placement_allocate(count, 1, sizeof *pricing.rising, error),
    };
    bool priced = pricing.rents && pricing.slack && pricing.rising &&
                  placement_miniature_rents(model, relaxation->room, pricing.rents, error) &&
                  price_objects(&pricing, budget, error);
    ascent->factor = STEP_FACTOR;
    free(pricing.rents);
    free(pricing.slack);
    free(pricing.rising);
    return priced;
}
