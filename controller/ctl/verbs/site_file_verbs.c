#include "controller/ctl/verbs/site_file_verbs.h"

#include <stdlib.h>

#include "controller/core/fields.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/documents.h"

/* A key written ${NAME} comes from the environment, so that the file need hold no secret. */
static bool fill_in_keys(json_t *holder, struct error *error)
{
    json_t *keys = json_object_get(holder, "signing_keys");
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const char *text = json_string_value(json_array_get(keys, i));
        if (!text || strncmp(text, "${", 2) != 0 || text[strlen(text) - 1] != '}')
            continue;
        char *name = span_copy((struct span){text + 2, strlen(text) - 3});
        json_t *key = json_string(getenv(name));
        free(name);
        if (!key)
            return FAIL(error, "signing_keys: set the variable %.100s to the key", text);
        json_array_set_new(keys, i, key);
    }
    return true;
}

static bool complete(json_t *document, struct error *error)
{
    const json_t *sites = json_object_get(document, "sites");
    /* The second is what `sites --json` adds. Whether to prune is not for a file to say. */
    size_t known = 1 + json_is_null(json_object_get(document, "next"));
    if (!json_is_array(sites) || json_object_size(document) != known)
        return FAIL(error, "must be {\"sites\": [...]}, as surrogatectl export writes it");
    json_object_del(document, "next");
    for (size_t i = 0; i < json_array_size(sites); i++) {
        const json_t *paths = json_object_get(json_array_get(sites, i), "paths");
        if (!fill_in_keys(json_array_get(sites, i), error))
            return false;
        for (size_t j = 0; j < json_array_size(paths); j++)
            if (!fill_in_keys(json_array_get(paths, j), error))
                return false;
    }
    return true;
}

static void show_changes(const struct command *command, const json_t *reply)
{
    static const struct display_column columns[] = {
        {"SITE", "name", DISPLAY_TEXT},
        {"CHANGE", "change", DISPLAY_TEXT},
        {"KEYS", "keys", DISPLAY_TEXT},
        {0},
    };
    display_table_or(columns, json_object_get(reply, "changes"), "The file has no sites.");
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
