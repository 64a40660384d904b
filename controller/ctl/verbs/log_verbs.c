#include "controller/ctl/verbs/log_verbs.h"

#include <inttypes.h>
#include <unistd.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/protocol/log_filter.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"

enum {
    FOLLOW_PAUSE_SECONDS = 1
};

static struct buffer filtered(const struct command *command, const char *route)
{
    struct buffer target = client_target(route, "", "");
    client_add_options(&target, command, OPTION_LIST(LOG_FILTER_OPTIONS));
    client_add_parameter(&target, "request_id", command_option(command, OPTION_REQUEST_ID));
    client_add_parameter(&target, "origin_request_id",
                         command_option(command, OPTION_ORIGIN_REQUEST_ID));
    return target;
}

static json_t *ask(struct command *command, const char *route)
{
    struct buffer target = filtered(command, route);
    client_add_parameter(&target, "limit", command_option(command, OPTION_LIMIT));
    return client_call(command, "GET", target, NULL);
}

static const char *explain_reason(const char *reason)
{
    return strcmp(reason, "down") == 0            ? "it is down"
           : strcmp(reason, "older_release") == 0 ? "its release keeps no requests"
           : strcmp(reason, "off") == 0           ? "it runs with --recent-requests off"
                                                  : "it did not answer in time";
}

/* Leaves out what the reply before has said. That may be NULL. */
static void tell_unanswered(const json_t *reply, const json_t *before)
{
    const char *name;
    json_t *reason;
    json_object_foreach (json_object_get(reply, "reasons"), name, reason)
        if (!json_equal(reason, json_object_get(json_object_get(before, "reasons"), name)))
            terminal_line(stderr, "No answer from %s: %s.", name,
                          explain_reason(field_text(json_object_get(reply, "reasons"), name)));
}

static void tell_extent(const json_t *reply)
{
    fflush(stdout);
    tell_unanswered(reply, NULL);
    if (field_is_set(reply, "since"))
        terminal_line(stderr, "The surrogates that answered have every request since %s.",
                      field_text(reply, "since"));
}

/* ---- logs ---- */

static const char *text_or_dash(const json_t *row, const char *field)
{
    return *field_text(row, field) ? field_text(row, field) : "-";
}

/* Nine words, whatever the client sent. */
static void print_line(const json_t *row)
{
    terminal_line(
        stdout, "%s %s %s %-15s %" PRId64 " %-11s %7.1fms %s %s%s", field_text(row, "time"),
        field_text(row, "request_id"), field_text(row, "surrogate"), field_text(row, "client"),
        field_integer(row, "status"), field_text(row, "cache"), 1000 * field_number(row, "seconds"),
        text_or_dash(row, "method"), field_text(row, "host"), text_or_dash(row, "target"));
}

static void print_record(const json_t *row)
{
    static const struct display_column lines[] = {
        {"Request id", "request_id", DISPLAY_TEXT},
        {"Ended", "time", DISPLAY_TEXT},
        {"Surrogate", "surrogate", DISPLAY_TEXT},
        {"Site", "site", DISPLAY_TEXT},
        {"Client", "client", DISPLAY_TEXT},
        {"Method", "method", DISPLAY_TEXT},
        {"Scheme", "scheme", DISPLAY_TEXT},
        {"Host", "host", DISPLAY_TEXT},
        {"Target", "target", DISPLAY_TEXT},
        {"Protocol", "protocol", DISPLAY_TEXT},
        {"User agent", "user_agent", DISPLAY_TEXT},
        {"Referer", "referer", DISPLAY_TEXT},
        {"Rule", "rule", DISPLAY_TEXT},
        {"Status", "status", DISPLAY_COUNT},
        {"Sent", "bytes", DISPLAY_SIZE},
        {"Seconds", "seconds", DISPLAY_RATIO},
        {"Outcome", "cache", DISPLAY_TEXT},
        {"Source", "source", DISPLAY_TEXT},
        {"Origin's id", "origin_request_id", DISPLAY_TEXT},
        {"Origin's status", "origin_status", DISPLAY_COUNT},
        {"Origin's seconds", "origin_seconds", DISPLAY_RATIO},
        {0},
    };
    display_record(lines, row);
}

static void print_json_line(const json_t *row)
{
    json_dumpf(row, stdout, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15));
    putchar('\n');
}

/* The oldest first, as in a log. */
static void print_requests(const json_t *reply, void (*print)(const json_t *row))
{
    const json_t *rows = json_object_get(reply, "requests");
    for (size_t i = json_array_size(rows); i--;) {
        print(json_array_get(rows, i));
        fputs(i && print == print_record ? "\n" : "", stdout);
    }
}

static void show_requests(const struct command *command, const json_t *reply)
{
    print_requests(reply, command_option(command, OPTION_REQUEST_ID) ? print_record : print_line);
    if (!json_array_size(json_object_get(reply, "requests")))
        puts("No recent request matches.");
    tell_extent(reply);
    if (field_is_true(reply, "more"))
        fputs("Older requests match too. Narrow the search, or raise --limit.\n", stderr);
}

/* It waits for a controller that is away or restarting, and loses nothing by that. */
static json_t *ask_for_next(struct command *command, const json_t *before)
{
    for (int failures = 0;; failures++) {
        if (failures || !field_is_true(before, "more"))
            sleep(FOLLOW_PAUSE_SECONDS);
        struct buffer target = filtered(command, "/logs");
        client_add_parameter(&target, "limit", TEXT_OF(LOG_MOST_REQUESTS));
        client_add_parameter(&target, "after", field_text(before, "next"));
        json_t *reply = client_call(command, "GET", target, NULL);
        if (reply || (client_status(command) && client_status(command) < 500))
            return reply;
        if (!failures)
            terminal_line(stderr, "Waiting for the controller: %s", command->error.message);
    }
}

/* Only a refusal, a signal or a closed output ends it. */
static bool follow(struct command *command)
{
    json_t *before = NULL;
    for (json_t *reply = ask(command, "/logs"); reply; reply = ask_for_next(command, before)) {
        const json_t *gaps = json_object_get(reply, "gaps");
        for (size_t i = 0; i < json_array_size(gaps); i++)
            terminal_line(stderr,
                          "Some requests of %s may be missing: it has dropped them, or restarted.",
                          json_string_value(json_array_get(gaps, i)));
        print_requests(reply, command_option(command, OPTION_JSON) ? print_json_line : print_line);
        fflush(stdout);
        tell_unanswered(reply, before);
        json_decref(before);
        before = reply;
        if (ferror(stdout)) {
            error_set(&command->error, "cannot write the output");
            break;
        }
    }
    json_decref(before);
    return false;
}

bool log_verbs_search(struct command *command)
{
    return command_option(command, OPTION_FOLLOW)
               ? follow(command)
               : display_reply(command, ask(command, "/logs"), show_requests);
}

/* ---- clients ---- */

static void show_clients(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column columns[] = {
        {"CLIENT", "client", DISPLAY_TEXT},
        {"REQUESTS", "requests", DISPLAY_COUNT},
        {"SENT", "bytes", DISPLAY_SIZE},
        {"ERRORS", "errors", DISPLAY_COUNT},
        {0},
    };
    display_table_or(columns, json_object_get(reply, "clients"), "No recent request matches.");
    tell_extent(reply);
}

bool log_verbs_top_clients(struct command *command)
{
    return display_reply(command, ask(command, "/top-clients"), show_clients);
}
