/*
 * The number of rounds is fixed beforehand, and the step shrinks on a schedule that ends with the
 * last. Polyak's rule would aim each step at the cost of a known placement; il2p's and lat-cdn's
 * lie so far above the optimum that a short run overshoots throughout. Without it the bound also
 * depends on the problem alone, so algorithms are compared against the same figure.
 */
#include "controller/placement/bound.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "controller/placement/relaxation.h"

#define MOMENTUM 0.7
#define FIRST_STEP 1.5

/* The last step is this over the square of the number of moves. */
#define LAST_STEP_SCALE 8.0

enum {
    MAX_MOVES = 200,
    WORK_PER_PAIR = 24 /* in one round, apart from the visits to neighbours */
};

struct ascent {
    struct placement_relaxation relaxation;
    float *directions; /* [k * surrogate_count + i]: a running mean of the slopes */
    double *slopes;    /* [i] */
};

/* How often the prices can be moved and the relaxation solved again. */
static size_t affordable_moves(const struct placement_model *model, uint64_t work)
{
    size_t count = model->surrogate_count;
    uint64_t round_work = 0;
    for (size_t k = 0; k < model->object_count && round_work <= work; k++) {
        size_t entries = model->demand_start[k + 1] - model->demand_start[k];
        size_t askers = model->spread[k] > 0 ? count : MIN(entries, count);
        round_work += count * (WORK_PER_PAIR + askers);
    }
    return round_work ? MIN(work / round_work, MAX_MOVES) : 0;
}

/*
 * The least that i waits unless it holds k. Up to this price only its own copy earns anything, so
 * a lower one never gives a higher bound.
 */
static double floor_price(const struct placement_relaxation *relaxation, size_t i, size_t k,
                          double transfer)
{
    const struct placement_model *model = relaxation->model;
    int32_t peer_rtt = relaxation->neighbours[i * model->surrogate_count].rtt;
    int32_t origin_rtt = placement_model_origin_rtt(model, i, k);
    return MIN(peer_rtt, origin_rtt) + transfer;
}

static bool start_prices(struct placement_relaxation *relaxation, struct error *error)
{
    const struct placement_model *model = relaxation->model;
    for (size_t k = 0; k < model->object_count; k++) {
        if (!placement_model_proceed(model, error))
            return false;
        double transfer = placement_model_transfer(model, k);
        float *prices = &relaxation->prices[k * model->surrogate_count];
        for (size_t i = 0; i < model->surrogate_count; i++)
            prices[i] = (float)floor_price(relaxation, i, k, transfer);
    }
    return true;
}

/* Steps are in proportion to the price, since latencies span orders of magnitude. */
static void move_prices(struct ascent *ascent, size_t k, double step)
{
    const struct placement_model *model = ascent->relaxation.model;
    double transfer = placement_model_transfer(model, k);
    float *prices = &ascent->relaxation.prices[k * model->surrogate_count];
    float *directions = &ascent->directions[k * model->surrogate_count];
    placement_relaxation_slopes(&ascent->relaxation, k, ascent->slopes);
    for (size_t i = 0; i < model->surrogate_count; i++) {
        double least = floor_price(&ascent->relaxation, i, k, transfer);
        double most = placement_model_origin_rtt(model, i, k) + transfer;
        double direction = MOMENTUM * directions[i] + (1 - MOMENTUM) * ascent->slopes[i];
        double factor = 1 + step * fabs(direction);
        double price = direction > 0 ? MAX(prices[i], 1) * factor : prices[i] / factor;
        prices[i] = (float)MAX(least, MIN(price, most));
        /* Momentum would hold a price against its ceiling after the slope has turned. */
        directions[i] = price < most ? (float)direction : 0;
    }
}

static double step_length(size_t move, size_t moves)
{
    double last = MIN(FIRST_STEP, LAST_STEP_SCALE / (double)(moves * moves));
    return FIRST_STEP * pow(last / FIRST_STEP, (double)move / (double)moves);
}

/* Every round gives a valid bound, but not always a better one. */
static bool ascend(struct ascent *ascent, size_t moves, double *bound, struct error *error)
{
    const struct placement_model *model = ascent->relaxation.model;
    *bound = 0;
    for (size_t move = 0;; move++) {
        double found = 0;
        if (!placement_relaxation_solve(&ascent->relaxation, &found, error))
            return false;
        *bound = MAX(*bound, found);
        if (move == moves)
            return true;
        double step = step_length(move, moves);
        for (size_t k = 0; k < model->object_count; k++) {
            if (!placement_model_proceed(model, error))
                return false;
            move_prices(ascent, k, step);
        }
    }
}

bool placement_ascend(const struct placement_model *model, uint64_t work, double *bound,
                      struct error *error)
{
    size_t moves = affordable_moves(model, work);
    size_t count = model->surrogate_count;
    size_t moved_objects = moves ? model->object_count : 0;
    struct ascent ascent = {
        .directions = placement_allocate(moved_objects, count, sizeof *ascent.directions, error),
        .slopes = placement_allocate(count, 1, sizeof *ascent.slopes, error),
    };
    bool found = ascent.directions && ascent.slopes &&
                 placement_relaxation_start(&ascent.relaxation, model, error) &&
                 start_prices(&ascent.relaxation, error) && ascend(&ascent, moves, bound, error);
    placement_relaxation_free(&ascent.relaxation);
    free(ascent.directions);
    free(ascent.slopes);
    return found;
}
