#include "controller/ctl/routing_verbs.h"

#include <stdio.h>

#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/documents.h"

static void show_routing(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column lines[] = {
        {"Names", "names", DISPLAY_TEXT},
        {"Nameservers", "nameservers", DISPLAY_TEXT},
        {"Hostmaster", "hostmaster", DISPLAY_TEXT},
        {"TTL", "ttl", DISPLAY_TEXT},
        {0},
    };
    static const struct display_column columns[] = {
        {"SURROGATES", "surrogates", DISPLAY_TEXT},
        {"CLIENTS", "cidrs", DISPLAY_TEXT},
        {0},
    };
    const json_t *networks = json_object_get(reply, "networks");
    display_record(lines, reply);
    if (json_object_size(reply) > (networks != NULL))
        putchar('\n');
    display_table_or(
        columns, networks,
        "No networks are listed. List some with: surrogatectl routing put --file FILE");
}

static bool call_routing(struct command *command, const char *method, const json_t *body)
{
    json_t *reply = client_call(command, method, client_target("/routing", "", ""), body);
    return display_reply(command, reply, show_routing);
}

bool routing_verbs_show(struct command *command)
{
    return call_routing(command, "GET", NULL);
}

bool routing_verbs_put(struct command *command)
{
    json_t *document =
        command_require(command, OPTION_FILE)
            ? document_read_json(command_option(command, OPTION_FILE), &command->error)
            : NULL;
    bool is_put = document && call_routing(command, "PUT", document);
    json_decref(document);
    return is_put;
}
