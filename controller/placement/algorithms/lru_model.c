#include "controller/placement/algorithms/lru_model.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define TOLERANCE 1e-9

enum {
    MAX_ITERATIONS = 100
};

/* Over the objects that pass through one cache. The slopes are derivatives by T. */
struct sums {
    double wanted_bytes;
    double cached_bytes;
    double bytes_slope;
    double saving_slope;
};

double placement_lru_miss(const struct placement_lru *cache, int64_t size, double requests)
{
    return requests == 0 || size > cache->bytes ? 1 : exp(-requests * cache->time);
}

static void sum_object(const struct placement_layout *layout, const struct placement_lru *caches,
                       size_t k, const double *requests, struct sums *sums)
{
    const int32_t *nearest = placement_layout_nearest(layout, k);
    int64_t size = placement_model_size(layout->model, k);
    double transfer = placement_model_transfer(layout->model, k);
    for (size_t j = 0; j < layout->model->surrogate_count; j++) {
        if (nearest[j] == PLACEMENT_HELD || requests[j] == 0 || size > caches[j].bytes)
            continue;
        double miss = placement_lru_miss(&caches[j], size, requests[j]);
        sums[j].wanted_bytes += (double)size;
        sums[j].cached_bytes += (double)size * (1 - miss);
        sums[j].bytes_slope += (double)size * requests[j] * miss;
        sums[j].saving_slope += requests[j] * (nearest[j] + transfer) * requests[j] * miss;
    }
}

/*
 * One step of Newton's method; true if none was needed. The cached bytes are concave in T, so a
 * step from above lands below the root, and from there the steps rise to it.
 */
static bool refine(struct placement_lru *cache, const struct sums *sums)
{
    double time = cache->time;
    if (sums->wanted_bytes <= (double)cache->bytes) {
        cache->time = INFINITY;
        cache->price = 0;
        return true;
    }
    if (sums->bytes_slope == 0) {
        cache->time = cache->price = 0;
        return time == 0;
    }
    cache->time = fmax(0, time + ((double)cache->bytes - sums->cached_bytes) / sums->bytes_slope);
    cache->price = sums->saving_slope / sums->bytes_slope;
    return fabs(cache->time - time) <= TOLERANCE * time;
}

static bool iterate(const struct placement_layout *layout, struct placement_lru *caches,
                    double *requests, struct sums *sums, struct error *error)
{
    const struct placement_model *model = layout->model;
    bool settled = false;
    for (int iteration = 0; iteration < MAX_ITERATIONS && !settled; iteration++) {
        memset(sums, 0, model->surrogate_count * sizeof *sums);
        for (size_t k = 0; k < model->object_count; k++) {
            if (!placement_model_proceed(model, error))
                return false;
            placement_model_requests(model, k, requests);
            sum_object(layout, caches, k, requests, sums);
        }
        settled = true;
        for (size_t j = 0; j < model->surrogate_count; j++)
            if (!refine(&caches[j], &sums[j]))
                settled = false;
    }
    return true;
}

bool placement_lru_solve(const struct placement_layout *layout, struct placement_lru *caches,
                         struct error *error)
{
    size_t count = layout->model->surrogate_count;
    double *requests = placement_allocate(count, 1, sizeof *requests, error);
    struct sums *sums = placement_allocate(count, 1, sizeof *sums, error);
    bool solved = requests && sums && iterate(layout, caches, requests, sums, error);
    free(requests);
    free(sums);
    return solved;
}
