#include "controller/ctl/verbs/algorithm_verbs.h"

#include <stdio.h>

#include "controller/ctl/client.h"
#include "controller/ctl/display.h"

static json_t *call_algorithm(struct command *command, const char *method, const json_t *body)
{
    return client_call(command, method, client_target("/algorithm", "", ""), body);
}

static void show_algorithm(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column lines[] = {
        {"In force", "algorithm", DISPLAY_TEXT},
        {"Chosen", "chosen", DISPLAY_TEXT},
        {"--algorithm", "configured", DISPLAY_TEXT},
        {"Interval", "interval_seconds", DISPLAY_SECONDS},
        {0},
    };
    display_record(lines, reply);
}

static void show_changed(const struct command *command, const json_t *reply)
{
    show_algorithm(command, reply);
    puts("\nNo replica has moved yet. To place with it now, run: surrogatectl place --wait");
}

bool algorithm_verbs_show(struct command *command)
{
    return display_reply(command, call_algorithm(command, "GET", NULL), show_algorithm);
}

json_t *algorithm_verbs_choose(struct command *command, const char *name)
{
    json_t *body = json_pack("{ss}", "algorithm", name);
    json_t *reply = body || MISUSE(command, "the algorithm's name is not UTF-8")
                        ? call_algorithm(command, "PUT", body)
                        : NULL;
    json_decref(body);
    return reply;
}

bool algorithm_verbs_set(struct command *command)
{
    return display_reply(command, algorithm_verbs_choose(command, command->arguments.items[0]),
                         show_changed);
}

bool algorithm_verbs_reset(struct command *command)
{
    json_t *deleted = call_algorithm(command, "DELETE", NULL);
    json_t *reply = deleted ? call_algorithm(command, "GET", NULL) : NULL;
    json_decref(deleted);
    return display_reply(command, reply, show_changed);
}
