#include "controller/ctl/plan_input.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/memory.h"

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

static bool read_whole(struct command *command, enum option option, int64_t least, int64_t *number)
{
    const char *text = command_option(command, option);
    return !text || (span_to_number(span_of(text), number) && *number >= least) ||
           MISUSE(command, "--%s: \"%.80s\" is not a whole number from %d up",
                  command_option_name(option), text, (int)least);
}

static bool read_objective(struct command *command, enum placement_objective *objective)
{
    const char *text = command_option(command, OPTION_OBJECTIVE);
    *objective = text && strcmp(text, "bytes") == 0 ? PLACEMENT_BY_BYTES : PLACEMENT_BY_REQUESTS;
    return !text || *objective == PLACEMENT_BY_BYTES || strcmp(text, "requests") == 0 ||
           MISUSE(command, "--objective: \"%.80s\" is unknown; choose requests or bytes", text);
}

static bool read_options(struct plan_input *input, struct command *command)
{
    struct placement_problem *problem = &input->problem;
    if (!command_require(command, OPTION_RTT) || !command_require(command, OPTION_ORIGIN))
        return false;
    if (!command_option(command, OPTION_OBJECTS) == !command_option(command, OPTION_LOG))
        return MISUSE(command, "give either --objects FILE or --log FILE");
    int64_t seed = 0;
    int64_t rounds = 0;
    bool fine = offline_capacities(command, &input->capacity_items) &&
                offline_choices(command, OPTION_ALGORITHM, "il2p", placement_algorithm_name,
                                &input->algorithms) &&
                read_bandwidth(command, &problem->bandwidth) &&
                read_objective(command, &problem->objective) &&
                offline_time(command, OPTION_TIME_BUDGET, &problem->time_budget) &&
                read_whole(command, OPTION_SEED, 0, &seed) &&
                read_whole(command, OPTION_ROUNDS, 1, &rounds);
    problem->seed = (uint64_t)seed;
    problem->round_limit = (size_t)rounds;
    return fine;
}

/* ---- Places ---- */

/* Splits "NAME=VALUE" at the first sign. Without one, the name is empty. */
static const char *split_named(const char *item, struct span *name)
{
    const char *equals = strchr(item, '=');
    *name = span_trim((struct span){item, equals ? (size_t)(equals - item) : 0});
    return equals ? equals + 1 : item;
}

static bool find_origins(struct plan_input *input, struct command *command)
{
    const struct word_list *origins = &command->options[OPTION_ORIGIN];
    input->problem.origin_count = origins->count;
    input->origin_places = memory_zeroed(origins->count, sizeof *input->origin_places);
    for (size_t i = 0; i < origins->count; i++) {
        struct span site;
        struct span earlier;
        const char *place = split_named(origins->items[i], &site);
        for (size_t k = 0; k < i; k++) {
            split_named(origins->items[k], &earlier);
            if (span_equal_nocase(site, earlier))
                return MISUSE(
                    command, "--origin: a site has one origin; for several sites write SITE=PLACE");
        }
        if (!matrix_find(&input->matrix, place, &input->origin_places[i], &command->error))
            return false;
    }
    return true;
}

static bool add_surrogate(struct plan_input *input, uint32_t place)
{
    size_t count = input->surrogates.count;
    uint32_t number =
        names_add(&input->surrogates, span_of(names_get(&input->matrix.places, place)));
    input->surrogate_places[number] = place;
    return number == count;
}

static bool take_all_but_origins(struct plan_input *input, struct command *command)
{
    for (uint32_t place = 0; place < input->matrix.places.count; place++) {
        bool is_origin = false;
        for (size_t i = 0; i < input->problem.origin_count; i++)
            is_origin = is_origin || input->origin_places[i] == place;
        if (!is_origin && matrix_is_place(&input->matrix, place))
            add_surrogate(input, place);
    }
    return input->surrogates.count ||
           MISUSE(command, "every place is an origin; name the surrogates with --surrogates");
}

static bool find_surrogates(struct plan_input *input, struct command *command)
{
    input->surrogate_places =
        memory_zeroed(input->matrix.places.count, sizeof *input->surrogate_places);
    if (!command_option(command, OPTION_SURROGATES))
        return take_all_but_origins(input, command);
    struct words names = {0};
    bool fine = offline_list(command, OPTION_SURROGATES, NULL, &names);
    for (size_t i = 0; fine && i < names.count; i++) {
        uint32_t place = 0;
        fine = matrix_find(&input->matrix, names.items[i], &place, &command->error) &&
               (add_surrogate(input, place) ||
                MISUSE(command, "--surrogates names \"%.80s\" twice", names.items[i]));
    }
    words_free(&names);
    return fine;
}

static bool find_surrogate(const struct plan_input *input, struct command *command,
                           enum option option, struct span name, uint32_t *surrogate)
{
    *surrogate = names_match(&input->surrogates, name);
    if (*surrogate != NAMES_NONE)
        return true;
    char *typed = span_copy(name);
    error_set(&command->error, "--%s: \"%.80s\" is not among the surrogates; the nearest is \"%s\"",
              command_option_name(option), typed, names_nearest(&input->surrogates, typed));
    free(typed);
    command->misused = true;
    return false;
}

/* Fills `table` with a row for each surrogate and a column for each of `places`. */
static bool look_up_rtts(struct plan_input *input, const uint32_t *places, size_t count,
                         int64_t **table, const struct observer *observer, struct error *error)
{
    *table = memory_zeroed(input->surrogates.count * count, sizeof **table);
    for (size_t i = 0; i < input->surrogates.count; i++)
        for (size_t j = 0; j < count; j++)
            if (!matrix_rtt(&input->matrix, input->surrogate_places[i], places[j],
                            &(*table)[i * count + j], observer, error))
                return false;
    return true;
}

static bool read_places(struct plan_input *input, struct command *command,
                        const struct observer *observer)
{
    struct error *error = &command->error;
    if (!matrix_read(&input->matrix, command_option(command, OPTION_RTT), observer, error) ||
        !find_origins(input, command) || !find_surrogates(input, command) ||
        !look_up_rtts(input, input->surrogate_places, input->surrogates.count, &input->rtt,
                      observer, error) ||
        !look_up_rtts(input, input->origin_places, input->problem.origin_count, &input->origin_rtt,
                      observer, error))
        return false;
    matrix_note_estimates(&input->matrix, observer);
    input->problem.surrogate_count = input->surrogates.count;
    input->problem.rtt = input->rtt;
    input->problem.origin_rtt = input->origin_rtt;
    return true;
}

/* ---- Capacities ---- */

static bool assign_capacities(struct plan_input *input, struct command *command)
{
    size_t count = input->surrogates.count;
    input->problem.capacity = input->capacity = memory_zeroed(count, sizeof *input->capacity);
    input->own_capacities = memory_zeroed(count, sizeof *input->own_capacities);
    for (size_t i = 0; i < input->capacity_items.count; i++) {
        const char *item = input->capacity_items.items[i];
        struct span name;
        uint32_t surrogate = 0;
        if (split_named(item, &name) == item)
            words_add(&input->capacities, item);
        else if (!find_surrogate(input, command, OPTION_CAPACITY, name, &surrogate))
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
                names_get(&input->surrogates, i));
    words_add(&input->capacities, "");
    return true;
}

void plan_input_choose_capacity(struct plan_input *input, size_t index)
{
    for (size_t i = 0; i < input->surrogates.count; i++) {
        const char *item =
            input->own_capacities[i] ? input->own_capacities[i] : input->capacities.items[index];
        input->capacity[i] = offline_capacity(item, input->demand.inventory.bytes);
    }
}

/* ---- Objects ---- */

static bool read_log(struct plan_input *input, struct command *command, const char *item,
                     struct trace *trace, const struct observer *observer)
{
    struct span name;
    const char *path = split_named(item, &name);
    uint32_t surrogate = NAMES_NONE;
    /* A file's own name may have the sign, as in logs/day=1/access.log. */
    if (!name.length || memchr(name.data, '/', name.length) || access(item, F_OK) == 0)
        path = item;
    else if (!find_surrogate(input, command, OPTION_LOG, name, &surrogate))
        return false;
    return trace_read(trace, path, surrogate, observer, &command->error);
}

static bool read_demand(struct plan_input *input, struct command *command,
                        const struct observer *observer)
{
    const char *path = command_option(command, OPTION_OBJECTS);
    if (path)
        return demand_read(&input->demand, path, &input->surrogates, observer, &command->error);
    const struct word_list *logs = &command->options[OPTION_LOG];
    struct trace trace = {0};
    bool fine = true;
    for (size_t i = 0; fine && i < logs->count; i++)
        fine = read_log(input, command, logs->items[i], &trace, observer);
    fine = fine && trace_finish(&trace, observer, &command->error);
    if (fine)
        demand_count(&input->demand, &trace);
    trace_free(&trace);
    return fine;
}

/* `origins` is by site, and starts as NAMES_NONE. */
static bool assign_origins(const struct names *sites, struct command *command, uint32_t *origins)
{
    const struct word_list *items = &command->options[OPTION_ORIGIN];
    uint32_t fallback = NAMES_NONE;
    for (uint32_t i = 0; i < items->count; i++) {
        struct span name;
        split_named(items->items[i], &name);
        uint32_t site = names_match(sites, name);
        if (name.length && site == NAMES_NONE)
            return MISUSE(command, "--origin: no object is of the site \"%.*s\"", SPAN_ARGS(name));
        *(name.length ? &origins[site] : &fallback) = i;
    }
    for (size_t site = 0; site < sites->count; site++) {
        origins[site] = origins[site] == NAMES_NONE ? fallback : origins[site];
        if (origins[site] == NAMES_NONE)
            return MISUSE(command,
                          "the site \"%.80s\" has no origin; add --origin SITE=PLACE, or --origin "
                          "PLACE for all others",
                          names_get(sites, site));
    }
    return true;
}

static bool describe_objects(struct plan_input *input, struct command *command)
{
    const struct inventory *inventory = &input->demand.inventory;
    uint32_t *origins = memory_zeroed(inventory->sites.count, sizeof *origins);
    for (size_t site = 0; site < inventory->sites.count; site++)
        origins[site] = NAMES_NONE;
    bool fine = assign_origins(&inventory->sites, command, origins);
    struct placement_problem *problem = &input->problem;
    problem->object_count = inventory->names.count;
    problem->objects = input->objects =
        memory_zeroed(problem->object_count, sizeof *input->objects);
    for (size_t k = 0; k < problem->object_count; k++)
        input->objects[k] = (struct placement_object){inventory->objects[k].size,
                                                      origins[inventory->objects[k].site]};
    problem->spread_requests = input->demand.spread;
    problem->demand = input->demand.pairs;
    problem->demand_count = input->demand.pair_count;
    free(origins);
    return fine;
}

bool plan_input_read(struct plan_input *input, struct command *command,
                     const struct observer *observer)
{
    input->problem.progress = observer->progress;
    input->problem.progress_context = observer->context;
    return read_options(input, command) && read_places(input, command, observer) &&
           assign_capacities(input, command) && read_demand(input, command, observer) &&
           describe_objects(input, command);
}

void plan_input_free(struct plan_input *input)
{
    words_free(&input->algorithms);
    words_free(&input->capacities);
    words_free(&input->capacity_items);
    names_free(&input->surrogates);
    demand_free(&input->demand);
    matrix_free(&input->matrix);
    free(input->own_capacities);
    free(input->surrogate_places);
    free(input->origin_places);
    free(input->capacity);
    free(input->rtt);
    free(input->origin_rtt);
    free(input->objects);
}
