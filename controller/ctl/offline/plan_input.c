#include "controller/ctl/offline/plan_input.h"

#include <stdlib.h>

#include "common/base/memory.h"

/* ---- Options that need no file ---- */

static bool read_bandwidth(struct command *command, double *bandwidth)
{
    /* "MB" and "Mb" are left out, since people mean either bytes or bits by both. */
    static const char *const units[] = {"bit", "bit/s", "bps"};
    static const char prefixes[] = "kmgt";
    const char *text = command_option(command, OPTION_BANDWIDTH);
    text = text ? text : "100Mbit";
    char *end = NULL;
    *bandwidth = strtod(text, &end);
    struct span unit = span_trim(span_of(end));
    const char *prefix = unit.length ? strchr(prefixes, ascii_lower(*unit.data)) : NULL;
    for (const char *step = prefixes; prefix && step <= prefix; step++)
        *bandwidth *= 1000;
    unit = span_skip(unit, prefix != NULL);
    for (size_t i = 0; i < COUNT_OF(units); i++)
        if (span_equal_nocase(unit, span_of(units[i])) && *unit.data == 'b' && *bandwidth >= 1 &&
            *bandwidth <= 1e18)
            return true;
    return MISUSE(command,
                  "--bandwidth: \"%.80s\" is not a bandwidth; write it like 100Mbit or 2.5Gbit",
                  text);
}

static bool read_objective(struct command *command, enum placement_objective *objective)
{
    static const char *const names[] = {
        [PLACEMENT_BY_REQUESTS] = "requests", [PLACEMENT_BY_BYTES] = "bytes", NULL};
    size_t index = PLACEMENT_BY_REQUESTS;
    bool fine = offline_choice(command, OPTION_OBJECTIVE, names, &index);
    *objective = (enum placement_objective)index;
    return fine;
}

static bool read_options(struct plan_input *input, struct command *command)
{
    struct placement_problem *problem = &input->problem;
    int64_t seed = 0;
    int64_t rounds = 0;
    bool fine = offline_capacities(command, &input->capacity_items) &&
                read_bandwidth(command, &problem->bandwidth) &&
                offline_time(command, OPTION_TIME_BUDGET, &problem->time_budget) &&
                offline_whole(command, OPTION_SEED, 0, INT64_MAX, &seed) &&
                offline_whole(command, OPTION_ROUNDS, 1, INT64_MAX, &rounds);
    problem->seed = (uint64_t)seed;
    problem->round_limit = (size_t)rounds;
    return fine;
}

/* ---- Capacities ---- */

static bool assign_capacities(struct plan_input *input, struct command *command)
{
    size_t count = input->places.surrogates.count;
    input->problem.capacity = input->capacity = memory_zeroed(count, sizeof *input->capacity);
    input->own_capacities = memory_zeroed(count, sizeof *input->own_capacities);
    for (size_t i = 0; i < input->capacity_items.count; i++) {
        const char *item = input->capacity_items.items[i];
        struct span name;
        uint32_t surrogate = 0;
        if (offline_split_named(item, &name) == item)
            words_add(&input->capacities, item);
        else if (!places_find(&input->places.surrogates, command, OPTION_CAPACITY, name,
                              &surrogate))
            return false;
        else if (input->own_capacities[surrogate])
            return MISUSE(command, "--capacity names \"%.*s\" twice", SPAN_ARGS(name));
        else
            input->own_capacities[surrogate] = item;
    }
    if (input->capacities.count)
        return true;
    for (size_t i = 0; i < count; i++)
        if (!input->own_capacities[i])
            return MISUSE(
                command,
                "--capacity has nothing for \"%s\"; name it, or add a capacity without a name",
                names_get(&input->places.surrogates, i));
    words_add(&input->capacities, "");
    return true;
}

void plan_input_choose_capacity(struct plan_input *input, size_t index)
{
    for (size_t i = 0; i < input->places.surrogates.count; i++) {
        const char *item =
            input->own_capacities[i] ? input->own_capacities[i] : input->capacities.items[index];
        input->capacity[i] = offline_capacity(item, input->inventory->bytes);
    }
}

/* ---- Objects ---- */

static bool read_demand(struct plan_input *input, struct command *command,
                        const struct observer *observer)
{
    const char *path = command_option(command, OPTION_OBJECTS);
    if (path)
        return offline_refuse(command, OPTION_LIST(OPTION_LOG_FORMAT), "with --log") &&
               demand_read(&input->demand, path, &input->places.surrogates, observer,
                           &command->error);
    struct trace trace = {0};
    bool fine =
        offline_log_format(command, &trace) &&
        places_read_traces(&input->places.surrogates, command, OPTION_LOG, &trace, observer);
    if (fine)
        demand_count(&input->demand, &trace);
    trace_free(&trace);
    return fine;
}

bool plan_input_set_objects(struct plan_input *input, struct command *command,
                            const struct inventory *inventory)
{
    input->inventory = inventory;
    uint32_t *origins = memory_zeroed(inventory->sites.count, sizeof *origins);
    bool fine = places_assign_origins(&inventory->sites, command, origins);
    struct placement_problem *problem = &input->problem;
    problem->object_count = inventory->names.count;
    problem->objects = input->objects =
        memory_zeroed(problem->object_count, sizeof *input->objects);
    for (size_t k = 0; k < problem->object_count; k++)
        input->objects[k] = (struct placement_object){
            .size = inventory->objects[k].size, .origin = origins[inventory->objects[k].site]};
    free(origins);
    return fine;
}

bool plan_input_read_fleet(struct plan_input *input, struct command *command,
                           const struct observer *observer)
{
    if (!read_options(input, command) || !places_read(&input->places, command, observer))
        return false;
    struct placement_problem *problem = &input->problem;
    problem->surrogate_count = input->places.surrogates.count;
    problem->rtt = input->places.rtt;
    problem->origin_count = input->places.origin_count;
    problem->origin_rtt = input->places.origin_rtt;
    problem->progress = observer->progress;
    problem->progress_context = observer->context;
    return assign_capacities(input, command);
}

bool plan_input_read(struct plan_input *input, struct command *command,
                     const struct observer *observer)
{
    struct placement_problem *problem = &input->problem;
    if (!command_require(command, OPTION_RTT) || !command_require(command, OPTION_ORIGIN))
        return false;
    if (!command_option(command, OPTION_OBJECTS) == !command_option(command, OPTION_LOG))
        return MISUSE(command, "give either --objects FILE or --log FILE");
    if (!offline_choices(command, OPTION_ALGORITHM, "il2p", placement_algorithm_name,
                         &input->algorithms) ||
        !read_objective(command, &problem->objective) ||
        !offline_origin_weight(command, &problem->origin_weight) ||
        !plan_input_read_fleet(input, command, observer) || !read_demand(input, command, observer))
        return false;
    problem->spread_requests = input->demand.spread;
    problem->demand = input->demand.pairs;
    problem->demand_count = input->demand.pair_count;
    return plan_input_set_objects(input, command, &input->demand.inventory);
}

void plan_input_free(struct plan_input *input)
{
    words_free(&input->algorithms);
    words_free(&input->capacities);
    words_free(&input->capacity_items);
    places_free(&input->places);
    demand_free(&input->demand);
    free(input->own_capacities);
    free(input->capacity);
    free(input->objects);
}
