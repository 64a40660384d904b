#include "controller/ctl/verbs/site_file_verbs.h"

#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/documents.h"
#include "controller/ctl/terminal.h"

static bool takes_variables(const char *key)
{
    static const char *const keys[] = {"signing_keys", "basic_auth", "access_key", "secret_key"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (strcmp(key, keys[i]) == 0)
            return true;
    return false;
}

/* A secret written ${NAME} comes from the environment, so that the file need hold none. */
static bool fill_in_secret(json_t *string, const char *key, struct error *error)
{
    const char *text = json_string_value(string);
    if (!takes_variables(key) || strncmp(text, "${", 2) != 0 || text[strlen(text) - 1] != '}')
        return true;
    char *name = span_copy((struct span){text + 2, strlen(text) - 3});
    const char *secret = getenv(name);
    free(name);
    return json_string_set(string, secret) == 0 ||
           FAIL(error, "%s: set the variable %.100s to the key", key, text);
}

/* NOLINTNEXTLINE(misc-no-recursion): Jansson's parser bounds the depth */
static bool fill_in_secrets(json_t *value, const char *key, struct error *error)
{
    for (size_t i = 0; i < json_array_size(value); i++)
        if (!fill_in_secrets(json_array_get(value, i), key, error))
            return false;
    const char *name;
    json_t *member;
    json_object_foreach (value, name, member)
        if (!fill_in_secrets(member, name, error))
            return false;
    return !json_is_string(value) || fill_in_secret(value, key, error);
}

static bool complete(json_t *document, struct error *error)
{
    const json_t *sites = json_object_get(document, "sites");
    /* The second is what `sites --json` adds. Whether to prune is not for a file to say. */
    size_t known = 1 + json_is_null(json_object_get(document, "next"));
    if (!json_is_array(sites) || json_object_size(document) != known)
        return FAIL(error, "must be {\"sites\": [...]}, as surrogatectl export writes it");
    json_object_del(document, "next");
    return fill_in_secrets(document, "", error);
}

static void warn(const json_t *change)
{
    const json_t *warnings = json_object_get(change, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        if (json_is_string(json_array_get(warnings, i)))
            terminal_line(stderr, "Warning: site %s: %s.", field_text(change, "name"),
                          json_string_value(json_array_get(warnings, i)));
}

static void show_changes(const struct command *command, const json_t *reply)
{
    static const struct display_column columns[] = {
        {"SITE", "name", DISPLAY_TEXT},
        {"CHANGE", "change", DISPLAY_TEXT},
        {"KEYS", "keys", DISPLAY_TEXT},
        {0},
    };
    const json_t *changes = json_object_get(reply, "changes");
    display_table_or(columns, changes, "The file has no sites.");
    fflush(stdout);
    for (size_t i = 0; i < json_array_size(changes); i++)
        warn(json_array_get(changes, i));
    if (command_option(command, OPTION_DRY_RUN))
        puts("\nThis was a dry run: nothing was changed.");
}

bool site_file_verbs_apply(struct command *command)
{
    const char *path = command->arguments.items[0];
    json_t *document = document_read_json(path, &command->error);
    json_t *reply = NULL;
    if (document && complete(document, &command->error)) {
        json_object_update_new(
            document, json_pack("{sb sb}", "prune", command_option(command, OPTION_PRUNE) != NULL,
                                "dry_run", command_option(command, OPTION_DRY_RUN) != NULL));
        reply = client_call(command, "POST", client_target("/apply", "", ""), document);
    } else if (document) {
        error_prefix(&command->error, "%s", path);
    }
    json_decref(document);
    return display_reply(command, reply, show_changes);
}

bool site_file_verbs_export(struct command *command)
{
    json_t *reply = client_list(command, client_target("/sites", "", ""), "sites");
    json_object_del(reply, "next");
    return display_reply(command, reply, display_json);
}
