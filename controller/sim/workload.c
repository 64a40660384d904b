#include "controller/sim/workload.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "controller/sim/dice.h"

/* The chance that a visitor follows a link, where there is one. */
#define PERSISTENCE 0.85

/* The mean time between a visit's requests, unless the whole trace is short. */
#define THINKING (2 * MINUTE)

enum {
    LIVES_A_TRACE = 10,
    CROWDED_OBJECTS = 10
};

struct making {
    const struct workload *workload;
    const struct graph *links;
    struct trace *trace;
    size_t goal;
    struct dice dice;
    struct zipf zipf;
    uint32_t *ranking; /* [rank]: its object */
    uint32_t *shifts;  /* [surrogate]: the rank at which its own ranking begins */
    double *births;    /* [object]: a share of the duration */
};

/* Time wraps around, so that the rate is level to both ends. */
static void add(struct making *making, double time, uint32_t object, uint32_t surrogate)
{
    making->trace->requests[making->trace->count++] =
        (struct trace_request){(int64_t)time % making->workload->duration, object, surrogate};
}

static uint32_t draw_object(struct making *making, uint32_t surrogate)
{
    size_t rank = zipf_draw(&making->zipf, &making->dice);
    if (dice_fraction(&making->dice) < making->workload->regional)
        rank += making->shifts[surrogate];
    return making->ranking[rank % making->zipf.count];
}

static void walk(struct making *making, double time, uint32_t object, uint32_t surrogate)
{
    const struct graph *links = making->links;
    double thinking = fmin(THINKING, (double)making->workload->duration / 100);
    while (making->trace->count < making->goal) {
        add(making, time, object, surrogate);
        size_t choices = links->starts[object + 1] - links->starts[object];
        if (!choices || dice_fraction(&making->dice) >= PERSISTENCE)
            return;
        object = links->edges[links->starts[object] + dice_below(&making->dice, choices)].to;
        time += 2 * thinking * dice_fraction(&making->dice);
    }
}

static void add_visit(struct making *making)
{
    const struct workload *workload = making->workload;
    uint32_t surrogate = dice_below(&making->dice, workload->surrogates);
    uint32_t object = draw_object(making, surrogate);
    double share = workload->model == WORKLOAD_MEDIA
                       ? making->births[object] + dice_exponential(&making->dice) / LIVES_A_TRACE
                       : dice_fraction(&making->dice);
    double time = share * (double)workload->duration;
    if (workload->model == WORKLOAD_WALK)
        walk(making, time, object, surrogate);
    else
        add(making, time, object, surrogate);
}

/* It is at its height at once, and thins out evenly. It wants what was wanted least. */
static void add_crowd_request(struct making *making)
{
    const struct workload *workload = making->workload;
    size_t count = making->zipf.count;
    size_t rank = count - 1 - dice_below(&making->dice, MIN(count, (size_t)CROWDED_OBJECTS));
    double share = 1 - sqrt(1 - dice_fraction(&making->dice));
    add(making, (double)workload->crowd_start + share * (double)workload->crowd_length,
        making->ranking[rank], dice_below(&making->dice, workload->surrogates));
}

void workload_make(struct trace *trace, const struct pages *site, const struct workload *workload)
{
    size_t count = site->links.node_count;
    struct dice dice = dice_make(workload->seed, "tastes");
    struct making making = {
        .workload = workload,
        .links = &site->links,
        .trace = trace,
        .goal = workload->requests - (size_t)(workload->crowd * (double)workload->requests),
        .dice = dice_make(workload->seed, "requests"),
        .zipf = zipf_make(count, workload->zipf),
        .ranking = dice_shuffle(&dice, count),
        .shifts = memory_zeroed(workload->surrogates, sizeof *making.shifts),
        .births = memory_zeroed(count, sizeof *making.births),
    };
    for (size_t i = 0; i < count; i++)
        making.births[i] = dice_fraction(&dice);
    for (size_t i = 0; i < workload->surrogates; i++)
        making.shifts[i] = (uint32_t)((i + 1) * count / (workload->surrogates + 1));
    trace->requests = memory_zeroed(workload->requests, sizeof *trace->requests);
    while (trace->count < making.goal)
        add_visit(&making);
    while (trace->count < workload->requests)
        add_crowd_request(&making);
    zipf_free(&making.zipf);
    free(making.ranking);
    free(making.shifts);
    free(making.births);
}
