#include "controller/placer/summary.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "controller/placer/present.h"

enum {
    MAX_PAIRS = 1000
};

struct summary {
    const struct snapshot *snapshot;
    const struct placement_problem *problem;
    double present_cost_ms;
    double bound_ms; /* the highest so far */
    struct placement_contest contest;
    struct error *error;
};

static bool evaluate(const struct summary *summary, const struct placement_replica *replicas,
                     size_t count, struct placement_figures *figures)
{
    *figures = (struct placement_figures){.utility = NAN};
    return summary->problem->object_count == 0 ||
           placement_evaluate(summary->problem, replicas, count, figures, summary->error);
}

static bool find_total_cost(const struct summary *summary, const struct placement *placement,
                            double *total_ms)
{
    *total_ms = placement->total_cost_ms;
    return summary->problem->object_count == 0 || placement_has_contest(&placement->contest) ||
           placement_total_cost(summary->problem, placement->replicas, placement->replica_count,
                                total_ms, summary->error);
}

/* The fields that a placement shares with a row of its comparison. */
static json_t *describe_figures(const struct summary *summary, const struct placement *placement)
{
    struct placement_figures figures;
    double total_ms;
    if (!evaluate(summary, placement->replicas, placement->replica_count, &figures) ||
        !find_total_cost(summary, placement, &total_ms))
        return NULL;
    struct difference difference = present_compare(summary->snapshot, placement);
    return json_pack(
        "{sf sf sf sf sf sf so* sI sI sI sI sI}", "total_cost_ms", total_ms, "cost_ms",
        figures.cost_ms, "gain_ms", summary->present_cost_ms - figures.cost_ms, "local_hit_ratio",
        figures.local_hit_ratio, "requested_bytes", round(figures.requested_bytes), "origin_bytes",
        round(figures.origin_bytes), "utility",
        isnan(figures.utility) ? NULL : json_real(figures.utility), "replicas",
        (json_int_t)placement->replica_count, "added_replicas", (json_int_t)difference.added,
        "added_bytes", (json_int_t)difference.added_bytes, "removed_replicas",
        (json_int_t)difference.removed, "removed_bytes", (json_int_t)difference.removed_bytes);
}

static json_t *try_algorithm(struct summary *summary, const char *algorithm)
{
    struct placement placement;
    if (!placement_run(algorithm, summary->problem, &placement, summary->error))
        return NULL;
    summary->bound_ms = fmax(summary->bound_ms, placement.bound_ms);
    if (placement_has_contest(&placement.contest))
        summary->contest = placement.contest;
    json_t *row = describe_figures(summary, &placement);
    placement_free(&placement);
    return row;
}

/* `result` has only the figures of the job's own algorithm so far. */
static bool add_comparison(struct summary *summary, const char *own, json_t *result)
{
    json_t *rows = json_array();
    const char *algorithm;
    for (size_t i = 0; (algorithm = placement_algorithm_name(i)); i++) {
        bool is_known = strcmp(algorithm, own) == 0 || summary->problem->object_count == 0;
        json_t *figures = is_known ? json_incref(result) : try_algorithm(summary, algorithm);
        if (!figures) {
            error_prefix(summary->error, "%s", algorithm);
            json_decref(rows);
            return false;
        }
        json_t *row = json_pack("{ss}", "algorithm", algorithm);
        json_object_update_new(row, figures);
        json_array_append_new(rows, row);
    }
    json_object_set_new(result, "comparison", rows);
    return true;
}

/* An interval may only have withdrawn replicas. Then no candidate is the chosen one. */
static bool add_candidates(struct summary *summary, const char *algorithm, json_t *result)
{
    struct placement_contest *contest = &summary->contest;
    if (!placement_has_contest(contest) && strcmp(algorithm, PLACEMENT_AUTO) == 0 &&
        summary->problem->object_count > 0) {
        json_t *row = try_algorithm(summary, algorithm);
        if (!row)
            return false;
        json_decref(row);
        contest->winner = NULL;
    }
    if (!placement_has_contest(contest))
        return true;
    json_t *rows = json_array();
    for (size_t i = 0; i < PLACEMENT_CONTENDERS; i++) {
        const struct placement_contender *one = &contest->contenders[i];
        json_array_append_new(rows, json_pack("{ss sf sI sb}", "algorithm", one->algorithm,
                                              "total_cost_ms", one->total_cost_ms, "replicas",
                                              (json_int_t)one->replica_count, "chosen",
                                              one->algorithm == contest->winner));
    }
    json_object_update_new(result, json_pack("{so sf}", "candidates", rows, "no_push_cost_ms",
                                             contest->no_push_cost_ms));
    return true;
}

static bool add_bound(struct summary *summary, int64_t time, json_t *result)
{
    struct placement_problem problem = *summary->problem;
    problem.time_budget = time;
    if (summary->bound_ms <= 0 && problem.object_count > 0 &&
        !placement_bound(&problem, &summary->bound_ms, summary->error))
        return false;
    /* Rounding can leave the bound a hair above a cost that meets it. */
    json_object_set_new(result, "bound_ms",
                        json_real(fmin(summary->bound_ms, field_number(result, "cost_ms"))));
    return true;
}

static int by_falling_gain(const void *first, const void *second)
{
    const struct placement_pair *a = first, *b = second;
    if (a->gain_ms != b->gain_ms)
        return a->gain_ms > b->gain_ms ? -1 : 1;
    return a->first != b->first ? (int)a->first - (int)b->first : (int)a->second - (int)b->second;
}

static bool add_cooperation(const struct summary *summary, json_t *result)
{
    struct placement_pair *pairs = NULL;
    size_t count = 0;
    if (summary->problem->object_count > 0 &&
        !placement_cooperation(summary->problem, &pairs, &count, summary->error))
        return false;
    if (count)
        qsort(pairs, count, sizeof *pairs, by_falling_gain);
    const struct member *members = summary->snapshot->topology.roster.members;
    json_t *rows = json_array();
    for (size_t i = 0; i < MIN(count, (size_t)MAX_PAIRS); i++)
        json_array_append_new(
            rows, json_pack("{s[ss] sb sf sI sI}", "surrogates", members[pairs[i].first].name,
                            members[pairs[i].second].name, "cooperate", pairs[i].gain_ms > 0,
                            "gain_ms", pairs[i].gain_ms, "slots", (json_int_t)pairs[i].slots,
                            "shared", (json_int_t)pairs[i].shared));
    json_object_set_new(result, "cooperation", rows);
    free(pairs);
    return true;
}

/* The interval's result may be an earlier layout, which comes without its shares. */
static json_t *describe_shares(const struct snapshot *snapshot, const struct placement *placement,
                               bool has_shares)
{
    const struct topology *topology = &snapshot->topology;
    struct share {
        json_int_t objects;
        json_int_t bytes;
        int64_t charged;
    } *shares = memory_zeroed(topology->roster.count, sizeof *shares);
    for (size_t i = 0; i < placement->replica_count; i++) {
        struct placement_replica replica = placement->replicas[i];
        shares[replica.surrogate].objects++;
        shares[replica.surrogate].bytes += snapshot->names[replica.object].size;
        shares[replica.surrogate].charged += snapshot->objects[replica.object].size;
    }
    json_t *rows = json_array();
    for (size_t i = 0; i < topology->roster.count; i++) {
        double share = (double)shares[i].charged / fmax((double)topology->total_capacity[i], 1);
        json_array_append_new(
            rows, json_pack("{ss sI sI sI so*}", "name", topology->roster.members[i].name,
                            "objects", shares[i].objects, "bytes", shares[i].bytes,
                            "static_capacity", (json_int_t)topology->capacity[i], "static_share",
                            has_shares ? json_real(share) : NULL));
    }
    free(shares);
    return rows;
}

json_t *summary_make(const struct placement_job *job, const struct snapshot *snapshot,
                     const struct placement *placement, int64_t bound_time, struct error *error)
{
    const struct placement_problem *problem = &snapshot->problem;
    struct summary summary = {snapshot, problem, .bound_ms = placement->bound_ms,
                              .contest = placement->contest, .error = error};
    struct placement_figures present;
    if (!evaluate(&summary, problem->current, problem->current_count, &present))
        return NULL;
    summary.present_cost_ms = present.cost_ms;
    json_t *result = describe_figures(&summary, placement);
    if (!result || (job->compare && !add_comparison(&summary, job->algorithm, result)) ||
        !add_candidates(&summary, job->algorithm, result) ||
        !add_bound(&summary, bound_time, result) || !add_cooperation(&summary, result)) {
        json_decref(result);
        return NULL;
    }
    json_t *shares = describe_shares(snapshot, placement, placement_chooses_share(job->algorithm));
    json_object_update_new(result, json_pack("{sI sf sf sf sI sO so}", "present_placement",
                                             (json_int_t)snapshot->present_placement,
                                             "origin_weight", problem->origin_weight,
                                             "present_cost_ms", present.cost_ms, "bandwidth_bps",
                                             snapshot->topology.bandwidth, "catalogue_objects",
                                             (json_int_t)problem->object_count, "warnings",
                                             snapshot->topology.warnings, "surrogates", shares));
    return result;
}
