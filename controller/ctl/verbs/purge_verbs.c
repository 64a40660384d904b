#include "controller/ctl/verbs/purge_verbs.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/json_fields.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/documents.h"
#include "controller/ctl/follow.h"

/* The first thing that it names, and how many more. */
static json_t *summarise(const json_t *purge)
{
    const json_t *paths = json_object_get(purge, "paths");
    const json_t *tags = json_object_get(purge, "tags");
    bool has_prefix = field_is_set(purge, "prefix");
    size_t count = json_array_size(paths) + json_array_size(tags) + has_prefix;
    struct buffer text = {0};
    if (has_prefix)
        buffer_format(&text, "prefix %s", field_text(purge, "prefix"));
    else if (json_array_size(tags))
        buffer_format(&text, "tag %s", json_string_value(json_array_get(tags, 0)));
    else
        buffer_append_text(&text, count ? json_string_value(json_array_get(paths, 0)) : "all");
    if (count > 1)
        buffer_format(&text, " and %zu more", count - 1);
    json_t *summary = json_string(text.data);
    buffer_free(&text);
    return summary;
}

static void show_purges(const struct command *command, const json_t *reply)
{
    static const struct display_column columns[] = {
        {"ID", "id", DISPLAY_COUNT},    {"CREATED", "created", DISPLAY_TEXT},
        {"SITE", "site", DISPLAY_TEXT}, {"STATE", "state", DISPLAY_TEXT},
        {"SOFT", "soft", DISPLAY_TEXT}, {"PENDING", "pending", DISPLAY_TEXT},
        {"WHAT", "what", DISPLAY_TEXT}, {0},
    };
    json_t *rows = json_deep_copy(json_object_get(reply, "purges"));
    for (size_t i = 0; i < json_array_size(rows); i++)
        json_object_set_new(json_array_get(rows, i), "what", summarise(json_array_get(rows, i)));
    display_table_or(
        columns, rows,
        display_why_empty(command, "No purges. Make one with: surrogatectl purge SITE PATH..."));
    json_decref(rows);
}

bool purge_verbs_list(struct command *command)
{
    json_t *reply = client_list(command, client_target("/purges", "", ""), "purges");
    return display_reply(command, reply, show_purges);
}

static void show_purge(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column lines[] = {
        {"Purge", "id", DISPLAY_COUNT},
        {"Site", "site", DISPLAY_TEXT},
        {"State", "state", DISPLAY_TEXT},
        {"Pending", "pending", DISPLAY_TEXT},
        {"Created", "created", DISPLAY_TEXT},
        {"Cause", "cause", DISPLAY_TEXT},
        {"Soft", "soft", DISPLAY_TEXT},
        {"What", "what", DISPLAY_TEXT},
        {0},
    };
    json_t *record = json_deep_copy(reply);
    json_object_set_new(record, "what", summarise(reply));
    if (json_array_size(json_object_get(reply, "pending")) == 0)
        json_object_del(record, "pending");
    display_record(lines, record);
    json_decref(record);
}

bool purge_verbs_show(struct command *command)
{
    struct buffer target = client_target("/purges/", command->arguments.items[0], "");
    return display_reply(command, client_call(command, "GET", target, NULL), show_purge);
}

static bool describe_progress(const json_t *purge, struct error *progress)
{
    const json_t *pending = json_object_get(purge, "pending");
    struct buffer names = {0};
    for (size_t i = 0; i < json_array_size(pending); i++)
        buffer_format(&names, "%s%s", i ? ", " : "", json_string_value(json_array_get(pending, i)));
    error_set(progress, "pending on %s", buffer_span(&names).data);
    buffer_free(&names);
    return json_array_size(pending) > 0;
}

static bool add_file(struct command *command, json_t *request)
{
    const char *path = command_option(command, OPTION_FILE);
    json_t *urls = path ? document_read_urls(path, &command->error) : NULL;
    bool is_index = json_array_size(json_object_get(urls, "sitemaps")) > 0;
    json_array_extend(json_object_get(request, "paths"), json_object_get(urls, "paths"));
    bool valid =
        !path ||
        (urls && (!is_index || FAIL(&command->error, "%s lists sitemaps, and not URLs", path)));
    json_decref(urls);
    return valid;
}

static bool fill_request(struct command *command, json_t *request)
{
    struct word_list paths = {command->arguments.items + 1, command->arguments.count - 1};
    const char *prefix = command_option(command, OPTION_PREFIX);
    if (strchr(command->arguments.items[0], '/'))
        return MISUSE(command, "name the site first, as in: surrogatectl purge shop /index.html");
    if (!paths.count && !prefix && !command_option(command, OPTION_TAG) &&
        !command_option(command, OPTION_FILE))
        return MISUSE(command, "name paths, or give --prefix, --tag or --file; "
                               "--prefix / is the whole site");
    bool is_text =
        json_object_set_new(request, "site", json_string(command->arguments.items[0])) == 0 &&
        (!prefix || json_object_set_new(request, "prefix", json_string(prefix)) == 0);
    const struct word_list *tags = &command->options[OPTION_TAG];
    for (size_t i = 0; is_text && i < tags->count; i++)
        is_text = json_array_append_new(json_object_get(request, "tags"),
                                        json_string(tags->items[i])) == 0;
    return (is_text || MISUSE(command, "the site, --prefix and --tag must be UTF-8")) &&
           document_add_locators(command, json_object_get(request, "paths"), paths,
                                 "give a tag with --tag, and a file with --file") &&
           add_file(command, request);
}

static void show_dry_run(const struct command *command, const json_t *reply)
{
    (void)command;
    display_warnings(reply);
    puts("The purge would be accepted. Nothing was purged.");
}

bool purge_verbs_start(struct command *command)
{
    static const struct follow_kind kind = {"purge", "purges", describe_progress, show_purge};
    bool is_dry = command_option(command, OPTION_DRY_RUN);
    json_t *request = json_pack("{s[] s[] sb so*}", "paths", "tags", "soft",
                                command_option(command, OPTION_SOFT) != NULL, "dry_run",
                                is_dry ? json_true() : NULL);
    json_t *receipt = fill_request(command, request)
                          ? client_call(command, "POST", client_target("/purges", "", ""), request)
                          : NULL;
    json_decref(request);
    if (is_dry)
        return display_reply(command, receipt, show_dry_run);
    return follow_job(command, &kind, receipt, command_option(command, OPTION_WAIT));
}
