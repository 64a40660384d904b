/*
 * Both partitions are filled in one greedy search, by gain per byte. A gain only falls as copies
 * are added, so an old gain is an upper limit, and few need to be computed again after each copy.
 */
#include "controller/placement/total_cost.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/protocol/fleet.h"
#include "controller/placement/heap.h"
#include "controller/placement/layout.h"

/* A replica that is in place counts this much more, so that chance in the counts moves little. */
#define INCUMBENCY 1.3

/* Copies of one object that are worth this part of the best are made in one go, which is faster. */
#define NEARLY (2.0 / 3)

enum {
    LANES = 8 /* sums that run side by side, so that the compiler can use vectors */
};

/* How a surrogate would come by an object. */
enum route {
    ROUTE_CACHE,
    ROUTE_IN_PLACE,
    ROUTE_PUSH
};

/* A copy that may be made. */
struct option {
    float gain;
    uint32_t surrogate : 30;
    enum route route : 2;
};

struct filling {
    const struct placement_costing *costing;
    struct placement_layout layout;
    struct placement_holders proposed;
    double upkeep;
    struct store {
        bool is_full; /* a copy has found no room there */
        bool is_barred;
        int64_t pushed_bytes;
        double pushed_gain;
    } * stores; /* [j] */

    /* Object k has options[start[k]] up to options[end[k]]. */
    struct option *options;
    size_t *start;
    size_t *end;
    struct placement_heap heap;

    /* Rows of `stride` cells, with zeros after the last surrogate. */
    size_t stride;
    float *rtt_to;  /* [j * stride + i] */
    float *weights; /* [i]: these two are of the object at hand */
    float *nearest;
    double *requests; /* [i] */
};

/* ---- One copy ---- */

static enum route route_of(const struct placement_costing *costing, size_t k, size_t j)
{
    if (placement_holders_have(&costing->requested, k, j))
        return ROUTE_CACHE;
    return placement_holders_have(&costing->current, k, j) ? ROUTE_IN_PLACE : ROUTE_PUSH;
}

/*
 * The cost of a replica's push and revalidations. An observed object's push must pay within one
 * TTL. An announced object's need not pay, since its demand is not known yet.
 */
static double upkeep_of(const struct placement_layout *layout, size_t k, enum route route)
{
    const struct placement_model *model = layout->model;
    const struct placement_object *object = &model->problem->objects[k];
    double push = 0;
    if (route == ROUTE_PUSH && !placement_is_announced(model->problem, k))
        push = placement_model_transfer(model, k) + (layout->copies[k] ? 0 : model->tolls[k]);
    if (!object->is_kept_fresh)
        return push * MAX(object->expiries, 1);
    return push + object->expiries * model->toll.per_byte * FLEET_USUAL_HEAD;
}

static void load_object(struct filling *filling, size_t k)
{
    const struct placement_model *model = filling->layout.model;
    const int32_t *nearest = placement_layout_nearest(&filling->layout, k);
    double share = 1 / model->total_requests;
    placement_model_requests(model, k, filling->requests);
    for (size_t i = 0; i < model->surrogate_count; i++) {
        filling->weights[i] = (float)(filling->requests[i] * share);
        filling->nearest[i] = (float)nearest[i];
    }
}

/* Of a copy of the loaded object at j, in the mean cost of a request. */
static float gain_at(const struct filling *filling, size_t j, double transfer)
{
    const float *rtt = &filling->rtt_to[j * filling->stride];
    float sums[LANES] = {0};
    for (size_t i = 0; i < filling->stride; i += LANES) {
        for (size_t lane = 0; lane < LANES; lane++) {
            float saved = filling->nearest[i + lane] - rtt[i + lane];
            sums[lane] += filling->weights[i + lane] * (saved + fabsf(saved));
        }
    }
    float sum = 0;
    for (size_t lane = 0; lane < LANES; lane++)
        sum += sums[lane];
    return sum / 2 + filling->weights[j] * (float)transfer;
}

/* ---- The search ---- */

static bool take(struct filling *filling, size_t k, struct option option, struct error *error)
{
    const float *rtt = &filling->rtt_to[option.surrogate * filling->stride];
    for (size_t i = 0; i < filling->stride; i++)
        filling->nearest[i] = MIN(filling->nearest[i], rtt[i]);
    if (option.route != ROUTE_CACHE) {
        filling->upkeep += upkeep_of(&filling->layout, k, option.route);
        filling->stores[option.surrogate].pushed_bytes +=
            placement_model_size(filling->layout.model, k);
        filling->stores[option.surrogate].pushed_gain += option.gain;
    }
    return placement_layout_add(&filling->layout, k, option.surrogate, error);
}

static double worth_of(const struct placement_layout *layout, size_t k, struct option option)
{
    double gain = option.gain;
    if (option.route != ROUTE_CACHE)
        gain = (option.route == ROUTE_IN_PLACE ? INCUMBENCY : 1) * gain -
               upkeep_of(layout, k, option.route) / layout->model->total_requests;
    return gain;
}

/* Makes each copy of k that is worth `bar`, and ranks k by the best of its other options. */
static bool visit(struct filling *filling, uint32_t k, double bar, struct error *error)
{
    const struct placement_layout *layout = &filling->layout;
    double transfer = placement_model_transfer(layout->model, k);
    int64_t size = placement_model_size(layout->model, k);
    bool is_loaded = false;
    double best = 0;
    size_t kept = filling->start[k];
    for (size_t next = kept; next < filling->end[k]; next++) {
        struct option option = filling->options[next];
        if (size > layout->room[option.surrogate]) {
            filling->stores[option.surrogate].is_full |=
                size <= placement_total_capacity(layout->model->problem, option.surrogate);
            continue;
        }
        if (worth_of(layout, k, option) >= bar) {
            if (!is_loaded)
                load_object(filling, k);
            is_loaded = true;
            if (placement_layout_holds(layout, k, option.surrogate))
                continue;
            option.gain = gain_at(filling, option.surrogate, transfer);
        }
        double worth = worth_of(layout, k, option);
        if (worth >= bar) {
            if (!take(filling, k, option, error))
                return false;
        } else if (option.gain > 0) {
            filling->options[kept++] = option;
            best = MAX(best, worth);
        }
    }
    filling->end[k] = kept;
    if (best > 0)
        placement_heap_set(&filling->heap, k, best / (double)MAX(size, 1));
    else
        placement_heap_remove(&filling->heap, k);
    return placement_model_proceed(layout->model, error);
}

static bool fill(struct filling *filling, double *total_ms, struct error *error)
{
    const struct placement_model *model = filling->layout.model;
    for (uint32_t k = 0; k < model->object_count; k++)
        if (!visit(filling, k, INFINITY, error))
            return false;
    while (filling->heap.count) {
        uint32_t k = filling->heap.entries[0].item;
        if (!visit(filling, k,
                   NEARLY * filling->heap.entries[0].key *
                       (double)MAX(placement_model_size(model, k), 1),
                   error))
            return false;
    }
    double cost = 0;
    if (!placement_layout_cost(&filling->layout, &cost, error))
        return false;
    *total_ms =
        (cost + (filling->upkeep > 0 ? filling->upkeep / model->total_requests : 0)) / MILLISECOND;
    return true;
}

/*
 * A full cache does better with a free hand, since it follows demand faster than a placement. But
 * where room is to spare, a cached copy may as well be a replica, which is refreshed in time.
 */
static bool is_replica(struct filling *filling, size_t k, uint32_t j)
{
    struct placement_layout *layout = &filling->layout;
    if (placement_holders_have(&layout->model->pins, k, j))
        return true;
    if (!placement_holders_have(&filling->proposed, k, j))
        return false;
    if (route_of(filling->costing, k, j) != ROUTE_CACHE)
        return true;
    if (filling->stores[j].is_full)
        return false;
    placement_layout_drop(layout, k, j);
    load_object(filling, k);
    float gain = gain_at(filling, j, placement_model_transfer(layout->model, k));
    placement_layout_hold(layout, k, j);
    return worth_of(layout, k, (struct option){gain, j, ROUTE_IN_PLACE}) > 0;
}

static void keep_replicas(struct filling *filling, struct placement *placement)
{
    size_t count = placement->replica_count;
    placement->replica_count = 0;
    for (size_t i = 0; i < filling->layout.replica_count; i++) {
        struct placement_replica copy = filling->layout.replicas[i];
        if (is_replica(filling, copy.object, copy.surrogate)) {
            assert(placement->replica_count < count);
            placement->replicas[placement->replica_count++] = copy;
        }
    }
}

/* Of the only copy of k, were that at j. */
static double sole_gain(struct filling *filling, size_t k, size_t j)
{
    const struct placement_model *model = filling->layout.model;
    load_object(filling, k);
    for (size_t i = 0; i < model->surrogate_count; i++)
        filling->nearest[i] = (float)placement_model_origin_rtt(model, i, k);
    return gain_at(filling, j, placement_model_transfer(model, k));
}

/*
 * Replicas shut out an object that needs most of the cache. Nobody here knows which of the caches
 * that were asked for it has it, so each is credited with an equal part of its gain. A surrogate is
 * barred from replicas if they gain less than that.
 */
static bool bar_stores(struct filling *filling)
{
    const struct placement_model *model = filling->layout.model;
    const struct placement_holders *requested = &filling->costing->requested;
    bool has_barred = false;
    for (size_t k = 0; k < model->object_count; k++) {
        double rivals = (double)(requested->start[k + 1] - requested->start[k]);
        for (size_t entry = requested->start[k]; entry < requested->start[k + 1]; entry++) {
            size_t j = requested->surrogates[entry];
            struct store *store = &filling->stores[j];
            int64_t spare =
                placement_total_capacity(model->problem, j) - placement_model_size(model, k);
            if (spare >= 0 && spare < store->pushed_bytes &&
                sole_gain(filling, k, j) / rivals > store->pushed_gain)
                has_barred = store->is_barred = true;
        }
    }
    return has_barred;
}

/* ---- Before and after ---- */

static void list_options(struct filling *filling)
{
    const struct placement_holders *proposed = &filling->proposed;
    const struct placement_costing *costing = filling->costing;
    const struct placement_holders *requested = &costing->requested;
    size_t count = 0;
    for (size_t k = 0; k < costing->model.object_count; k++) {
        filling->start[k] = count;
        for (size_t entry = requested->start[k]; entry < requested->start[k + 1]; entry++)
            filling->options[count++] =
                (struct option){INFINITY, requested->surrogates[entry], ROUTE_CACHE};
        for (size_t entry = proposed->start[k]; entry < proposed->start[k + 1]; entry++) {
            struct option option = {INFINITY, proposed->surrogates[entry],
                                    route_of(costing, k, proposed->surrogates[entry])};
            if (option.route != ROUTE_CACHE)
                filling->options[count++] = option;
        }
        filling->end[k] = count;
    }
}

static bool allocate_rows(struct filling *filling, size_t proposed_count, struct error *error)
{
    const struct placement_model *model = &filling->costing->model;
    size_t objects = model->object_count, count = model->surrogate_count;
    size_t options = filling->costing->requested.start[objects] + proposed_count;
    filling->stride = roundup(count, LANES);
    filling->options = placement_allocate(options, 1, sizeof *filling->options, error);
    filling->start = placement_allocate(objects, 1, sizeof *filling->start, error);
    filling->end = placement_allocate(objects, 1, sizeof *filling->end, error);
    filling->rtt_to = placement_allocate(count, filling->stride, sizeof(float), error);
    filling->weights = placement_allocate(filling->stride, 1, sizeof(float), error);
    filling->nearest = placement_allocate(filling->stride, 1, sizeof(float), error);
    filling->requests = placement_allocate(count, 1, sizeof(double), error);
    filling->stores = placement_allocate(count, 1, sizeof *filling->stores, error);
    return filling->stores && filling->options && filling->start && filling->end &&
           filling->rtt_to && filling->weights && filling->nearest && filling->requests &&
           placement_heap_start(&filling->heap, objects, error);
}

/* Call end_filling whether or not it succeeds. */
static bool start_filling(struct filling *filling, const struct placement_costing *costing,
                          const struct placement_replica *replicas, size_t replica_count,
                          struct error *error)
{
    const struct placement_problem *problem = &costing->problem;
    *filling = (struct filling){.costing = costing};
    bool started =
        allocate_rows(filling, replica_count, error) &&
        placement_layout_start(&filling->layout, &costing->model, error) &&
        placement_holders_build(&filling->proposed, problem, replicas, replica_count, error);
    if (started)
        list_options(filling);
    size_t count = problem->surrogate_count;
    for (size_t j = 0; started && j < count; j++) {
        filling->layout.room[j] += placement_total_capacity(problem, j) - problem->capacity[j];
        for (size_t i = 0; i < count; i++)
            filling->rtt_to[j * filling->stride + i] = (float)costing->model.rtt[i * count + j];
    }
    return started;
}

static void end_filling(struct filling *filling)
{
    placement_layout_free(&filling->layout);
    placement_holders_free(&filling->proposed);
    placement_heap_free(&filling->heap);
    free(filling->stores);
    free(filling->options);
    free(filling->start);
    free(filling->end);
    free(filling->rtt_to);
    free(filling->weights);
    free(filling->nearest);
    free(filling->requests);
}

bool placement_costing_total(const struct placement_costing *costing,
                             const struct placement_replica *replicas, size_t count,
                             double *total_ms, struct error *error)
{
    struct filling filling;
    bool filled = start_filling(&filling, costing, NULL, 0, error);
    for (size_t i = 0; filled && i < count; i++) {
        size_t k = replicas[i].object, j = replicas[i].surrogate;
        if (!placement_layout_admits(&filling.layout, k, j))
            continue;
        filling.upkeep += upkeep_of(&filling.layout, k, route_of(costing, k, j));
        placement_layout_hold(&filling.layout, k, j);
    }
    filled = filled && fill(&filling, total_ms, error);
    end_filling(&filling);
    return filled;
}

/* Call end_filling whether or not it succeeds. */
static bool prune(struct filling *filling, const struct placement_costing *costing,
                  struct placement *placement, struct error *error)
{
    bool filled =
        start_filling(filling, costing, placement->replicas, placement->replica_count, error) &&
        fill(filling, &placement->total_cost_ms, error);
    if (filled)
        keep_replicas(filling, placement);
    return filled;
}

static void drop_barred(const struct filling *filling, struct placement *placement)
{
    size_t kept = 0;
    for (size_t i = 0; i < placement->replica_count; i++) {
        struct placement_replica replica = placement->replicas[i];
        if (!filling->stores[replica.surrogate].is_barred ||
            placement_holders_have(&filling->layout.model->pins, replica.object, replica.surrogate))
            placement->replicas[kept++] = replica;
    }
    placement->replica_count = kept;
}

bool placement_costing_prune(const struct placement_costing *costing, struct placement *placement,
                             struct error *error)
{
    struct filling filling;
    bool filled = prune(&filling, costing, placement, error);
    if (filled && bar_stores(&filling)) {
        drop_barred(&filling, placement);
        end_filling(&filling);
        filled = prune(&filling, costing, placement, error);
    }
    end_filling(&filling);
    return filled;
}

bool placement_total_cost(const struct placement_problem *problem,
                          const struct placement_replica *replicas, size_t replica_count,
                          double *total_cost_ms, struct error *error)
{
    struct placement_costing costing;
    bool costed = placement_costing_start(&costing, problem, error) &&
                  placement_check_replicas(problem, "the layout", replicas, replica_count, error) &&
                  placement_costing_total(&costing, replicas, replica_count, total_cost_ms, error);
    placement_costing_free(&costing);
    return costed;
}
