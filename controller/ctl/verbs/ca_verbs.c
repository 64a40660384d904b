#include "controller/ctl/verbs/ca_verbs.h"

#include "common/base/json_fields.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"

static void show_authority(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column lines[] = {
        {"Stage", "stage", DISPLAY_TEXT},
        {"Fingerprint for tokens", "fingerprint", DISPLAY_TEXT},
        {0},
    };
    static const struct display_column columns[] = {
        {"CA", "role", DISPLAY_TEXT},
        {"EXPIRES", "expires", DISPLAY_TEXT},
        {"FINGERPRINT", "fingerprint", DISPLAY_TEXT},
        {0},
    };
    display_record(lines, reply);
    putchar('\n');
    display_table(columns, json_object_get(reply, "authorities"));
    if (field_is_set(reply, "next_step")) {
        putchar('\n');
        terminal_line(stdout, "%s", field_text(reply, "next_step"));
    }
    const json_t *holdouts = json_object_get(reply, "waiting_for");
    for (size_t i = 0; i < json_array_size(holdouts); i++)
        terminal_line(stdout, "  %s", field_text(json_array_get(holdouts, i), "text"));
    display_warnings(reply);
}

bool ca_verbs_show(struct command *command)
{
    return display_reply(command, client_call(command, "GET", client_target("/ca", "", ""), NULL),
                         show_authority);
}

static void show_begun(const struct command *command, const json_t *reply)
{
    (void)command, (void)reply;
    puts("Made a new CA. The old CA is trusted until you retire it. Follow the replacement with: "
         "surrogatectl ca show");
}

bool ca_verbs_replace(struct command *command)
{
    json_t *reply = client_call(command, "POST", client_target("/ca/replace", "", ""), NULL);
    return display_reply(command, reply, show_begun);
}

static void show_retired(const struct command *command, const json_t *reply)
{
    (void)command;
    terminal_line(stdout, "Retired the old CA. Tokens now need the fingerprint %s.",
                  field_text(reply, "fingerprint"));
    puts("Each surrogate drops the old CA with its next report. Check that with: surrogatectl ca "
         "show\n"
         "Copy ca.pem again to the programs that use it, and make a new backup.");
    display_warnings(reply);
}

bool ca_verbs_retire(struct command *command)
{
    json_t *body = json_pack("{sb}", "force", command_option(command, OPTION_FORCE) != NULL);
    json_t *reply = client_call(command, "POST", client_target("/ca/retire", "", ""), body);
    json_decref(body);
    return display_reply(command, reply, show_retired);
}
