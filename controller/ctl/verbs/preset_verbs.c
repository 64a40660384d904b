#include "controller/ctl/verbs/preset_verbs.h"

#include "common/base/json_fields.h"
#include "common/base/spelling.h"
#include "common/site/presets.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"
#include "controller/ctl/verbs/site_display.h"

static void show_list(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column columns[] = {
        {"PRESET", "name", DISPLAY_TEXT},
        {"FOR", "summary", DISPLAY_TEXT},
        {0},
    };
    display_table(columns, json_object_get(reply, "presets"));
}

static json_t *list_presets(void)
{
    json_t *rows = json_array();
    for (const char *const *name = preset_names; *name; name++) {
        json_t *preset = preset_definition(*name);
        json_array_append_new(rows, json_pack("{ss sO}", "name", *name, "summary",
                                              json_object_get(preset, "summary")));
        json_decref(preset);
    }
    return json_pack("{so}", "presets", rows);
}

static bool refuse_name(struct command *command, const char *typed)
{
    struct spelling spelling = {.typed = typed};
    for (const char *const *name = preset_names; *name; name++)
        spelling_offer(&spelling, *name);
    if (spelling_is_near(&spelling))
        return MISUSE(command, "there is no preset \"%.80s\"; the nearest is \"%s\"", typed,
                      spelling.nearest);
    return MISUSE(command, "there is no preset \"%.80s\"; \"surrogatectl sites preset\" lists them",
                  typed);
}

bool preset_verbs_show(struct command *command)
{
    if (!command->arguments.count)
        return display_reply(command, list_presets(), show_list);
    const char *name = command->arguments.items[0];
    json_t *preset = preset_definition(name);
    return preset ? display_reply(command, preset, display_json) : refuse_name(command, name);
}

static void show_outlines(const struct command *command, const json_t *reply)
{
    (void)command;
    const json_t *presets = json_object_get(reply, "presets");
    for (size_t i = 0; i < json_array_size(presets); i++) {
        const json_t *preset = json_array_get(presets, i);
        fputs(i ? "\n" : "", stdout);
        terminal_line(stdout, "%s: %s", field_text(preset, "name"),
                      field_text(preset, "description"));
        site_display_rules(preset);
    }
}

bool preset_verbs_list(struct command *command)
{
    return display_reply(command,
                         client_call(command, "GET", client_target("/presets", "", ""), NULL),
                         show_outlines);
}
