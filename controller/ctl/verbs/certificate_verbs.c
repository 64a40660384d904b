#include "controller/ctl/verbs/certificate_verbs.h"

#include "common/base/text_file.h"
#include "common/base/units.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"

static json_t *call_certificate(struct command *command, const char *method, const json_t *body)
{
    return client_call(command, method,
                       client_target("/sites/", command->arguments.items[0], "/certificate"), body);
}

static void show_certificate(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column lines[] = {
        {"Site", "site", DISPLAY_TEXT},
        {"Names", "names", DISPLAY_TEXT},
        {"Issuer", "issuer", DISPLAY_TEXT},
        {"Expires", "expires", DISPLAY_TEXT},
        {"Fingerprint", "fingerprint", DISPLAY_TEXT},
        {0},
    };
    display_record(lines, reply);
    display_warnings(reply);
}

bool certificate_verbs_show(struct command *command)
{
    return display_reply(command, call_certificate(command, "GET", NULL), show_certificate);
}

static bool add_file(struct command *command, json_t *body, const char *field, enum option option)
{
    const char *path = command_option(command, option);
    struct buffer text = {0};
    bool added =
        text_file_read(path, MIB, &text, &command->error) &&
        (json_object_set_new(body, field, json_string(buffer_span(&text).data)) == 0 ||
         FAIL(&command->error, "%s is not PEM; the openssl command converts other forms", path));
    buffer_free(&text);
    return added;
}

bool certificate_verbs_put(struct command *command)
{
    if (!command_require(command, OPTION_CERT) || !command_require(command, OPTION_KEY))
        return false;
    json_t *body = json_object();
    json_t *reply = add_file(command, body, "certificate", OPTION_CERT) &&
                            add_file(command, body, "key", OPTION_KEY)
                        ? call_certificate(command, "PUT", body)
                        : NULL;
    json_decref(body);
    return display_reply(command, reply, show_certificate);
}

static void show_deleted(const struct command *command, const json_t *reply)
{
    (void)reply;
    terminal_line(stdout, "Deleted the certificate of site %s.", command->arguments.items[0]);
}

bool certificate_verbs_delete(struct command *command)
{
    return display_reply(command, call_certificate(command, "DELETE", NULL), show_deleted);
}
