/* surrogatectl plan: a placement for each algorithm and capacity that is named. */
#include "controller/ctl/offline/plan_verb.h"

#include <stdlib.h>

#include "controller/ctl/display.h"
#include "controller/ctl/offline/plan_report.h"
#include "controller/ctl/offline/progress.h"

struct study {
    struct plan_input input;
    struct progress progress;
    bool lists_objects;
    json_t *results;
};

/* Raises `*bound_ms` to the bound that the algorithm found on its way, if it found one. */
static bool run(struct study *study, const char *algorithm, const char *capacity, double *bound_ms,
                struct error *error)
{
    const struct plan_input *input = &study->input;
    progress_name_run(&study->progress, algorithm, json_array_size(study->results),
                      input->algorithms.count * input->capacities.count);
    struct placement_problem problem = input->problem;
    problem.skip_bound = true;
    struct placement placement;
    if (!placement_run(algorithm, &problem, &placement, error))
        return false;
    *bound_ms = placement.bound_ms > *bound_ms ? placement.bound_ms : *bound_ms;
    struct placement_figures figures;
    bool fine =
        placement_evaluate(&problem, placement.replicas, placement.replica_count, &figures, error);
    if (fine) {
        json_t *result = plan_report_figures(input, algorithm, capacity, &placement, &figures);
        if (study->lists_objects)
            json_object_set_new(result, "placement", plan_report_placement(input, &placement));
        json_array_append_new(study->results, result);
    }
    placement_free(&placement);
    return fine;
}

/* The bound and the cooperation test depend on the capacities, and not on the algorithm. */
static bool run_capacity(struct study *study, size_t index, struct error *error)
{
    struct plan_input *input = &study->input;
    plan_input_choose_capacity(input, index);
    size_t first = json_array_size(study->results);
    double bound_ms = 0;
    for (size_t i = 0; i < input->algorithms.count; i++)
        if (!run(study, input->algorithms.items[i], input->capacities.items[index], &bound_ms,
                 error))
            return false;
    struct placement_pair *pairs = NULL;
    size_t pair_count = 0;
    if ((bound_ms <= 0 && !placement_bound(&input->problem, &bound_ms, error)) ||
        !placement_cooperation(&input->problem, &pairs, &pair_count, error))
        return false;
    json_t *cooperation = plan_report_cooperation(input, pairs, pair_count);
    free(pairs);
    for (size_t i = first; i < json_array_size(study->results); i++) {
        json_t *result = json_array_get(study->results, i);
        json_object_set_new(result, "bound_ms", offline_number(bound_ms));
        json_object_set(result, "cooperation", cooperation);
    }
    json_decref(cooperation);
    return true;
}

bool plan_verb(struct command *command)
{
    struct study study = {
        .lists_objects =
            command_option(command, OPTION_JSON) && !command_option(command, OPTION_SUMMARY),
        .results = json_array(),
    };
    progress_start(&study.progress);
    bool fine = plan_input_read(&study.input, command, &study.progress.observer);
    for (size_t i = 0; fine && i < study.input.capacities.count; i++)
        fine = run_capacity(&study, i, &command->error);
    progress_clear(&study.progress);
    json_t *reply =
        fine ? offline_reply(plan_report_facts(&study.input), json_incref(study.results)) : NULL;
    json_decref(study.results);
    plan_input_free(&study.input);
    return display_reply(command, reply, plan_report_show);
}
