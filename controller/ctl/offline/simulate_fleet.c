#include "controller/ctl/offline/simulate_fleet.h"

#include <sys/param.h>

#include "common/base/clock.h"
#include "common/protocol/fleet.h"
#include "controller/ctl/display.h"
#include "controller/ctl/offline/plan_input.h"
#include "controller/ctl/offline/progress.h"
#include "controller/ctl/offline/scores.h"
#include "controller/sim/fleet_simulation.h"
#include "controller/sim/simulation.h"

enum {
    USUAL_PLACEMENTS = 10,
    MOST_PLACEMENTS = 100000,
    INTERVALS_A_HALF_LIFE = 6, /* as by the controller's defaults */
    USUAL_ROUNDS = 20
};

/* The options that take lists. The last changes fastest from run to run. */
enum axis {
    CAPACITY,
    SHARE,
    ALGORITHM,
    COOPERATION,
    POLICY,
    OBJECTIVE,
    PERIOD,
    WEIGHT,
    AXIS_COUNT
};

struct study {
    struct command *command;
    struct plan_input input;
    struct trace trace;
    struct progress progress;
    struct fleet_simulation base;
    struct words axes[AXIS_COUNT];
};

/* One item of each list. NULL stands for one that this run has no use for. */
struct choice {
    size_t indices[AXIS_COUNT];
    const char *words[AXIS_COUNT];
    struct fleet_simulation setup;
};

static const char *cooperation_name(size_t index)
{
    return index == 0 ? "on" : index == 1 ? "off" : NULL;
}

static bool read_origin_bias(struct command *command, struct source_rule *rule)
{
    const char *text = command_option(command, OPTION_ORIGIN_BIAS);
    struct error reason;
    rule->has_bias = text != NULL;
    return !text || origin_bias_parse(text, &rule->bias, &reason) ||
           MISUSE(command, "--origin-bias: %s", reason.message);
}

static bool read_options(struct study *study)
{
    static const char *const charges[] = {"size", "disk", NULL};
    struct command *command = study->command;
    struct words *axes = study->axes;
    struct fleet_simulation *base = &study->base;
    size_t charge = 0;
    bool fine =
        command_require(command, OPTION_TRACE) &&
        offline_list(command, OPTION_STATIC_SHARE, "0.5", &axes[SHARE]) &&
        offline_choices(command, OPTION_ALGORITHM, PLACEMENT_AUTO, placement_algorithm_name,
                        &axes[ALGORITHM]) &&
        offline_choices(command, OPTION_COOPERATION, "on", cooperation_name, &axes[COOPERATION]) &&
        offline_choices(command, OPTION_POLICY,
                        policy_default(command_option(command, OPTION_OBJECTIVE), true),
                        policy_name, &axes[POLICY]) &&
        offline_choices(command, OPTION_OBJECTIVE, "bytes", simulation_objective_name,
                        &axes[OBJECTIVE]) &&
        offline_list(command, OPTION_RP_PERIOD, "2d", &axes[PERIOD]) &&
        offline_time(command, OPTION_PLACEMENT_INTERVAL, &base->interval) &&
        offline_time(command, OPTION_DEMAND_HALF_LIFE, &base->half_life) &&
        read_origin_bias(command, &base->source_rule) &&
        offline_list(command, OPTION_ORIGIN_WEIGHT, COST_USUAL_WEIGHT_TEXT, &axes[WEIGHT]) &&
        offline_choice(command, OPTION_CHARGE, charges, &charge);
    base->charges_disk = charge == 1;
    return fine;
}

static bool read_files(struct study *study)
{
    struct command *command = study->command;
    const struct observer *observer = &study->progress.observer;
    struct plan_input *input = &study->input;
    struct fleet_simulation *base = &study->base;
    study->trace.surrogates = &input->places.surrogates;
    if (!plan_input_read_fleet(input, command, observer) ||
        !offline_log_format(command, &study->trace) ||
        !places_read_traces(study->trace.surrogates, command, OPTION_TRACE, &study->trace,
                            observer) ||
        !plan_input_set_objects(input, command, &study->trace.inventory) ||
        !scores_read_options(command, &study->trace, &base->warm_up, &base->step))
        return false;
    trace_deal(&study->trace, input->places.surrogates.count, observer);
    for (size_t i = 0; i < input->capacities.count; i++)
        words_add(&study->axes[CAPACITY], input->capacities.items[i]);
    if (!input->problem.round_limit)
        input->problem.round_limit = USUAL_ROUNDS;
    int64_t duration = trace_duration(&study->trace);
    base->interval = base->interval ? base->interval : duration / USUAL_PLACEMENTS + 1;
    if (!base->warm_up && base->interval > duration)
        observer_note(observer, "nothing is placed, since the trace ends within one interval");
    if (!base->half_life)
        base->half_life =
            INTERVALS_A_HALF_LIFE * MIN(base->interval, INT64_MAX / INTERVALS_A_HALF_LIFE);
    return duration / base->interval <= MOST_PLACEMENTS ||
           MISUSE(command, "--placement-interval: that would be more than %d placements",
                  MOST_PLACEMENTS);
}

/* False after the last combination. */
static bool advance(const struct study *study, size_t *indices)
{
    for (size_t axis = AXIS_COUNT; axis-- > 0; indices[axis] = 0)
        if (++indices[axis] < study->axes[axis].count)
            return true;
    return false;
}

static bool resolve(const struct study *study, struct choice *choice)
{
    const char **words = choice->words;
    for (enum axis axis = 0; axis < AXIS_COUNT; axis++)
        words[axis] = study->axes[axis].items[choice->indices[axis]];
    struct fleet_simulation *setup = &choice->setup;
    *setup = study->base;
    if (!offline_parse_real(study->command, OPTION_STATIC_SHARE, words[SHARE], 0, 1,
                            &setup->static_share) ||
        !offline_parse_real(study->command, OPTION_ORIGIN_WEIGHT, words[WEIGHT], 0,
                            COST_HIGHEST_WEIGHT, &setup->origin_weight) ||
        !offline_parse_time(study->command, OPTION_RP_PERIOD, words[PERIOD],
                            &setup->policy.period) ||
        !policy_parse_objective(words[OBJECTIVE], &setup->policy.objective, &study->command->error))
        return false;
    setup->cooperates = strcmp(words[COOPERATION], "on") == 0;
    setup->policy.name = words[POLICY];
    setup->algorithm = words[ALGORITHM] = setup->static_share > 0 ? words[ALGORITHM] : NULL;
    words[OBJECTIVE] = strcmp(words[POLICY], POLICY_ADAPTIVE) == 0 ? words[OBJECTIVE] : NULL;
    words[PERIOD] = strcmp(words[POLICY], "rp") == 0 ? words[PERIOD] : NULL;
    return true;
}

static bool repeats_another(const struct choice *choice)
{
    for (enum axis axis = 0; axis < AXIS_COUNT; axis++)
        if (!choice->words[axis] && choice->indices[axis] > 0)
            return true;
    return false;
}

/* Appends a struct choice for each run. */
static bool list_choices(const struct study *study, struct buffer *choices)
{
    struct choice choice = {0};
    do {
        if (!resolve(study, &choice))
            return false;
        if (!repeats_another(&choice))
            buffer_append(choices, &choice, sizeof choice);
    } while (advance(study, choice.indices));
    return true;
}

static json_t *run(struct study *study, const struct choice *choice)
{
    const char *const *words = choice->words;
    plan_input_choose_capacity(&study->input, choice->indices[CAPACITY]);
    json_t *figures =
        fleet_simulation_run(&choice->setup, &study->progress.observer, &study->command->error);
    if (!figures)
        return NULL;
    json_t *result =
        json_pack("{ss sf ss? sb ss ss? ss? sf}", "capacity", words[CAPACITY], "static_share",
                  choice->setup.static_share, "algorithm", words[ALGORITHM], "cooperation",
                  choice->setup.cooperates, "policy", words[POLICY], "objective", words[OBJECTIVE],
                  "rp_period", words[PERIOD], "origin_weight", choice->setup.origin_weight);
    json_object_update_new(result, figures);
    return result;
}

static json_t *run_all(struct study *study)
{
    struct buffer list = {0};
    bool fine = list_choices(study, &list);
    const struct choice *choices = (struct choice *)(void *)list.data;
    size_t count = list.length / sizeof *choices;
    json_t *results = json_array();
    for (size_t i = 0; fine && i < count; i++) {
        progress_name_run(&study->progress, "fleet", i, count);
        fine = json_array_append_new(results, run(study, &choices[i])) == 0;
    }
    buffer_free(&list);
    json_t *facts = scores_describe_trace(&study->trace);
    json_object_set_new(facts, "surrogates",
                        json_integer((json_int_t)study->input.places.surrogates.count));
    json_t *reply = offline_reply(facts, results);
    if (fine)
        return reply;
    json_decref(reply);
    return NULL;
}

static void show(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column columns[] = {
        {"CAPACITY", "capacity", DISPLAY_TEXT},
        {"STATIC", "static_share", DISPLAY_COUNT},
        {"ALGORITHM", "algorithm", DISPLAY_TEXT},
        {"PEERS", "cooperation", DISPLAY_TEXT},
        {"POLICY", "policy", DISPLAY_TEXT},
        {"OBJECTIVE", "objective", DISPLAY_TEXT},
        {"PERIOD", "rp_period", DISPLAY_TEXT},
        {"MEAN", "mean_ms", DISPLAY_MILLISECONDS},
        {"HITS", "hit_ratio", DISPLAY_RATIO},
        {"BYTE HITS", "byte_hit_ratio", DISPLAY_RATIO},
        {"FROM ORIGIN", "origin_bytes", DISPLAY_SIZE},
        {"UTILITY", "utility", DISPLAY_RATIO},
        {"WEIGHT", "origin_weight", DISPLAY_COUNT},
        {0},
    };
    scores_show_trace(reply);
    json_t *rows = offline_rows(reply);
    display_table(columns, rows);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        if (json_array_size(rows) > 1 && json_object_get(row, "series"))
            printf("\nRow %zu, over time:\n", i + 1);
        scores_show_series(row);
    }
    json_decref(rows);
}

bool simulate_fleet(struct command *command)
{
    struct study study = {.command = command};
    study.base = (struct fleet_simulation){&study.trace, .problem = &study.input.problem};
    progress_start(&study.progress);
    json_t *reply = read_options(&study) && read_files(&study) ? run_all(&study) : NULL;
    progress_clear(&study.progress);
    for (enum axis axis = 0; axis < AXIS_COUNT; axis++)
        words_free(&study.axes[axis]);
    trace_free(&study.trace);
    plan_input_free(&study.input);
    return display_reply(command, reply, show);
}
