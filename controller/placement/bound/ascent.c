#include "controller/placement/bound/ascent.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "controller/placement/greedy.h"

/* The first prices lie this far from the nearest source toward the second nearest. */
#define SEED_POSITION 0.3

#define MOMENTUM 0.7

/* Polyak's step is scaled by a factor, which shrinks whenever the bound stalls. */
#define FIRST_FACTOR 1.0
#define SHRINKAGE 0.6
#define LAST_FACTOR 0.002

/* Without a placement to aim at, steps aim this far above the bound. */
#define ASSUMED_GAP 0.04

/* No step changes a price by more than this part, for each unit of its direction. */
#define LONGEST_STEP 0.5

/* The weight of the latest round in the mean of the shares, once there are enough rounds. */
#define MEAN_WEIGHT 0.05

/* A bound within this part of the target, or of the best one before, is no better than it. */
#define TOLERANCE 1e-5

enum {
    PATIENCE = 4 /* rounds without a better bound */
};

bool placement_ascent_start(struct placement_ascent *ascent, const struct placement_model *model,
                            bool keep_mean, struct error *error)
{
    size_t count = model->surrogate_count;
    size_t objects = model->object_count;
    *ascent = (struct placement_ascent){
        .factor = FIRST_FACTOR,
        .mean_shares = keep_mean ? placement_allocate(count, objects, sizeof(float), error) : NULL,
        .directions = placement_allocate(objects, count, sizeof *ascent->directions, error),
        .slopes = placement_allocate(count, 1, sizeof *ascent->slopes, error),
    };
    return (ascent->mean_shares || !keep_mean) && ascent->directions && ascent->slopes &&
           placement_relaxation_start(&ascent->relaxation, model, error);
}

void placement_ascent_free(struct placement_ascent *ascent)
{
    placement_relaxation_free(&ascent->relaxation);
    free(ascent->mean_shares);
    free(ascent->directions);
    free(ascent->slopes);
}

bool placement_ascent_aim(struct placement_ascent *ascent, struct placement_layout *layout,
                          struct error *error)
{
    return placement_greedy_by_gain(layout, error) &&
           placement_layout_cost(layout, &ascent->cost, error);
}

static double seed_reach(const struct placement_layout *layout, size_t k, size_t i)
{
    const struct placement_model *model = layout->model;
    int32_t nearest = placement_layout_nearest(layout, k)[i];
    if (nearest == placement_model_origin_rtt(model, i, k))
        return nearest;
    double first = -placement_model_transfer(model, k);
    size_t source = i;
    if (nearest != PLACEMENT_HELD) {
        const struct placement_neighbour *next = placement_model_neighbours(model, i);
        while (!placement_layout_holds(layout, k, next->surrogate))
            next++;
        first = nearest;
        source = next->surrogate;
    }
    return first + SEED_POSITION * (placement_layout_fallback(layout, k, i, source) - first);
}

static float clamp_reach(const struct placement_relaxation *relaxation, size_t i, double reach)
{
    double least = placement_relaxation_floor(relaxation, i);
    double most = relaxation->ceilings[i];
    reach = MIN(reach, most);
    return (float)MAX(reach, least);
}

bool placement_ascent_seed(struct placement_ascent *ascent, struct placement_layout *layout,
                           struct error *error)
{
    const struct placement_model *model = layout->model;
    if (!placement_ascent_aim(ascent, layout, error))
        return false;
    for (size_t k = 0; k < model->object_count; k++) {
        if (!placement_model_proceed(model, error))
            return false;
        float *reaches = placement_relaxation_select(&ascent->relaxation, k);
        for (size_t i = 0; i < model->surrogate_count; i++)
            reaches[i] = clamp_reach(&ascent->relaxation, i, seed_reach(layout, k, i));
    }
    return true;
}

/* Steps are in proportion to the price, since latencies span orders of magnitude. */
static double step_scale(float reach, double transfer)
{
    return reach + transfer + 1;
}

/* Updates k's directions. Returns their part of the squared norm in Polyak's rule. */
static double turn_object(struct placement_ascent *ascent, size_t k)
{
    struct placement_relaxation *relaxation = &ascent->relaxation;
    size_t count = relaxation->model->surrogate_count;
    double transfer = placement_model_transfer(relaxation->model, k);
    const float *reaches = placement_relaxation_select(relaxation, k);
    float *directions = &ascent->directions[k * count];
    double norm = 0;
    placement_relaxation_slopes(relaxation, k, ascent->slopes);
    for (size_t i = 0; i < count; i++) {
        double direction = MOMENTUM * directions[i] + (1 - MOMENTUM) * ascent->slopes[i];
        /* A price that cannot move must neither shorten the step nor gather momentum. */
        bool stuck = direction > 0 ? reaches[i] >= (float)relaxation->ceilings[i]
                                   : reaches[i] <= (float)placement_relaxation_floor(relaxation, i);
        if (stuck || fabs(direction) < TOLERANCE)
            direction = 0;
        directions[i] = (float)direction;
        norm += relaxation->weights[i] * step_scale(reaches[i], transfer) * direction * direction;
    }
    return norm;
}

static void move_object(struct placement_ascent *ascent, size_t k, double step)
{
    struct placement_relaxation *relaxation = &ascent->relaxation;
    size_t count = relaxation->model->surrogate_count;
    double transfer = placement_model_transfer(relaxation->model, k);
    float *reaches = placement_relaxation_select(relaxation, k);
    const float *directions = &ascent->directions[k * count];
    for (size_t i = 0; i < count; i++) {
        double change = step * step_scale(reaches[i], transfer) * directions[i];
        reaches[i] = clamp_reach(relaxation, i, reaches[i] + change);
    }
}

/* Polyak's rule: the step that would raise the bound by `rise`, were it linear in the prices. */
static bool move_prices(struct placement_ascent *ascent, double rise, struct error *error)
{
    const struct placement_model *model = ascent->relaxation.model;
    double norm = 0;
    for (size_t k = 0; k < model->object_count; k++) {
        if (!placement_model_proceed(model, error))
            return false;
        norm += turn_object(ascent, k);
    }
    double step = rise < LONGEST_STEP * norm ? rise / norm : LONGEST_STEP;
    for (size_t k = 0; k < model->object_count; k++) {
        if (!placement_model_proceed(model, error))
            return false;
        move_object(ascent, k, step);
    }
    return true;
}

static void average_shares(struct placement_ascent *ascent, size_t round)
{
    const struct placement_model *model = ascent->relaxation.model;
    float weight = (float)MAX(MEAN_WEIGHT, 2 / ((double)round + 1));
    for (size_t pair = 0; pair < model->surrogate_count * model->object_count; pair++) {
        float *mean = &ascent->mean_shares[pair];
        *mean += weight * (ascent->relaxation.shares[pair] - *mean);
    }
}

/* Every round gives a valid bound, but not always a better one. */
bool placement_ascent_run(struct placement_ascent *ascent, struct placement_budget budget,
                          struct error *error)
{
    const struct placement_model *model = ascent->relaxation.model;
    double factor = ascent->factor;
    int stalled = 0;
    for (size_t round = 1;; round++) {
        double found = 0;
        if (!placement_relaxation_solve(&ascent->relaxation, &found, error))
            return false;
        if (ascent->mean_shares)
            average_shares(ascent, round);
        stalled = found > ascent->bound * (1 + TOLERANCE) ? 0 : stalled + 1;
        if (stalled == PATIENCE) {
            factor *= SHRINKAGE;
            stalled = 0;
        }
        ascent->bound = MAX(ascent->bound, found);
        double target = ascent->cost > 0 ? ascent->cost : ascent->bound * (1 + ASSUMED_GAP);
        double done = fmax(placement_budget_spent(budget), (double)round / (double)budget.rounds);
        if (factor < LAST_FACTOR || ascent->bound >= target * (1 - TOLERANCE))
            done = 1;
        placement_model_report(model, "bounding", done);
        if (done >= 1)
            return true;
        if (!move_prices(ascent, factor * (target - found), error))
            return false;
    }
}
