#include "controller/ctl/verbs/preset_verbs.h"

#include "common/base/spelling.h"
#include "common/site/presets.h"
#include "controller/ctl/display.h"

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
