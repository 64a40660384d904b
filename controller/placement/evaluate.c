/* The figures of any layout. It goes object by object, and needs no table of all pairs. */
#include <math.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/protocol/utility.h"
#include "controller/placement/check.h"
#include "controller/placement/model.h"

#define ORIGIN SIZE_MAX

struct account {
    double uploaded;
    double downloaded;
    int64_t room;
};

struct evaluation {
    struct placement_model model;
    struct placement_holders holders;
    struct placement_holders current;
    struct account *accounts; /* [j] */
    double *requests;         /* [i] */

    /* Its means are sums until the end. */
    struct placement_figures figures;
};

struct source {
    size_t surrogate; /* or ORIGIN */
    int32_t rtt;
};

/* Of equally near sources a peer is preferred, as on a real miss, and of peers the lowest. */
static struct source nearest_source(const struct evaluation *evaluation, size_t i, size_t k)
{
    const struct placement_model *model = &evaluation->model;
    const struct placement_holders *holders = &evaluation->holders;
    struct source best = {ORIGIN, placement_model_origin_rtt(model, i, k)};
    for (size_t entry = holders->start[k]; entry < holders->start[k + 1]; entry++) {
        size_t j = holders->surrogates[entry];
        int32_t rtt = model->rtt[i * model->surrogate_count + j];
        if (j == i)
            return (struct source){i, 0};
        if (rtt < best.rtt || (rtt == best.rtt && j < best.surrogate))
            best = (struct source){j, rtt};
    }
    return best;
}

static void serve(struct evaluation *evaluation, size_t i, size_t k, double requests)
{
    struct placement_figures *figures = &evaluation->figures;
    struct source source = nearest_source(evaluation, i, k);
    double bytes = requests * (double)placement_model_body(&evaluation->model, k);
    evaluation->accounts[i].uploaded += bytes;
    if (source.surrogate == i) {
        figures->local_hit_ratio += requests;
        return;
    }
    double latency = source.rtt + placement_model_transfer(&evaluation->model, k);
    figures->request_cost_ms += requests * latency / MILLISECOND;
    figures->byte_cost_ms += bytes * latency / MILLISECOND;
    evaluation->accounts[i].downloaded += bytes;
    if (source.surrogate == ORIGIN)
        figures->origin_bytes += bytes;
    else
        evaluation->accounts[source.surrogate].uploaded += bytes;
}

static int64_t saturating_sum(int64_t total, int64_t size)
{
    return size > INT64_MAX - total ? INT64_MAX : total + size;
}

static void store(struct evaluation *evaluation, size_t k)
{
    struct placement_figures *figures = &evaluation->figures;
    const struct placement_holders *holders = &evaluation->holders;
    const struct placement_holders *pins = &evaluation->model.pins;
    int64_t size = placement_model_size(&evaluation->model, k);
    for (size_t entry = holders->start[k]; entry < holders->start[k + 1]; entry++) {
        size_t j = holders->surrogates[entry];
        figures->stored_bytes = saturating_sum(figures->stored_bytes, size);
        if (!placement_holders_have(&evaluation->current, k, j))
            figures->moved_bytes = saturating_sum(figures->moved_bytes, size);
        if (size > evaluation->accounts[j].room)
            figures->feasible = false;
        else
            evaluation->accounts[j].room -= size;
    }
    for (size_t entry = pins->start[k]; entry < pins->start[k + 1]; entry++)
        if (!placement_holders_have(holders, k, pins->surrogates[entry]))
            figures->feasible = false;
}

/* Eq. 3 of the utility paper. Predicted bytes are not whole, and only their ratio counts. */
static double mean_utility(const struct evaluation *evaluation)
{
    double sum = 0;
    size_t active = 0;
    for (size_t j = 0; j < evaluation->model.surrogate_count; j++) {
        const struct account *account = &evaluation->accounts[j];
        if (account->uploaded == 0)
            continue;
        double downloaded = 0x1p52 * (account->downloaded / account->uploaded);
        sum += utility_of(INT64_C(1) << 52, (int64_t)downloaded);
        active++;
    }
    return active ? sum / (double)active : NAN;
}

static double mean_of(double sum, double weight)
{
    return weight > 0 ? sum / weight : 0;
}

static bool add_up(struct evaluation *evaluation, struct error *error)
{
    const struct placement_model *model = &evaluation->model;
    struct placement_figures *figures = &evaluation->figures;
    for (size_t j = 0; j < model->surrogate_count; j++)
        evaluation->accounts[j].room = model->problem->capacity[j];
    for (size_t k = 0; k < model->object_count; k++) {
        if (!placement_model_proceed(model, error))
            return false;
        store(evaluation, k);
        placement_model_requests(model, k, evaluation->requests);
        for (size_t i = 0; i < model->surrogate_count; i++)
            if (evaluation->requests[i] > 0)
                serve(evaluation, i, k, evaluation->requests[i]);
    }
    figures->request_cost_ms = mean_of(figures->request_cost_ms, model->total_requests);
    figures->byte_cost_ms = mean_of(figures->byte_cost_ms, model->total_bytes);
    figures->cost_ms = model->problem->objective == PLACEMENT_BY_REQUESTS ? figures->request_cost_ms
                                                                          : figures->byte_cost_ms;
    figures->local_hit_ratio = fmin(1, mean_of(figures->local_hit_ratio, model->total_requests));
    figures->requested_bytes = model->total_bytes;
    figures->origin_bytes = fmin(figures->origin_bytes, model->total_bytes);
    figures->utility = mean_utility(evaluation);
    return true;
}

static bool allocate_rows(struct evaluation *evaluation, struct error *error)
{
    size_t count = evaluation->model.surrogate_count;
    evaluation->accounts = placement_allocate(count, 1, sizeof *evaluation->accounts, error);
    evaluation->requests = placement_allocate(count, 1, sizeof *evaluation->requests, error);
    return evaluation->accounts && evaluation->requests;
}

bool placement_evaluate(const struct placement_problem *problem,
                        const struct placement_replica *replicas, size_t replica_count,
                        struct placement_figures *figures, struct error *error)
{
    struct evaluation evaluation = {.figures.feasible = true};
    bool evaluated =
        placement_model_build(&evaluation.model, problem, error) &&
        placement_check_replicas(problem, "the layout", replicas, replica_count, error) &&
        placement_holders_build(&evaluation.holders, problem, replicas, replica_count, error) &&
        placement_holders_build(&evaluation.current, problem, problem->current,
                                problem->current_count, error) &&
        allocate_rows(&evaluation, error) && add_up(&evaluation, error);
    *figures = evaluated ? evaluation.figures : (struct placement_figures){0};
    placement_model_free(&evaluation.model);
    placement_holders_free(&evaluation.holders);
    placement_holders_free(&evaluation.current);
    free(evaluation.accounts);
    free(evaluation.requests);
    return evaluated;
}
