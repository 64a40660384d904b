#include "controller/ctl/offline/plan_report.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "controller/ctl/display.h"

static json_t *describe_surrogates(const struct plan_input *input,
                                   const struct placement *placement)
{
    struct load {
        json_int_t objects;
        json_int_t bytes;
    } *loads = memory_zeroed(input->places.surrogates.count, sizeof *loads);
    for (size_t i = 0; i < placement->replica_count; i++) {
        struct placement_replica replica = placement->replicas[i];
        loads[replica.surrogate].objects++;
        loads[replica.surrogate].bytes += input->objects[replica.object].size;
    }
    json_t *list = json_array();
    for (size_t i = 0; i < input->places.surrogates.count; i++)
        json_array_append_new(
            list,
            json_pack("{ss sI sI sI so*}", "name", names_get(&input->places.surrogates, i),
                      "capacity_bytes", (json_int_t)input->capacity[i], "stored_bytes",
                      loads[i].bytes, "objects", loads[i].objects, "static_share",
                      placement->static_shares ? json_real(placement->static_shares[i]) : NULL));
    free(loads);
    return list;
}

json_t *plan_report_figures(const struct plan_input *input, const char *algorithm,
                            const char *capacity, const struct placement *placement,
                            const struct placement_figures *figures)
{
    const struct {
        const char *name;
        double value;
    } numbers[] = {
        {"cost_ms", figures->cost_ms},
        {"bound_ms", NAN},
        {"request_cost_ms", figures->request_cost_ms},
        {"byte_cost_ms", figures->byte_cost_ms},
        {"local_hit_ratio", figures->local_hit_ratio},
        {"requested_bytes", round(figures->requested_bytes)},
        {"origin_bytes", round(figures->origin_bytes)},
        {"utility", figures->utility},
        {"stored_bytes", (double)figures->stored_bytes},
        {"replicas", (double)placement->replica_count},
    };
    json_t *result =
        json_pack("{ss ss?}", "algorithm", algorithm, "capacity", *capacity ? capacity : NULL);
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        json_object_set_new(result, numbers[i].name, offline_number(numbers[i].value));
    json_object_set_new(result, "surrogates", describe_surrogates(input, placement));
    return result;
}

/* An object's replicas share one string, since there may be millions of them. */
json_t *plan_report_placement(const struct plan_input *input, const struct placement *placement)
{
    const struct inventory *inventory = &input->demand.inventory;
    json_t *lists = json_object();
    for (size_t i = 0; i < input->places.surrogates.count; i++)
        json_object_set_new(lists, names_get(&input->places.surrogates, i), json_array());
    struct label {
        json_t *text;
    } *labels = memory_zeroed(inventory->names.count, sizeof *labels);
    for (size_t i = 0; i < placement->replica_count; i++) {
        struct placement_replica replica = placement->replicas[i];
        json_t **text = &labels[replica.object].text;
        *text =
            *text ? json_incref(*text) : json_string(inventory_label(inventory, replica.object));
        json_array_append_new(
            json_object_get(lists, names_get(&input->places.surrogates, replica.surrogate)), *text);
    }
    free(labels);
    return lists;
}

json_t *plan_report_cooperation(const struct plan_input *input, const struct placement_pair *pairs,
                                size_t count)
{
    json_t *list = json_array();
    for (const struct placement_pair *pair = pairs; pair < pairs + count; pair++)
        json_array_append_new(
            list, json_pack("{ss ss sb sI sI so}", "first",
                            names_get(&input->places.surrogates, pair->first), "second",
                            names_get(&input->places.surrogates, pair->second), "cooperate",
                            pair->gain_ms > 0, "slots", (json_int_t)pair->slots, "shared",
                            (json_int_t)pair->shared, "gain_ms", offline_number(pair->gain_ms)));
    return list;
}

json_t *plan_report_facts(const struct plan_input *input)
{
    const struct demand *demand = &input->demand;
    return json_pack("{so sI sI sI ss}", "requests", offline_number(demand->requests), "objects",
                     (json_int_t)demand->inventory.names.count, "distinct_bytes",
                     (json_int_t)demand->inventory.bytes, "skipped_lines",
                     (json_int_t)demand->skipped_lines, "objective",
                     input->problem.objective == PLACEMENT_BY_BYTES ? "bytes" : "requests");
}

/* ---- Tables ---- */

static double number_at(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

/* Adds the fields that only a table has. */
static void annotate_result(json_t *result)
{
    const json_t *pairs = json_object_get(result, "cooperation");
    size_t willing = 0;
    for (size_t i = 0; i < json_array_size(pairs); i++)
        willing += json_is_true(json_object_get(json_array_get(pairs, i), "cooperate"));
    json_object_set_new(result, "pairs",
                        json_sprintf("%zu of %zu", willing, json_array_size(pairs)));
    json_object_set_new(
        result, "over_bound",
        offline_number(number_at(result, "cost_ms") / number_at(result, "bound_ms")));
}

static void annotate_surrogate(json_t *surrogate, const json_t *pairs)
{
    const json_t *name = json_object_get(surrogate, "name");
    for (size_t i = 0; i < json_array_size(pairs); i++) {
        const json_t *pair = json_array_get(pairs, i);
        json_t *first = json_object_get(pair, "first");
        json_t *second = json_object_get(pair, "second");
        if (number_at(pair, "gain_ms") <= number_at(surrogate, "gain_ms") ||
            !(json_equal(first, name) || json_equal(second, name)))
            continue;
        json_object_set(surrogate, "partner", json_equal(first, name) ? second : first);
        json_object_set(surrogate, "gain_ms", json_object_get(pair, "gain_ms"));
    }
}

static void show_surrogates(const json_t *result)
{
    struct display_column columns[] = {
        {"SURROGATE", "name", DISPLAY_TEXT},
        {"CAPACITY", "capacity_bytes", DISPLAY_SIZE},
        {"STORED", "stored_bytes", DISPLAY_SIZE},
        {"OBJECTS", "objects", DISPLAY_COUNT},
        {"BEST PARTNER", "partner", DISPLAY_TEXT},
        {"GAIN", "gain_ms", DISPLAY_MILLISECONDS},
        {"STATIC SHARE", "static_share", DISPLAY_RATIO},
        {0},
    };
    json_t *surrogates = json_object_get(result, "surrogates");
    if (!json_object_get(json_array_get(surrogates, 0), "static_share"))
        columns[COUNT_OF(columns) - 2].title = NULL;
    for (size_t i = 0; i < json_array_size(surrogates); i++)
        annotate_surrogate(json_array_get(surrogates, i), json_object_get(result, "cooperation"));
    putchar('\n');
    display_table(columns, surrogates);
}

void plan_report_show(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column facts[] = {
        {"Requests", "requests", DISPLAY_COUNT},
        {"Objects", "objects", DISPLAY_COUNT},
        {"Distinct bytes", "distinct_bytes", DISPLAY_SIZE},
        {"Objective", "objective", DISPLAY_TEXT},
        {0},
    };
    static const struct display_column columns[] = {
        {"CAPACITY", "capacity", DISPLAY_TEXT},
        {"ALGORITHM", "algorithm", DISPLAY_TEXT},
        {"COST", "cost_ms", DISPLAY_MILLISECONDS},
        {"BOUND", "bound_ms", DISPLAY_MILLISECONDS},
        {"COST/BOUND", "over_bound", DISPLAY_RATIO},
        {"LOCAL HITS", "local_hit_ratio", DISPLAY_RATIO},
        {"FROM ORIGIN", "origin_bytes", DISPLAY_SIZE},
        {"UTILITY", "utility", DISPLAY_RATIO},
        {"COOPERATING PAIRS", "pairs", DISPLAY_TEXT},
        {0},
    };
    display_record(facts, reply);
    putchar('\n');
    json_t *rows = offline_rows(reply);
    for (size_t i = 0; i < json_array_size(rows); i++)
        annotate_result(json_array_get(rows, i));
    display_table(columns, rows);
    if (json_array_size(rows) == 1)
        show_surrogates(reply);
    json_decref(rows);
}
