#include "controller/ctl/verbs/certificate_verbs.h"

#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/text_file.h"
#include "common/base/units.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"

#define POLL_INTERVAL (250 * MILLISECOND)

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

/* ---- ACME ---- */

static json_t *get_acme(struct command *command)
{
    return client_call(command, "GET",
                       client_target("/sites/", command->arguments.items[0], "/acme"), NULL);
}

static void show_acme(const struct command *command, const json_t *reply)
{
    static const struct display_column columns[] = {
        {"HOST", "host", DISPLAY_TEXT},
        {"STATE", "state", DISPLAY_TEXT},
        {"EXPIRES", "expires", DISPLAY_TEXT},
        {"RENEWS", "renews", DISPLAY_TEXT},
        {"NEXT ATTEMPT", "next_attempt", DISPLAY_TEXT},
        {0},
    };
    const json_t *hosts = json_object_get(reply, "hosts");
    if (json_array_size(hosts))
        display_table(columns, hosts);
    if (!field_is_true(reply, "acme"))
        terminal_line(stdout, "ACME is off. Turn it on with: surrogatectl sites set %s acme=yes",
                      command->arguments.items[0]);
    for (size_t i = 0; i < json_array_size(hosts); i++) {
        const json_t *host = json_array_get(hosts, i);
        if (field_is_set(host, "error")) {
            terminal_line(stdout, "%s", "");
            terminal_line(stdout, "%s: %s", field_text(host, "host"), field_text(host, "error"));
        }
    }
}

static size_t count_in_state(const json_t *reply, const char *state)
{
    const json_t *hosts = json_object_get(reply, "hosts");
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(hosts); i++)
        count += strcmp(field_text(json_array_get(hosts, i), "state"), state) == 0;
    return count;
}

/* Takes over the reply. With --wait it fails unless all hosts end with a valid certificate. */
static bool follow_acme(struct command *command, json_t *reply)
{
    if (!command_option(command, OPTION_WAIT))
        return display_reply(command, reply, show_acme);
    while (count_in_state(reply, "pending") || count_in_state(reply, "renewing")) {
        json_decref(reply);
        usleep(POLL_INTERVAL);
        reply = get_acme(command);
    }
    size_t failed = count_in_state(reply, "failed");
    bool is_on = field_is_true(reply, "acme");
    return display_reply(command, reply, show_acme) &&
           (is_on || FAIL(&command->error, "the site does not have the key acme")) &&
           (!failed || FAIL(&command->error, "%zu %s no new certificate", failed,
                            failed == 1 ? "host has" : "hosts have"));
}

bool certificate_verbs_status(struct command *command)
{
    return follow_acme(command, get_acme(command));
}

bool certificate_verbs_renew(struct command *command)
{
    json_t *body = json_pack("{sb}", "all", command_option(command, OPTION_ALL) != NULL);
    json_t *reply =
        client_call(command, "POST",
                    client_target("/sites/", command->arguments.items[0], "/acme/renew"), body);
    json_decref(body);
    return follow_acme(command, reply);
}
