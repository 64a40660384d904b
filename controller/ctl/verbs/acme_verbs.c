#include "controller/ctl/verbs/acme_verbs.h"

#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"

#define POLL_INTERVAL (250 * MILLISECOND)

/* ---- A site's hosts ---- */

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

bool acme_verbs_status(struct command *command)
{
    return follow_acme(command, get_acme(command));
}

bool acme_verbs_renew(struct command *command)
{
    json_t *body = json_pack("{sb}", "all", command_option(command, OPTION_ALL) != NULL);
    json_t *reply =
        client_call(command, "POST",
                    client_target("/sites/", command->arguments.items[0], "/acme/renew"), body);
    json_decref(body);
    return follow_acme(command, reply);
}

/* ---- The account ---- */

static json_t *get_account(struct command *command)
{
    return client_call(command, "GET", client_target("/acme", "", ""), NULL);
}

static void show_account(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column lines[] = {
        {"Directory", "directory", DISPLAY_TEXT},
        {"Terms agreed", "terms_agreed", DISPLAY_TEXT},
        {"Account", "account", DISPLAY_TEXT},
        {"Key thumbprint", "thumbprint", DISPLAY_TEXT},
        {"Replacing its key", "replacing_key", DISPLAY_TEXT},
        {"Error", "error", DISPLAY_TEXT},
        {0},
    };
    display_record(lines, reply);
}

bool acme_verbs_account(struct command *command)
{
    return display_reply(command, get_account(command), show_account);
}

bool acme_verbs_replace_key(struct command *command)
{
    json_t *first = client_call(command, "POST", client_target("/acme/replace-key", "", ""), NULL);
    json_t *reply = json_incref(first);
    while (field_is_true(reply, "replacing_key") && !field_is_set(reply, "error")) {
        json_decref(reply);
        usleep(POLL_INTERVAL);
        reply = get_account(command);
    }
    bool is_replaced =
        strcmp(field_text(reply, "thumbprint"), field_text(first, "thumbprint")) != 0;
    const char *outcome = field_is_true(reply, "replacing_key")
                              ? " yet; the controller keeps trying"
                              : "; the controller's log says why";
    json_decref(first);
    return display_reply(command, reply, show_account) &&
           (is_replaced || FAIL(&command->error, "the key is not replaced%s", outcome));
}
