#include "controller/placement/check.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

/* Keeps requests x size x latency, and every sum of requests, far from a double's limit. */
#define MAX_REQUESTS 1e18

static bool check_rtt(int64_t rtt, size_t i, const char *target, size_t index, struct error *error)
{
    if (rtt >= 0 && rtt <= PLACEMENT_MAX_RTT)
        return true;
    return FAIL(error,
                "the RTT from surrogate %zu to %s %zu is %" PRId64
                " microseconds; it must be from 0 to %" PRId64,
                i, target, index, rtt, PLACEMENT_MAX_RTT);
}

static bool check_surrogate(const struct placement_problem *problem, size_t i, struct error *error)
{
    if (problem->capacity[i] < 0)
        return FAIL(error, "surrogate %zu has a negative capacity", i);
    if (problem->total_capacity && problem->total_capacity[i] < problem->capacity[i])
        return FAIL(error, "surrogate %zu has a total capacity below its static one", i);
    for (size_t j = 0; j < problem->surrogate_count; j++) {
        int64_t rtt = problem->rtt[i * problem->surrogate_count + j];
        if (i != j && !check_rtt(rtt, i, "surrogate", j, error))
            return false;
    }
    for (size_t origin = 0; origin < problem->origin_count; origin++) {
        int64_t rtt = problem->origin_rtt[i * problem->origin_count + origin];
        if (!check_rtt(rtt, i, "origin", origin, error))
            return false;
    }
    return true;
}

static bool check_requests(double requests, size_t k, struct error *error)
{
    if (requests >= 0 && requests <= MAX_REQUESTS)
        return true;
    return FAIL(error, "object %zu has %g requests; it must have from 0 to %g", k, requests,
                MAX_REQUESTS);
}

static bool check_object(const struct placement_problem *problem, size_t k, struct error *error)
{
    const struct placement_object *object = &problem->objects[k];
    if (object->size < object->overhead)
        return FAIL(error, "object %zu has a negative size", k);
    if (object->origin >= problem->origin_count)
        return FAIL(error, "object %zu names origin %" PRIu32 ", which does not exist", k,
                    object->origin);
    return !problem->spread_requests || check_requests(problem->spread_requests[k], k, error);
}

static bool check_demand(const struct placement_problem *problem,
                         const struct placement_demand *demand, struct error *error)
{
    if (demand->object >= problem->object_count)
        return FAIL(error, "the demand names object %" PRIu32 ", which does not exist",
                    demand->object);
    if (demand->surrogate >= problem->surrogate_count)
        return FAIL(error, "the demand names surrogate %" PRIu32 ", which does not exist",
                    demand->surrogate);
    return check_requests(demand->requests, demand->object, error);
}

bool placement_check_replicas(const struct placement_problem *problem, const char *subject,
                              const struct placement_replica *replicas, size_t count,
                              struct error *error)
{
    for (size_t entry = 0; entry < count; entry++) {
        if (replicas[entry].object >= problem->object_count)
            return FAIL(error, "%s names object %" PRIu32 ", which does not exist", subject,
                        replicas[entry].object);
        if (replicas[entry].surrogate >= problem->surrogate_count)
            return FAIL(error, "%s names surrogate %" PRIu32 ", which does not exist", subject,
                        replicas[entry].surrogate);
    }
    return true;
}

bool placement_check_problem(const struct placement_problem *problem, struct error *error)
{
    if (problem->surrogate_count == 0)
        return FAIL(error, "there is no surrogate to place objects on");
    if (problem->surrogate_count >= UINT32_MAX || problem->object_count >= UINT32_MAX)
        return FAIL(error, "there must be fewer than %" PRIu32 " surrogates and objects",
                    UINT32_MAX);
    if (!isfinite(problem->bandwidth) || problem->bandwidth < 1)
        return FAIL(error, "the bandwidth is %g bit/s; it must be finite and at least 1",
                    problem->bandwidth);
    if (problem->time_budget < 0)
        return FAIL(error, "the time budget is negative");
    for (size_t i = 0; i < problem->surrogate_count; i++)
        if (!check_surrogate(problem, i, error))
            return false;
    for (size_t k = 0; k < problem->object_count; k++)
        if (!check_object(problem, k, error))
            return false;
    for (size_t entry = 0; entry < problem->demand_count; entry++)
        if (!check_demand(problem, &problem->demand[entry], error))
            return false;
    return placement_check_replicas(problem, "a pin", problem->pins, problem->pin_count, error) &&
           placement_check_replicas(problem, "the current layout", problem->current,
                                    problem->current_count, error);
}

void *placement_allocate(size_t rows, size_t columns, size_t cell_size, struct error *error)
{
    size_t cells = 0;
    void *table = NULL;
    if (!__builtin_mul_overflow(rows, columns, &cells))
        table = calloc(cells ? cells : 1, cell_size);
    if (!table)
        error_set(error, "out of memory for a table of %.0f MiB; place fewer objects",
                  (double)rows * (double)columns * (double)cell_size / 0x1p20);
    return table;
}
