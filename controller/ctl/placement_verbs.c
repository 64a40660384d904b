#include "controller/ctl/placement_verbs.h"

#include <inttypes.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/clock.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"
#include "controller/fleet/fields.h"

#define FIRST_PAUSE (10 * MILLISECOND)
#define LONGEST_PAUSE (250 * MILLISECOND)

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

/* Each surrogate's share and its progress, in one row. */
static json_t *merge_rows(const json_t *shares, const json_t *pushes)
{
    json_t *rows = json_copy((json_t *)(pushes ? pushes : shares));
    for (size_t i = 0; pushes && i < json_array_size(rows); i++) {
        json_t *row = json_copy(json_array_get(rows, i));
        for (size_t j = 0; j < json_array_size(shares); j++)
            if (strcmp(field_text(json_array_get(shares, j), "name"), field_text(row, "name")) == 0)
                json_object_update(row, json_array_get(shares, j));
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
        {"PUSH", "state", DISPLAY_TEXT},
        {"HELD", "held", DISPLAY_COUNT},
        {"PENDING", "pending", DISPLAY_COUNT},
        {"FAILED", "failed", DISPLAY_COUNT},
        {0},
    };
    enum {
        FIRST_PUSH_COLUMN = 4
    };
    const json_t *pushes = json_object_get(placement, "push");
    if (!pushes)
        columns[FIRST_PUSH_COLUMN].title = NULL;
    json_t *rows = merge_rows(json_object_get(placement, "surrogates"), pushes);
    if (json_array_size(rows)) {
        putchar('\n');
        display_table(columns, rows);
    }
    json_decref(rows);
}

static void show_troubles(const json_t *placement)
{
    const json_t *warnings = json_object_get(placement, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        if (json_is_string(json_array_get(warnings, i)))
            terminal_line(stdout, "Warning: %s", json_string_value(json_array_get(warnings, i)));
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

static void show_placement(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column lines[] = {
        {"Placement", "id", DISPLAY_COUNT},
        {"State", "state", DISPLAY_TEXT},
        {"Waiting for", "waiting_for", DISPLAY_TEXT},
        {"Error", "error", DISPLAY_TEXT},
        {"Created", "created", DISPLAY_TEXT},
        {"Algorithm", "algorithm", DISPLAY_TEXT},
        {"Mean latency", "cost_ms", DISPLAY_MILLISECONDS},
        {"Lower bound", "bound_ms", DISPLAY_MILLISECONDS},
        {"Objects", "catalogue_objects", DISPLAY_COUNT},
        {"Replicas", "replicas", DISPLAY_COUNT},
        {"Added", "added_replicas", DISPLAY_COUNT},
        {"Added size", "added_bytes", DISPLAY_SIZE},
        {"Removed", "removed_replicas", DISPLAY_COUNT},
        {0},
    };
    display_record(lines, reply);
    show_shares(reply);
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
    struct buffer target = placement_target(command, "/objects");
    client_add_parameter(&target, "surrogate", command_option(command, OPTION_SURROGATE));
    return display_reply(command, client_list(command, target, "objects"), show_objects);
}

/* Sets `progress` to a few words, and returns whether the placement is still under way. */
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

/* Progress goes to standard error, once it has taken a second and at most once a second. */
static json_t *await(struct command *command, int64_t id)
{
    struct error shown = {""};
    int64_t next_line = clock_steady() + SECOND;
    for (int64_t pause = FIRST_PAUSE;; pause = MIN(2 * pause, LONGEST_PAUSE)) {
        struct buffer target = {0};
        buffer_format(&target, "/placements/%" PRId64, id);
        json_t *placement = client_call(command, "GET", target, NULL);
        struct error progress;
        if (!placement || !describe_progress(placement, &progress))
            return placement;
        json_decref(placement);
        if (clock_steady() >= next_line && strcmp(progress.message, shown.message) != 0) {
            terminal_line(stderr, "Placement %" PRId64 " is %s", id, progress.message);
            shown = progress;
            next_line = clock_steady() + SECOND;
        }
        usleep((useconds_t)pause);
    }
}

static void show_receipt(const struct command *command, const json_t *reply)
{
    (void)command;
    int64_t id = field_integer(reply, "id");
    printf("Placement %" PRId64 " has begun. Follow it with: surrogatectl placements show %" PRId64
           "\n",
           id, id);
}

static bool wait_and_show(struct command *command, int64_t id)
{
    json_t *placement = await(command, id);
    if (strcmp(field_text(placement, "state"), "failed") != 0)
        return display_reply(command, placement, show_placement);
    error_set(&command->error, "placement %" PRId64 " failed: %s", id,
              field_text(placement, "error"));
    if (command_option(command, OPTION_JSON))
        display_reply(command, json_incref(placement), show_placement);
    json_decref(placement);
    return false;
}

bool placement_verbs_place(struct command *command)
{
    json_t *request = json_pack("{ss* sb}", "algorithm", command_option(command, OPTION_ALGORITHM),
                                "dry_run", command_option(command, OPTION_DRY_RUN) != NULL);
    if (!request)
        return MISUSE(command, "--algorithm: is not UTF-8");
    json_t *receipt = client_call(command, "POST", client_target("/placements", "", ""), request);
    json_decref(request);
    if (!receipt || !command_option(command, OPTION_WAIT))
        return display_reply(command, receipt, show_receipt);
    int64_t id = field_integer(receipt, "id");
    json_decref(receipt);
    return wait_and_show(command, id);
}
