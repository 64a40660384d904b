#include "controller/ctl/verbs/routing_verbs.h"

#include <stdio.h>

#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/documents.h"

static void show_records(const json_t *records)
{
    static const struct display_column columns[] = {
        {"NAME", "name", DISPLAY_TEXT},
        {"TYPE", "type", DISPLAY_TEXT},
        {"TTL", "ttl", DISPLAY_TEXT},
        {"VALUE", "value", DISPLAY_TEXT},
        {0},
    };
    if (json_array_size(records) == 0)
        return;
    putchar('\n');
    display_table(columns, records);
}

static void show_routing(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column lines[] = {
        {"Names", "names", DISPLAY_TEXT},
        {"Nameservers", "nameservers", DISPLAY_TEXT},
        {"HTTPS records", "https_names", DISPLAY_TEXT},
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
    const json_t *records = json_object_get(reply, "records");
    display_record(lines, reply);
    if (json_object_size(reply) > (size_t)(networks != NULL) + (records != NULL))
        putchar('\n');
    display_table_or(
        columns, networks,
        "No networks are listed. List some with: surrogatectl routing put --file FILE");
    show_records(records);
}

bool routing_verbs_show(struct command *command)
{
    return display_reply(command,
                         client_call(command, "GET", client_target("/routing", "", ""), NULL),
                         show_routing);
}

bool routing_verbs_put(struct command *command)
{
    return display_reply(command, document_put_file(command, "/routing"), show_routing);
}
