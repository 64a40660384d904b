#include "controller/ctl/verbs/preview_verb.h"

#include "common/base/memory.h"
#include "controller/ctl/display.h"
#include "controller/ctl/documents.h"
#include "controller/ctl/terminal.h"
#include "controller/ctl/verbs/insight_verbs.h"
#include "controller/ctl/verbs/site_changes.h"
#include "controller/ctl/verbs/site_display.h"

static void show_preview(const struct command *command, const json_t *reply)
{
    const json_t *verdict = json_object_get(reply, "verdict");
    const json_t *present = json_object_get(reply, "present_verdict");
    if (command_option(command, OPTION_FILE)) {
        bool has_changes = json_array_size(json_object_get(reply, "changes")) > 0;
        terminal_line(stdout, "Site %s is valid, and was not stored.%s",
                      command->arguments.items[0], has_changes ? " It would change:" : "");
        site_changes_print(stdout, reply);
        putchar('\n');
    }
    if (verdict)
        insight_verbs_show_plan(verdict);
    else
        site_display_outline(command, json_object_get(reply, "outline"));
    if (present && !json_equal(present, verdict)) {
        puts("\nUnder the site as it is stored now:");
        insight_verbs_show_plan(present);
    }
}

static bool add_request(struct command *command, json_t *body)
{
    static const enum option options[] = {OPTION_METHOD, OPTION_CLIENT, OPTION_COUNTRY};
    const struct word_list *headers = &command->options[OPTION_HEADER];
    json_t *request = json_pack("{s[]}", "headers");
    bool is_text = true;
    for (size_t i = 0; i < headers->count; i++)
        is_text &= json_array_append_new(json_object_get(request, "headers"),
                                         json_string(headers->items[i])) == 0;
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        const char *value = command_option(command, options[i]);
        is_text &= !value || json_object_set_new(request, command_option_name(options[i]),
                                                 json_string(value)) == 0;
    }
    bool has_url = command->arguments.count > 1;
    bool has_options = headers->count || json_object_size(request) > 1;
    if (has_url) {
        is_text &=
            json_object_set_new(request, "url", json_string(command->arguments.items[1])) == 0;
        json_object_set(body, "request", request);
    }
    json_decref(request);
    if (!has_url && has_options)
        return MISUSE(command, "--header, --method, --client and --country need a URL");
    return is_text || MISUSE(command, "the URL and its options must be UTF-8");
}

bool preview_verb(struct command *command)
{
    const char *file = command_option(command, OPTION_FILE);
    json_t *site =
        file ? document_read_json(file, &command->error) : site_changes_fetch(command, NULL, NULL);
    json_t *body = site ? json_pack("{so}", "site", site) : NULL;
    json_t *reply =
        body && add_request(command, body)
            ? site_changes_send(command, "POST", "/preview", body, &(struct site_base){0})
            : NULL;
    json_decref(body);
    return display_reply(command, reply, show_preview);
}
