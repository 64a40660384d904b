#include "controller/ctl/verbs/placement_verbs.h"

#include <inttypes.h>

#include "common/base/json_fields.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/follow.h"
#include "controller/ctl/terminal.h"
#include "controller/ctl/verbs/algorithm_verbs.h"

enum {
    PAIRS_SHOWN = 5
};

static void show_placements(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column columns[] = {
        {"ID", "id", DISPLAY_COUNT},
        {"CREATED", "created", DISPLAY_TEXT},
        {"TRIGGER", "trigger", DISPLAY_TEXT},
        {"STATE", "state", DISPLAY_TEXT},
        {"ALGORITHM", "algorithm", DISPLAY_TEXT},
        {"COST", "cost_ms", DISPLAY_MILLISECONDS},
        {"BOUND", "bound_ms", DISPLAY_MILLISECONDS},
        {"REPLICAS", "replicas", DISPLAY_COUNT},
        {"ADDED", "added_bytes", DISPLAY_SIZE},
        {"TOTAL COST", "total_cost_ms", DISPLAY_MILLISECONDS},
        {0},
    };
    display_table_or(columns, json_object_get(reply, "placements"),
                     "No placements. Make one with: surrogatectl place --wait");
}

bool placement_verbs_list(struct command *command)
{
    json_t *reply = client_list(command, client_target("/placements", "", ""), "placements");
    return display_reply(command, reply, show_placements);
}

/* The API's "done" says only that the surrogate has nothing more to try. */
static json_t *word_push_state(const json_t *push)
{
    const char *state = field_text(push, "state");
    const char *shortfall = field_text(push, "shortfall");
    const char *surrogate = field_text(push, "surrogate_state");
    bool adds_surrogate = *surrogate && strcmp(surrogate, state) != 0;
    return json_sprintf("%s%s%s",
                        !*shortfall                         ? state
                        : strcmp(shortfall, "partial") == 0 ? "partly failed"
                                                            : "failed",
                        adds_surrogate ? ", now " : "", adds_surrogate ? surrogate : "");
}

/* Each surrogate's share and its progress, in one row. */
static json_t *merge_rows(const json_t *shares, const json_t *pushes)
{
    json_t *rows = json_copy((json_t *)(pushes ? pushes : shares));
    for (size_t i = 0; pushes && i < json_array_size(rows); i++) {
        json_t *row = json_copy(json_array_get(rows, i));
        for (size_t j = 0; j < json_array_size(shares); j++)
            if (strcmp(field_text(json_array_get(shares, j), "name"), field_text(row, "name")) == 0)
                json_object_update(row, json_array_get(shares, j));
        json_object_set_new(row, "state", word_push_state(row));
        json_array_set_new(rows, i, row);
    }
    return rows;
}

static void show_shares(const json_t *placement)
{
    struct display_column columns[] = {
        {"SURROGATE", "name", DISPLAY_TEXT},
        {"OBJECTS", "objects", DISPLAY_COUNT},
        {"SIZE", "bytes", DISPLAY_SIZE},
        {"ROOM", "static_capacity", DISPLAY_SIZE},
        {"STATIC SHARE", "static_share", DISPLAY_RATIO},
        {"PUSH", "state", DISPLAY_TEXT},
        {"HELD", "held", DISPLAY_COUNT},
        {"PENDING", "pending", DISPLAY_COUNT},
        {"FAILED", "failed", DISPLAY_COUNT},
        {0},
    };
    enum {
        SHARE_COLUMN = 4,
        FIRST_PUSH_COLUMN
    };
    const json_t *pushes = json_object_get(placement, "push");
    if (!pushes)
        columns[FIRST_PUSH_COLUMN].title = NULL;
    if (!field_is_set(json_array_get(json_object_get(placement, "surrogates"), 0), "static_share"))
        memmove(&columns[SHARE_COLUMN], &columns[FIRST_PUSH_COLUMN],
                sizeof columns - FIRST_PUSH_COLUMN * sizeof *columns);
    json_t *rows = merge_rows(json_object_get(placement, "surrogates"), pushes);
    if (json_array_size(rows)) {
        putchar('\n');
        display_table(columns, rows);
    }
    json_decref(rows);
}

static void show_troubles(const json_t *placement)
{
    display_warnings(placement);
    const json_t *pushes = json_object_get(placement, "push");
    for (size_t i = 0; i < json_array_size(pushes); i++) {
        const json_t *push = json_array_get(pushes, i);
        const json_t *failures = json_object_get(push, "failures");
        for (size_t j = 0; j < json_array_size(failures); j++) {
            const json_t *failure = json_array_get(failures, j);
            terminal_line(stdout, "Failed on %s: %s %s: %s", field_text(push, "name"),
                          field_text(failure, "site"), field_text(failure, "path"),
                          field_text(failure, "reason"));
        }
    }
}

static void show_cooperation(const json_t *placement)
{
    const json_t *pairs = json_object_get(placement, "cooperation");
    size_t gaining = 0;
    for (size_t i = 0; i < json_array_size(pairs); i++)
        gaining += field_is_true(json_array_get(pairs, i), "cooperate");
    if (json_array_size(pairs) == 0)
        return;
    printf("\nPairs that gain by cooperating: %zu of %zu\n", gaining, json_array_size(pairs));
    static const struct display_column columns[] = {
        {"PAIR", "surrogates", DISPLAY_TEXT},
        {"GAIN", "gain_ms", DISPLAY_MILLISECONDS},
        {"OBJECTS EACH", "slots", DISPLAY_COUNT},
        {"ON BOTH", "shared", DISPLAY_COUNT},
        {0},
    };
    json_t *best = json_array();
    for (size_t i = 0; i < gaining && i < PAIRS_SHOWN; i++)
        json_array_append(best, json_array_get(pairs, i));
    if (gaining)
        display_table(columns, best);
    json_decref(best);
}

static void show_candidates(const json_t *placement)
{
    static const struct display_column columns[] = {
        {"CANDIDATE", "algorithm", DISPLAY_TEXT},
        {"TOTAL COST", "total_cost_ms", DISPLAY_MILLISECONDS},
        {"REPLICAS", "replicas", DISPLAY_COUNT},
        {"CHOSEN", "chosen", DISPLAY_TEXT},
        {0},
    };
    json_t *rows = json_deep_copy(json_object_get(placement, "candidates"));
    if (!rows)
        return;
    bool pushes =
        field_number(placement, "total_cost_ms") != field_number(placement, "no_push_cost_ms") &&
        !field_is_set(placement, "comparison");
    for (size_t i = 0; i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        pushes |= field_is_true(row, "chosen");
        json_object_set_new(row, "algorithm",
                            json_sprintf("from %s", field_text(row, "algorithm")));
    }
    json_array_append_new(rows,
                          json_pack("{ss sf sb}", "algorithm", "no pushes", "total_cost_ms",
                                    field_number(placement, "no_push_cost_ms"), "chosen", !pushes));
    puts("\nOnly a total cost counts the caches. auto chose from the replicas that earn their "
         "room:");
    display_table(columns, rows);
    json_decref(rows);
}

static void show_comparison(const json_t *placement)
{
    static const struct display_column lines[] = {
        {"Placement", "id", DISPLAY_COUNT},
        {"Objective", "objective", DISPLAY_TEXT},
        {"Objects", "catalogue_objects", DISPLAY_COUNT},
        {"Present latency", "present_cost_ms", DISPLAY_MILLISECONDS},
        {"Lower bound", "bound_ms", DISPLAY_MILLISECONDS},
        {0},
    };
    static const struct display_column columns[] = {
        {"ALGORITHM", "algorithm", DISPLAY_TEXT},
        {"LATENCY", "cost_ms", DISPLAY_MILLISECONDS},
        {"GAIN", "gain_ms", DISPLAY_MILLISECONDS},
        {"LOCAL HITS", "local_hit_ratio", DISPLAY_RATIO},
        {"FROM ORIGIN", "origin_bytes", DISPLAY_SIZE},
        {"UTILITY", "utility", DISPLAY_RATIO},
        {"TO MOVE", "added_bytes", DISPLAY_SIZE},
        {"TO WITHDRAW", "removed_bytes", DISPLAY_SIZE},
        {"TOTAL COST", "total_cost_ms", DISPLAY_MILLISECONDS},
        {0},
    };
    display_record(lines, placement);
    putchar('\n');
    display_table(columns, json_object_get(placement, "comparison"));
}

static void show_figures(const json_t *placement)
{
    static const struct display_column lines[] = {
        {"Placement", "id", DISPLAY_COUNT},
        {"State", "state", DISPLAY_TEXT},
        {"Result", "result", DISPLAY_TEXT},
        {"Waiting for", "waiting_for", DISPLAY_TEXT},
        {"Error", "error", DISPLAY_TEXT},
        {"Created", "created", DISPLAY_TEXT},
        {"Algorithm", "algorithm", DISPLAY_TEXT},
        {"Objective", "objective", DISPLAY_TEXT},
        {"Total cost", "total_cost_ms", DISPLAY_MILLISECONDS},
        {"Mean latency", "cost_ms", DISPLAY_MILLISECONDS},
        {"Before it", "present_cost_ms", DISPLAY_MILLISECONDS},
        {"Lower bound", "bound_ms", DISPLAY_MILLISECONDS},
        {"Local hits", "local_hit_ratio", DISPLAY_RATIO},
        {"Requested", "requested_bytes", DISPLAY_SIZE},
        {"From origin", "origin_bytes", DISPLAY_SIZE},
        {"Utility", "utility", DISPLAY_RATIO},
        {"Objects", "catalogue_objects", DISPLAY_COUNT},
        {"Replicas", "replicas", DISPLAY_COUNT},
        {"Added", "added_replicas", DISPLAY_COUNT},
        {"Added size", "added_bytes", DISPLAY_SIZE},
        {"Removed", "removed_replicas", DISPLAY_COUNT},
        {"Removed size", "removed_bytes", DISPLAY_SIZE},
        {"Intervals kept", "intervals_kept", DISPLAY_COUNT},
        {0},
    };
    json_t *record = display_with_failures(placement, json_object_get(placement, "push"));
    display_record(lines, record);
    json_decref(record);
    show_shares(placement);
}

static void show_placement(const struct command *command, const json_t *reply)
{
    (void)command;
    if (field_is_true(reply, "outdated"))
        puts("This is outdated: another placement has been applied since, so other amounts would "
             "move.\n");
    if (field_is_set(reply, "comparison"))
        show_comparison(reply);
    else
        show_figures(reply);
    show_candidates(reply);
    show_cooperation(reply);
    show_troubles(reply);
}

static struct buffer placement_target(const struct command *command, const char *below)
{
    const char *id = command->arguments.count ? command->arguments.items[0] : "current";
    return client_target("/placements/", id, below);
}

bool placement_verbs_show(struct command *command)
{
    return display_reply(command, client_call(command, "GET", placement_target(command, ""), NULL),
                         show_placement);
}

static void show_objects(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column columns[] = {
        {"SITE", "site", DISPLAY_TEXT},
        {"SIZE", "size", DISPLAY_SIZE},
        {"SURROGATES", "surrogates", DISPLAY_TEXT},
        {"PATH", "path", DISPLAY_TEXT},
        {0},
    };
    display_table_or(columns, json_object_get(reply, "objects"), "No objects.");
}

bool placement_verbs_objects(struct command *command)
{
    if (command->options[OPTION_SURROGATE].count > 1)
        return MISUSE(command, "give --surrogate only once here");
    struct buffer target = placement_target(command, "/objects");
    client_add_parameter(&target, "surrogate", command_option(command, OPTION_SURROGATE));
    return display_reply(command, client_list(command, target, "objects"), show_objects);
}

static bool describe_progress(const json_t *placement, struct error *progress)
{
    const char *state = field_text(placement, "state");
    const json_t *pushes = json_object_get(placement, "push");
    int64_t held = 0;
    for (size_t i = 0; i < json_array_size(pushes); i++)
        held += field_integer(json_array_get(pushes, i), "held");
    if (field_is_set(placement, "waiting_for"))
        error_set(progress, "waiting for %s", field_text(placement, "waiting_for"));
    else if (pushes)
        error_set(progress, "pushing: %" PRId64 " of %" PRId64 " replicas are held", held,
                  field_integer(placement, "replicas"));
    else
        error_set(progress, "%s", state);
    return strcmp(state, "computing") == 0 || strcmp(state, "pushing") == 0;
}

static bool read_seed(struct command *command, json_t *request)
{
    const char *text = command_option(command, OPTION_SEED);
    int64_t seed = 0;
    if (text && !span_to_number(span_of(text), &seed))
        return MISUSE(command, "--seed: must be a whole number");
    if (text)
        json_object_set_new(request, "seed", json_integer(seed));
    return true;
}

/* It comes first, so that no interval can slip in between the placement and the choice. */
static bool keep_algorithm(struct command *command, const json_t *request)
{
    if (!command_option(command, OPTION_KEEP))
        return true;
    if (!field_is_set(request, "algorithm") || field_is_true(request, "dry_run"))
        return MISUSE(command,
                      "--keep needs --algorithm, and cannot go with --dry-run or --compare");
    json_t *reply = algorithm_verbs_choose(command, field_text(request, "algorithm"));
    bool is_kept = reply != NULL;
    json_decref(reply);
    if (is_kept)
        terminal_line(stderr, "Later placements will use %s too.",
                      field_text(request, "algorithm"));
    return is_kept;
}

bool placement_verbs_place(struct command *command)
{
    static const struct follow_kind kind = {"placement", "placements", describe_progress,
                                            show_placement};
    bool compare = command_option(command, OPTION_COMPARE);
    json_t *request =
        json_pack("{ss* ss* sb sb}", "algorithm", command_option(command, OPTION_ALGORITHM),
                  "objective", command_option(command, OPTION_OBJECTIVE), "compare", compare,
                  "dry_run", compare || command_option(command, OPTION_DRY_RUN));
    if (!request)
        return MISUSE(command, "--algorithm or --objective is not UTF-8");
    json_t *receipt =
        read_seed(command, request) && keep_algorithm(command, request)
            ? client_call(command, "POST", client_target("/placements", "", ""), request)
            : NULL;
    json_decref(request);
    return follow_job(command, &kind, receipt, compare || command_option(command, OPTION_WAIT));
}
