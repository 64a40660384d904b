#include "controller/ctl/verbs/surrogate_verbs.h"

#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"

static void show_surrogates(const struct command *command, const json_t *reply)
{
    static const struct display_column columns[] = {
        {"NAME", "name", DISPLAY_TEXT},
        {"STATE", "state", DISPLAY_TEXT},
        {"CAPACITY", "capacity", DISPLAY_SIZE},
        {"STATIC", "static_bytes", DISPLAY_SIZE},
        {"DYNAMIC", "dynamic_bytes", DISPLAY_SIZE},
        {"UPLOADED", "uploaded_bytes", DISPLAY_SIZE},
        {"DOWNLOADED", "downloaded_bytes", DISPLAY_SIZE},
        {"UTILITY", "utility", DISPLAY_RATIO},
        {0},
    };
    display_table_or(columns, json_object_get(reply, "surrogates"),
                     display_why_empty(command, NONE_JOINED));
}

bool surrogate_verbs_list(struct command *command)
{
    json_t *reply = client_list(command, client_target("/surrogates", "", ""), "surrogates");
    return display_reply(command, reply, show_surrogates);
}

static void show_surrogate(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column lines[] = {
        {"Name", "name", DISPLAY_TEXT},
        {"State", "state", DISPLAY_TEXT},
        {"Drained", "drained", DISPLAY_TEXT},
        {"Version", "version", DISPLAY_TEXT},
        {"Peer address", "peer_address", DISPLAY_TEXT},
        {"Key", "key_id", DISPLAY_TEXT},
        {"Last report", "last_report", DISPLAY_TEXT},
        {"Clock skew", "clock_skew_ms", DISPLAY_MILLISECONDS},
        {"Load", "load", DISPLAY_RATIO},
        {"Bandwidth", "bandwidth_bps", DISPLAY_BANDWIDTH},
        {"Capacity", "capacity", DISPLAY_SIZE},
        {"Static capacity", "static_capacity", DISPLAY_SIZE},
        {"Static", "static_bytes", DISPLAY_SIZE},
        {"Static objects", "static_objects", DISPLAY_COUNT},
        {"Dynamic", "dynamic_bytes", DISPLAY_SIZE},
        {"Dynamic objects", "dynamic_objects", DISPLAY_COUNT},
        {"Requests", "requests", DISPLAY_COUNT},
        {"Static hits", "static_hits", DISPLAY_COUNT},
        {"Dynamic hits", "dynamic_hits", DISPLAY_COUNT},
        {"From peers", "peer_misses", DISPLAY_COUNT},
        {"From origins", "origin_misses", DISPLAY_COUNT},
        {"Errors", "errors", DISPLAY_COUNT},
        {"Hit ratio", "hit_ratio", DISPLAY_PERCENT},
        {"Byte hit ratio", "byte_hit_ratio", DISPLAY_PERCENT},
        {"Response time", "mean_response_ms", DISPLAY_MILLISECONDS},
        {"Uploaded", "uploaded_bytes", DISPLAY_SIZE},
        {"Downloaded", "downloaded_bytes", DISPLAY_SIZE},
        {"Utility", "utility", DISPLAY_RATIO},
        {0},
    };
    display_record(lines, reply);
}

static json_t *call_surrogate(struct command *command, const char *method)
{
    return client_call(command, method,
                       client_target("/surrogates/", command->arguments.items[0], ""), NULL);
}

bool surrogate_verbs_show(struct command *command)
{
    return display_reply(command, call_surrogate(command, "GET"), show_surrogate);
}

static void show_removed(const struct command *command, const json_t *reply)
{
    (void)reply;
    terminal_line(stdout, "Removed surrogate %s.", command->arguments.items[0]);
}

bool surrogate_verbs_delete(struct command *command)
{
    return display_reply(command, call_surrogate(command, "DELETE"), show_removed);
}

static json_t *call_drain(struct command *command, const char *method)
{
    return client_call(command, method,
                       client_target("/surrogates/", command->arguments.items[0], "/drain"), NULL);
}

static void show_drained(const struct command *command, const json_t *reply)
{
    (void)reply;
    terminal_line(stdout, "Draining surrogate %s.", command->arguments.items[0]);
}

bool surrogate_verbs_drain(struct command *command)
{
    return display_reply(command, call_drain(command, "POST"), show_drained);
}

static void show_undrained(const struct command *command, const json_t *reply)
{
    (void)reply;
    terminal_line(stdout, "No longer draining surrogate %s.", command->arguments.items[0]);
}

bool surrogate_verbs_undrain(struct command *command)
{
    return display_reply(command, call_drain(command, "DELETE"), show_undrained);
}

/* No surrogate and no origin has this name. */
#define ASKER_FIELD ""

/* Only its keys count: the surrogates, then the origins. */
static json_t *list_targets(const struct command *command, json_t *matrix)
{
    json_t *targets = command_option(command, OPTION_TO) ? json_object() : json_copy(matrix);
    const char *name;
    json_t *times;
    json_object_foreach (matrix, name, times)
        json_object_update_missing(targets, times);
    return targets;
}

/* The last times from and to a surrogate that is down would read as if it still answered. */
static json_t *make_rtt_row(const char *asker, json_t *times, const json_t *down)
{
    json_t *row = json_pack("{ss}", ASKER_FIELD, asker);
    const char *target;
    json_t *time;
    json_object_foreach (times, target, time) {
        bool is_old = field_lists(down, asker) || field_lists(down, target);
        json_object_set_new(row, target, is_old ? json_string("down") : json_incref(time));
    }
    return row;
}

static void show_rtt(const struct command *command, const json_t *reply)
{
    json_t *matrix = json_object_get(reply, "rtt_ms");
    json_t *targets = list_targets(command, matrix);
    json_t *rows = json_array();
    const char *name;
    json_t *times;
    json_object_foreach (matrix, name, times)
        json_array_append_new(rows, make_rtt_row(name, times, json_object_get(reply, "down")));
    struct display_column *columns = memory_zeroed(json_object_size(targets) + 2, sizeof *columns);
    size_t count = 0;
    columns[count++] = (struct display_column){"FROM", ASKER_FIELD, DISPLAY_TEXT};
    json_object_foreach (targets, name, times)
        columns[count++] = (struct display_column){name, name, DISPLAY_MILLISECONDS};
    display_table_or(columns, rows,
                     command_option(command, OPTION_FROM) ? "No surrogate's name matches --from."
                                                          : NONE_JOINED);
    free(columns);
    json_decref(rows);
    json_decref(targets);
}

bool surrogate_verbs_rtt(struct command *command)
{
    struct buffer target = client_target("/rtt", "", "");
    client_add_options(&target, command, OPTION_LIST(OPTION_FROM, OPTION_TO, OPTION_ORIGINS));
    return display_reply(command, client_call(command, "GET", target, NULL), show_rtt);
}
