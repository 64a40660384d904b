#include "controller/ctl/verbs/pin_verbs.h"

#include "common/base/json_fields.h"
#include "common/base/units.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/documents.h"
#include "controller/ctl/terminal.h"

static struct buffer pins_target(const struct command *command)
{
    return client_target("/sites/", command->arguments.items[0], "/pins");
}

static void show_failures(const json_t *pin)
{
    const json_t *failures = json_object_get(pin, "failures");
    for (size_t i = 0; i < json_array_size(failures); i++) {
        const json_t *failure = json_array_get(failures, i);
        terminal_line(stdout, "Failed on %s: %s: %s", field_text(failure, "surrogate"),
                      field_text(pin, "path"), field_text(failure, "reason"));
    }
}

static void show_pins(const struct command *command, const json_t *reply)
{
    static const struct display_column columns[] = {
        {"SIZE", "size", DISPLAY_SIZE},    {"PINNED TO", "surrogates", DISPLAY_TEXT},
        {"HELD BY", "held", DISPLAY_TEXT}, {"PENDING", "pending", DISPLAY_TEXT},
        {"PATH", "path", DISPLAY_TEXT},    {0},
    };
    json_t *pins = json_deep_copy(json_object_get(reply, "pins"));
    for (size_t i = 0; i < json_array_size(pins); i++)
        if (!field_is_set(json_array_get(pins, i), "surrogates"))
            json_object_set_new(json_array_get(pins, i), "surrogates", json_string("(all)"));
    display_table_or(
        columns, pins,
        display_why_empty(command, "No pins. Add one with: surrogatectl pins add SITE PATH"));
    for (size_t i = 0; i < json_array_size(pins); i++)
        show_failures(json_array_get(pins, i));
    json_decref(pins);
}

bool pin_verbs_list(struct command *command)
{
    return display_reply(command, client_list(command, pins_target(command), "pins"), show_pins);
}

static void show_receipt(const struct command *command, const json_t *reply)
{
    const char *site = command->arguments.items[0];
    long long count = field_integer(reply, "pinned_objects");
    terminal_line(stdout,
                  "Pinned %lld object%s (%s). See who holds what with: surrogatectl pins list %s",
                  count, count == 1 ? "" : "s",
                  units_format_size(field_integer(reply, "pinned_bytes")).text, site);
    display_warnings(reply);
}

bool pin_verbs_add(struct command *command)
{
    json_t *body = document_gather_objects(command);
    json_t *reply = body && document_add_surrogates(command, body)
                        ? client_call(command, "POST", pins_target(command), body)
                        : NULL;
    json_decref(body);
    return display_reply(command, reply, show_receipt);
}

static void show_removed(const struct command *command, const json_t *reply)
{
    (void)reply;
    terminal_line(stdout, "Unpinned from site %s.", command->arguments.items[0]);
}

bool pin_verbs_remove(struct command *command)
{
    json_t *body = document_gather_objects(command);
    const json_t *objects = json_object_get(body, "objects");
    json_t *reply = body ? json_object() : NULL;
    for (size_t i = 0; reply && i < json_array_size(objects); i++) {
        struct buffer target = pins_target(command);
        client_add_parameter(&target, "path", field_text(json_array_get(objects, i), "path"));
        json_decref(reply);
        reply = client_call(command, "DELETE", target, NULL);
        if (!reply && i > 0)
            error_prefix(&command->error, "stopped after removing %zu of %zu", i,
                         json_array_size(objects));
    }
    json_decref(body);
    return display_reply(command, reply, show_removed);
}
