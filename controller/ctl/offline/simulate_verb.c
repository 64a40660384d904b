/* surrogatectl simulate: one trace against each policy, objective and capacity that is named. */
#include "controller/ctl/offline/simulate_verb.h"

#include "common/base/clock.h"
#include "controller/ctl/display.h"
#include "controller/ctl/offline/offline.h"
#include "controller/ctl/offline/progress.h"
#include "controller/ctl/offline/scores.h"
#include "controller/ctl/offline/simulate_fleet.h"
#include "controller/sim/simulation.h"

struct study {
    struct words policies;
    struct words objectives;
    struct words capacities;
    int64_t period;
    double origin_weight;
    struct trace trace;
    struct progress progress;
};

static bool read_options(struct command *command, struct study *study)
{
    if (!command_require(command, OPTION_TRACE) || !offline_capacities(command, &study->capacities))
        return false;
    for (size_t i = 0; i < study->capacities.count; i++)
        if (strchr(study->capacities.items[i], '='))
            return MISUSE(command, "--capacity takes no names here: there is one cache");
    const char *usual = policy_default(command_option(command, OPTION_OBJECTIVE),
                                       command_option(command, OPTION_ORIGIN_WEIGHT));
    return offline_origin_weight(command, &study->origin_weight) &&
           offline_choices(command, OPTION_POLICY, usual, simulation_policy_name,
                           &study->policies) &&
           offline_choices(command, OPTION_OBJECTIVE, "bytes", simulation_objective_name,
                           &study->objectives) &&
           offline_time(command, OPTION_RP_PERIOD, &study->period) &&
           offline_log_format(command, &study->trace);
}

static bool read_traces(struct command *command, struct study *study)
{
    const struct observer *observer = &study->progress.observer;
    const struct word_list *paths = &command->options[OPTION_TRACE];
    for (size_t i = 0; i < paths->count; i++)
        if (!trace_read(&study->trace, paths->items[i], 0, observer, &command->error))
            return false;
    return trace_finish(&study->trace, observer, &command->error);
}

static bool has_objective(const char *policy)
{
    return strcmp(policy, POLICY_ADAPTIVE) == 0;
}

static size_t runs_of(const struct study *study, const char *policy)
{
    return has_objective(policy) ? study->objectives.count : 1;
}

static double mean_size(const struct trace *trace)
{
    double bytes = 0;
    for (size_t i = 0; i < trace->count; i++)
        bytes += (double)trace->inventory.objects[trace->requests[i].object].size;
    return bytes / (double)trace->count;
}

static struct appraisal appraise_alone(void *context, uint64_t key, const struct policy_node *node,
                                       int64_t size)
{
    (void)key, (void)node;
    return (struct appraisal){neighbourhood_saving(context, 0, size), POPULARITY_UNKNOWN};
}

static json_t *run(struct study *study, const char *policy, const char *objective,
                   const char *capacity)
{
    const struct trace *trace = &study->trace;
    struct neighbourhood alone =
        neighbourhood_alone(study->origin_weight, COST_ASSUMED_ORIGIN_RTT, mean_size(trace));
    struct policy_options options = {
        .name = policy,
        .period = study->period,
        .capacity = offline_capacity(capacity, trace->inventory.bytes),
        .appraiser = {appraise_alone, &alone},
    };
    policy_parse_objective(objective, &options.objective, &(struct error){0}); /* a known choice */
    struct simulation_result result = simulation_run(trace, &options, &study->progress.observer);
    return json_pack("{ss ss? ss sI sf sf sI so}", "policy", policy, "objective",
                     has_objective(policy) ? objective : NULL, "capacity", capacity,
                     "capacity_bytes", (json_int_t)options.capacity, "hit_ratio",
                     (double)result.hits / (double)trace->count, "byte_hit_ratio",
                     result.hit_bytes > 0 ? result.hit_bytes / result.requested_bytes : 0, "hits",
                     (json_int_t)result.hits, "origin_bytes",
                     offline_number(result.requested_bytes - result.hit_bytes));
}

static json_t *run_all(struct study *study)
{
    size_t count = 0;
    for (size_t p = 0; p < study->policies.count; p++)
        count += runs_of(study, study->policies.items[p]) * study->capacities.count;
    json_t *results = json_array();
    for (size_t c = 0; c < study->capacities.count; c++) {
        for (size_t p = 0; p < study->policies.count; p++) {
            const char *policy = study->policies.items[p];
            for (size_t o = 0; o < runs_of(study, policy); o++) {
                progress_name_run(&study->progress, policy, json_array_size(results), count);
                json_array_append_new(results, run(study, policy, study->objectives.items[o],
                                                   study->capacities.items[c]));
            }
        }
    }
    return offline_reply(scores_describe_trace(&study->trace), results);
}

static void show(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column columns[] = {
        {"CAPACITY", "capacity", DISPLAY_TEXT},
        {"SIZE", "capacity_bytes", DISPLAY_SIZE},
        {"POLICY", "policy", DISPLAY_TEXT},
        {"OBJECTIVE", "objective", DISPLAY_TEXT},
        {"HIT RATIO", "hit_ratio", DISPLAY_RATIO},
        {"BYTE HIT RATIO", "byte_hit_ratio", DISPLAY_RATIO},
        {"FROM ORIGIN", "origin_bytes", DISPLAY_SIZE},
        {0},
    };
    scores_show_trace(reply);
    json_t *rows = offline_rows(reply);
    display_table(columns, rows);
    json_decref(rows);
}

bool simulate_verb(struct command *command)
{
    if (command_option(command, OPTION_RTT))
        return simulate_fleet(command);
    if (!offline_refuse(command, OPTION_LIST(SIMULATE_FLEET_OPTIONS), "with --rtt"))
        return false;
    struct study study = {.period = 2 * DAY};
    progress_start(&study.progress);
    json_t *reply =
        read_options(command, &study) && read_traces(command, &study) ? run_all(&study) : NULL;
    progress_clear(&study.progress);
    trace_free(&study.trace);
    words_free(&study.policies);
    words_free(&study.objectives);
    words_free(&study.capacities);
    return display_reply(command, reply, show);
}
