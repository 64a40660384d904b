#include "controller/ctl/verbs/site_verbs.h"

#include <stdlib.h>

#include "common/base/units.h"
#include "common/site/site_schema.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/documents.h"
#include "controller/ctl/terminal.h"
#include "controller/ctl/verbs/site_changes.h"
#include "controller/ctl/verbs/site_display.h"
#include "controller/ctl/verbs/site_settings.h"

static struct buffer site_target(const struct command *command, const char *below)
{
    return client_target("/sites/", command->arguments.items[0], below);
}

static void show_sites(const struct command *command, const json_t *reply)
{
    static const struct display_column columns[] = {
        {"NAME", "name", DISPLAY_TEXT},
        {"HOSTS", "hosts", DISPLAY_TEXT},
        {"ORIGINS", "origins", DISPLAY_TEXT},
        {0},
    };
    display_table_or(
        columns, json_object_get(reply, "sites"),
        display_why_empty(
            command,
            "No sites. Add one with: surrogatectl sites put NAME --host HOST --origin URL"));
}

bool site_verbs_list(struct command *command)
{
    return display_reply(command, client_list(command, client_target("/sites", "", ""), "sites"),
                         show_sites);
}

bool site_verbs_show(struct command *command)
{
    const char *version = command_option(command, OPTION_AT_VERSION);
    return site_changes_check_number(command, "--at-version", version) &&
           display_reply(command, site_changes_fetch(command, version, NULL), site_display);
}

bool site_verbs_rules(struct command *command)
{
    return display_reply(command, client_call(command, "GET", site_target(command, "/rules"), NULL),
                         site_display_outline);
}

static bool has_hidden_secrets(const json_t *definition)
{
    char *text = json_dumps(definition, JSON_COMPACT);
    bool has = text && strstr(text, SITE_HIDDEN_SECRET);
    free(text);
    return has;
}

/* The controller keeps the secrets that are given as hidden only if the PUT has If-Match. */
static json_t *put_site(struct command *command, const json_t *definition)
{
    struct site_base base;
    if (!site_changes_find_base(command, &base))
        return NULL;
    if (!base.version && has_hidden_secrets(definition))
        json_decref(site_changes_fetch(command, NULL, &base));
    return site_changes_send(command, "PUT", "", definition, &base);
}

bool site_verbs_put(struct command *command)
{
    const char *file = command_option(command, OPTION_FILE);
    if (!file && !(command_option(command, OPTION_HOST) && command_option(command, OPTION_ORIGIN)))
        return MISUSE(command, "a site needs --host and --origin, or --file; to change only some "
                               "keys, use 'sites set'");
    json_t *definition = site_settings_gather(command);
    bool is_stored =
        definition && display_reply(command, put_site(command, definition), site_display);
    if (is_stored)
        site_changes_report_losses(command, definition);
    json_decref(definition);
    return is_stored;
}

static void show_deleted(const struct command *command, const json_t *reply)
{
    (void)reply;
    terminal_line(stdout, "Deleted site %s.", command->arguments.items[0]);
}

bool site_verbs_delete(struct command *command)
{
    struct site_base base;
    return site_changes_find_base(command, &base) &&
           display_reply(command, site_changes_send(command, "DELETE", "", NULL, &base),
                         show_deleted);
}

static void show_objects(const struct command *command, const json_t *reply)
{
    static const struct display_column columns[] = {
        {"SIZE", "size", DISPLAY_SIZE},
        {"REQUESTS", "requests", DISPLAY_COUNT},
        {"LISTED", "listed", DISPLAY_TEXT},
        {"PATH", "path", DISPLAY_TEXT},
        {0},
    };
    display_table_or(
        columns, json_object_get(reply, "objects"),
        display_why_empty(
            command, "No objects. Those that clients ask for will show here, or list some with: "
                     "surrogatectl objects put SITE PATH..."));
}

bool site_verbs_list_objects(struct command *command)
{
    return display_reply(command, client_list(command, site_target(command, "/objects"), "objects"),
                         show_objects);
}

static void show_receipt(const struct command *command, const json_t *reply)
{
    json_int_t count = json_integer_value(json_object_get(reply, "listed_objects"));
    json_int_t bytes = json_integer_value(json_object_get(reply, "listed_bytes"));
    terminal_line(stdout, "Listed %lld object%s (%s) for site %s.", count, count == 1 ? "" : "s",
                  units_format_size(bytes).text, command->arguments.items[0]);
}

static bool send_objects(struct command *command, const char *method)
{
    json_t *body = document_gather_objects(command);
    json_t *reply =
        body ? client_call(command, method, site_target(command, "/objects"), body) : NULL;
    json_decref(body);
    return display_reply(command, reply, show_receipt);
}

bool site_verbs_put_objects(struct command *command)
{
    return send_objects(command, "PUT");
}

bool site_verbs_add_objects(struct command *command)
{
    return send_objects(command, "POST");
}

static void show_forgotten(const struct command *command, const json_t *reply)
{
    (void)reply;
    terminal_line(stdout, "Forgot the observed objects of site %s.", command->arguments.items[0]);
}

bool site_verbs_forget_objects(struct command *command)
{
    return display_reply(command,
                         client_call(command, "DELETE", site_target(command, "/objects"), NULL),
                         show_forgotten);
}

static void show_holders(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column columns[] = {
        {"SURROGATE", "surrogate", DISPLAY_TEXT},
        {"PARTITION", "partition", DISPLAY_TEXT},
        {0},
    };
    display_table_or(columns, json_object_get(reply, "holders"),
                     "No surrogate is known to hold it.");
    display_unanswered(reply);
}

bool site_verbs_holders(struct command *command)
{
    struct buffer target = site_target(command, "/holders");
    client_add_parameter(&target, "path", command->arguments.items[1]);
    return display_reply(command, client_call(command, "GET", target, NULL), show_holders);
}
