#include "controller/ctl/verbs/insight_verbs.h"

#include <inttypes.h>
#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"
#include "controller/ctl/verbs/surrogate_verbs.h"
#include "controller/placement/placement.h"

/* So that the status fits one screen. */
enum {
    PROBLEMS_SHOWN = 8
};

/* ---- status ---- */

static void show_health(const json_t *status)
{
    static const char *const steps[][2] = {
        {"add_surrogate", NONE_JOINED},
        {"add_site",
         "There is no site. Add one with: surrogatectl sites put NAME --host HOST --origin URL"},
        {"send_traffic",
         "No client has come yet. Try: curl -I -H 'Host: HOST' http://SURROGATE:PORT/"},
    };
    const json_t *problems = json_object_get(status, "problems");
    size_t count = json_array_size(problems);
    for (size_t i = 0; i < MIN(count, PROBLEMS_SHOWN); i++)
        terminal_line(stdout, "Problem: %s", json_string_value(json_array_get(problems, i)));
    if (count > PROBLEMS_SHOWN)
        printf("There are %zu more; --json shows them all.\n", count - PROBLEMS_SHOWN);
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        if (strcmp(field_text(status, "next_step"), steps[i][0]) == 0)
            puts(steps[i][1]);
    if (!count && !field_is_set(status, "next_step"))
        puts("All is well.");
}

static void show_fleet(const json_t *status)
{
    const json_t *counts = json_object_get(status, "surrogates");
    const json_t *placement = json_object_get(status, "placement");
    size_t i;
    json_t *controller;
    json_array_foreach (json_object_get(status, "controllers"), i, controller)
        terminal_line(stdout, "%-11s %s (%s)", i ? "" : "Controllers",
                      field_text(controller, "url"), field_text(controller, "state"));
    printf("Surrogates  %" PRId64 " up, %" PRId64 " draining, %" PRId64 " down\n",
           field_integer(counts, "up"), field_integer(counts, "draining"),
           field_integer(counts, "down"));
    printf("Sites       %" PRId64 "\n", field_integer(status, "sites"));
    if (!*field_text(status, "algorithm")) /* A tenant is not told of placements. */
        return;
    if (!json_is_object(placement)) {
        puts("Placement   none yet");
        return;
    }
    terminal_line(
        stdout, "Placement   %" PRId64 " by %s is %s%s: %.1f ms, against a bound of %.1f ms%s",
        field_integer(placement, "id"), field_text(placement, "algorithm"),
        field_text(placement, "state"), field_integer(placement, "failed") ? ", with failures" : "",
        field_number(placement, "cost_ms"), field_number(placement, "bound_ms"),
        strcmp(field_text(placement, "algorithm"), PLACEMENT_AUTO) == 0 ? ", without the caches"
                                                                        : "");
    printf("Replicas    %" PRId64 " held, %" PRId64 " pending, %" PRId64 " failed\n",
           field_integer(placement, "held"), field_integer(placement, "pending"),
           field_integer(placement, "failed"));
}

static json_t *make_traffic_row(const char *title, json_t *figures)
{
    static const char *const sources[] = {"static_hits", "dynamic_hits", "peer_misses",
                                          "origin_misses", "errors"};
    json_t *row = json_pack("{ss}", "title", title);
    json_object_update(row, figures);
    double answered = 0;
    for (size_t i = 0; i < COUNT_OF(sources); i++)
        answered += field_number(figures, sources[i]);
    for (size_t i = 0; i < COUNT_OF(sources); i++)
        json_object_set_new(row, sources[i],
                            answered > 0 ? json_real(field_number(figures, sources[i]) / answered)
                                         : json_null());
    json_object_set_new(
        row, "saved",
        json_integer(MAX(
            field_integer(figures, "client_bytes") - field_integer(figures, "origin_bytes"), 0)));
    return row;
}

static void show_status(const struct command *command, const json_t *status)
{
    (void)command;
    static const struct display_column by_source[] = {
        {"", "title", DISPLAY_TEXT},
        {"REQUESTS", "requests", DISPLAY_COUNT},
        {"STATIC", "static_hits", DISPLAY_PERCENT},
        {"DYNAMIC", "dynamic_hits", DISPLAY_PERCENT},
        {"PEER", "peer_misses", DISPLAY_PERCENT},
        {"ORIGIN", "origin_misses", DISPLAY_PERCENT},
        {"ERRORS", "errors", DISPLAY_PERCENT},
        {0},
    };
    static const struct display_column savings[] = {
        {"", "title", DISPLAY_TEXT},
        {"SERVED", "client_bytes", DISPLAY_SIZE},
        {"SAVED", "saved", DISPLAY_SIZE},
        {"OFFLOAD", "origin_offload", DISPLAY_OFFLOAD},
        {"RESPONSE", "mean_response_ms", DISPLAY_MILLISECONDS},
        {"UTILITY", "utility", DISPLAY_RATIO},
        {0},
    };
    json_t *rows =
        json_pack("[oo]", make_traffic_row("Last hour", json_object_get(status, "last_hour")),
                  make_traffic_row("This month", json_object_get(status, "this_month")));
    show_health(status);
    putchar('\n');
    show_fleet(status);
    putchar('\n');
    display_table(by_source, rows);
    putchar('\n');
    display_table(savings, rows);
    display_offload_note(rows);
    json_decref(rows);
}

bool insight_verbs_status(struct command *command)
{
    return display_reply(
        command, client_call(command, "GET", client_target("/status", "", ""), NULL), show_status);
}

/* ---- top ---- */

static void show_top(const struct command *command, const json_t *reply)
{
    static const struct display_column columns[] = {
        {"RECENT", "recent_requests", DISPLAY_COUNT},
        {"REQUESTS", "requests", DISPLAY_COUNT},
        {"SIZE", "size", DISPLAY_SIZE},
        {"REPLICAS", "replicas", DISPLAY_COUNT},
        {"SITE", "site", DISPLAY_TEXT},
        {"PATH", "path", DISPLAY_TEXT},
        {0},
    };
    display_table_or(columns, json_object_get(reply, "objects"),
                     display_why_empty(command, "No client has got a cacheable object yet."));
}

bool insight_verbs_top(struct command *command)
{
    struct buffer target = client_target("/top", "", "");
    client_add_options(&target, command, OPTION_LIST(OPTION_SITE, OPTION_LIMIT, OPTION_SEARCH));
    return display_reply(command, client_call(command, "GET", target, NULL), show_top);
}

/* ---- explain ---- */

static void show_ways(const json_t *surrogates)
{
    static const struct display_column columns[] = {
        {"SURROGATE", "name", DISPLAY_TEXT},     {"OUTCOME", "outcome", DISPLAY_TEXT},
        {"FROM", "source", DISPLAY_TEXT},        {"SIZE", "size", DISPLAY_SIZE},
        {"AGE", "age_seconds", DISPLAY_SECONDS}, {"FRESH FOR", "fresh_seconds", DISPLAY_SECONDS},
        {"WHY", "reason", DISPLAY_TEXT},         {0},
    };
    json_t *rows = json_deep_copy(surrogates);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        json_object_update(row, json_object_get(row, "copy"));
        if (field_is_set(row, "peer"))
            json_object_set_new(row, "source", json_sprintf("peer %s", field_text(row, "peer")));
    }
    display_table(columns, rows);
    json_decref(rows);
}

static void show_trial(const json_t *trial)
{
    const json_t *headers = json_object_get(trial, "headers");
    terminal_line(stdout, "The origin answered %s with %" PRId64 ", and %s",
                  field_text(trial, "surrogate"), field_integer(trial, "status"),
                  json_array_size(headers) ? "these fields:" : "no field about caching.");
    for (size_t i = 0; i < json_array_size(headers); i++)
        terminal_line(stdout, "  %s", json_string_value(json_array_get(headers, i)));
}

static void show_matched_rules(const json_t *rules)
{
    if (json_array_size(rules))
        puts("\nRules that matched, in order:");
    for (size_t i = 0; i < json_array_size(rules); i++) {
        const json_t *rule = json_array_get(rules, i);
        terminal_line(stdout, "  %s", field_text(rule, "name"));
        display_lines("      ", json_object_get(rule, "did"));
    }
}

void insight_verbs_show_plan(const json_t *reply)
{
    static const struct display_column lines[] = {
        {"URL", "url", DISPLAY_TEXT},
        {"Site", "site", DISPLAY_TEXT},
        {"Rule", "rule", DISPLAY_TEXT},
        {"Key", "key", DISPLAY_TEXT},
        {"Country", "country", DISPLAY_TEXT},
        {"Pool", "pool", DISPLAY_TEXT},
        {"Origin target", "origin_target", DISPLAY_TEXT},
        {"Kept apart by", "variant", DISPLAY_TEXT},
        {"Ambiguous", "ambiguity", DISPLAY_TEXT},
        {0},
    };
    terminal_line(stdout, "%s", field_text(reply, "summary"));
    if (field_is_set(reply, "advice"))
        terminal_line(stdout, "%s", field_text(reply, "advice"));
    display_lines("Note: ", json_object_get(reply, "notes"));
    putchar('\n');
    display_record(lines, reply);
    show_matched_rules(json_object_get(reply, "rules"));
}

static void show_explanation(const struct command *command, const json_t *reply)
{
    (void)command;
    insight_verbs_show_plan(reply);
    if (json_array_size(json_object_get(reply, "surrogates"))) {
        putchar('\n');
        show_ways(json_object_get(reply, "surrogates"));
    }
    display_unanswered(reply);
    if (field_is_set(json_object_get(reply, "trial"), "status")) {
        putchar('\n');
        show_trial(json_object_get(reply, "trial"));
    }
}

bool insight_verbs_explain(struct command *command)
{
    struct buffer target = client_target("/explain", "", "");
    client_add_parameter(&target, "url", command->arguments.items[0]);
    for (size_t i = 0; i < command->options[OPTION_HEADER].count; i++)
        client_add_parameter(&target, "header", command->options[OPTION_HEADER].items[i]);
    client_add_parameter(&target, "method", command_option(command, OPTION_METHOD));
    client_add_parameter(&target, "client", command_option(command, OPTION_CLIENT));
    client_add_parameter(&target, "probe",
                         command_option(command, OPTION_NO_PROBE) ? "false" : NULL);
    return display_reply(command, client_call(command, "GET", target, NULL), show_explanation);
}

bool insight_verbs_openapi(struct command *command)
{
    return display_reply(command,
                         client_call(command, "GET", client_target("/openapi.json", "", ""), NULL),
                         display_json);
}
