#include "controller/ctl/verbs/prefetch_verbs.h"

#include <inttypes.h>

#include "common/base/json_fields.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/documents.h"
#include "controller/ctl/follow.h"
#include "controller/ctl/terminal.h"

static int64_t sum_of(const json_t *prefetch, const char *field)
{
    const json_t *parts = json_object_get(prefetch, "surrogates");
    int64_t sum = 0;
    for (size_t i = 0; i < json_array_size(parts); i++)
        sum += field_integer(json_array_get(parts, i), field);
    return sum;
}

static void show_prefetches(const struct command *command, const json_t *reply)
{
    static const struct display_column columns[] = {
        {"ID", "id", DISPLAY_COUNT},
        {"CREATED", "created", DISPLAY_TEXT},
        {"SITE", "site", DISPLAY_TEXT},
        {"STATE", "state", DISPLAY_TEXT},
        {"OBJECTS", "objects", DISPLAY_COUNT},
        {"SIZE", "bytes", DISPLAY_SIZE},
        {"SKIPPED", "skipped", DISPLAY_COUNT},
        {"FAILED", "failed", DISPLAY_COUNT},
        {0},
    };
    json_t *rows = json_deep_copy(json_object_get(reply, "prefetches"));
    for (size_t i = 0; i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        json_object_set_new(row, "failed", json_integer(sum_of(row, "failed")));
    }
    display_table_or(
        columns, rows,
        display_why_empty(command,
                          "No prefetches. Start one with: surrogatectl prefetch SITE PATH..."));
    json_decref(rows);
}

bool prefetch_verbs_list(struct command *command)
{
    json_t *reply = client_list(command, client_target("/prefetches", "", ""), "prefetches");
    return display_reply(command, reply, show_prefetches);
}

static void show_failures(const json_t *prefetch)
{
    const json_t *failures = json_object_get(prefetch, "failures");
    for (size_t i = 0; i < json_array_size(failures); i++) {
        const json_t *failure = json_array_get(failures, i);
        terminal_line(stdout, "%s%s: %s: %s",
                      field_is_set(failure, "surrogate") ? "Failed on " : "Skipped",
                      field_text(failure, "surrogate"), field_text(failure, "path"),
                      field_text(failure, "reason"));
    }
    int64_t unnamed = field_integer(prefetch, "skipped") + sum_of(prefetch, "failed") -
                      (int64_t)json_array_size(failures);
    if (unnamed > 0)
        printf("And %" PRId64 " more.\n", unnamed);
}

static void show_prefetch(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column lines[] = {
        {"Prefetch", "id", DISPLAY_COUNT},     {"Site", "site", DISPLAY_TEXT},
        {"State", "state", DISPLAY_TEXT},      {"Result", "result", DISPLAY_TEXT},
        {"Error", "error", DISPLAY_TEXT},      {"Created", "created", DISPLAY_TEXT},
        {"Objects", "objects", DISPLAY_COUNT}, {"Size", "bytes", DISPLAY_SIZE},
        {"Skipped", "skipped", DISPLAY_COUNT}, {0},
    };
    static const struct display_column columns[] = {
        {"SURROGATE", "name", DISPLAY_TEXT},
        {"FETCHED", "fetched", DISPLAY_COUNT},
        {"PENDING", "pending", DISPLAY_COUNT},
        {"FAILED", "failed", DISPLAY_COUNT},
        {0},
    };
    json_t *record = display_with_failures(reply, json_object_get(reply, "surrogates"));
    display_record(lines, record);
    json_decref(record);
    putchar('\n');
    display_table(columns, json_object_get(reply, "surrogates"));
    display_warnings(reply);
    show_failures(reply);
}

static struct buffer prefetch_target(const struct command *command)
{
    return client_target("/prefetches/", command->arguments.items[0], "");
}

bool prefetch_verbs_show(struct command *command)
{
    return display_reply(command, client_call(command, "GET", prefetch_target(command), NULL),
                         show_prefetch);
}

static void show_cancelled(const struct command *command, const json_t *reply)
{
    (void)reply;
    terminal_line(stdout, "Cancelled prefetch %s.", command->arguments.items[0]);
}

bool prefetch_verbs_cancel(struct command *command)
{
    return display_reply(command, client_call(command, "DELETE", prefetch_target(command), NULL),
                         show_cancelled);
}

static bool describe_progress(const json_t *prefetch, struct error *progress)
{
    int64_t objects = field_integer(prefetch, "objects");
    if (strcmp(field_text(prefetch, "state"), "preparing") == 0) {
        error_set(progress, "preparing: %" PRId64 " of %" PRId64 " URLs have been sized", objects,
                  objects + field_integer(prefetch, "unsized"));
        return true;
    }
    int64_t fetched = sum_of(prefetch, "fetched");
    error_set(progress, "pushing: %" PRId64 " of %" PRId64 " copies are fetched", fetched,
              fetched + sum_of(prefetch, "pending"));
    return strcmp(field_text(prefetch, "state"), "pushing") == 0;
}

static bool complete_request(struct command *command, json_t *request)
{
    struct word_list paths = {command->arguments.items + 1, command->arguments.count - 1};
    if (json_object_set_new(request, "site", json_string(command->arguments.items[0])) != 0)
        return MISUSE(command, "the site's name is not UTF-8");
    return document_add_locators(command, json_object_get(request, "paths"), paths,
                                 "give a file with --file") &&
           document_add_locators(command, json_object_get(request, "sitemaps"),
                                 command->options[OPTION_SITEMAP],
                                 "--sitemap is for one on the origin, and --file for one here") &&
           document_add_surrogates(command, request);
}

bool prefetch_verbs_start(struct command *command)
{
    static const struct follow_kind kind = {"prefetch", "prefetches", describe_progress,
                                            show_prefetch};
    const char *file = command_option(command, OPTION_FILE);
    if (!file && !command_option(command, OPTION_SITEMAP) && command->arguments.count == 1)
        return MISUSE(command, "give paths or URLs after the site, or --file, or --sitemap");
    json_t *request = file ? document_read_urls(file, &command->error)
                           : json_pack("{s[] s[]}", "paths", "sitemaps");
    json_t *receipt =
        request && complete_request(command, request)
            ? client_call(command, "POST", client_target("/prefetches", "", ""), request)
            : NULL;
    json_decref(request);
    return follow_job(command, &kind, receipt, command_option(command, OPTION_WAIT));
}
