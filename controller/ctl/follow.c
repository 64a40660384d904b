#include "controller/ctl/follow.h"

#include <ctype.h>
#include <inttypes.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"

#define FIRST_PAUSE (10 * MILLISECOND)
#define LONGEST_PAUSE (250 * MILLISECOND)

static void say(FILE *stream, const struct follow_kind *kind, int64_t id, const char *verb,
                const char *rest)
{
    terminal_line(stream, "%c%s %" PRId64 " %s %s", toupper(kind->noun[0]), kind->noun + 1, id,
                  verb, rest);
}

/* Progress goes to standard error, once it has taken a second and at most once a second. */
static json_t *await(struct command *command, const struct follow_kind *kind, int64_t id)
{
    struct error shown = {""};
    int64_t next_line = clock_steady() + SECOND;
    for (int64_t pause = FIRST_PAUSE;; pause = MIN(2 * pause, LONGEST_PAUSE)) {
        struct buffer target = {0};
        buffer_format(&target, "/%s/%" PRId64, kind->collection, id);
        json_t *job = client_call(command, "GET", target, NULL);
        struct error progress;
        if (!job || !kind->describe_progress(job, &progress))
            return job;
        json_decref(job);
        if (clock_steady() >= next_line && strcmp(progress.message, shown.message) != 0) {
            say(stderr, kind, id, "is", progress.message);
            shown = progress;
            next_line = clock_steady() + SECOND;
        }
        usleep((useconds_t)pause);
    }
}

static bool wait_and_show(struct command *command, const struct follow_kind *kind, int64_t id)
{
    json_t *job = await(command, kind, id);
    bool failed = strcmp(field_text(job, "state"), "failed") == 0;
    if (!failed && strcmp(field_text(job, "state"), "cancelled") != 0)
        return display_reply(command, job, kind->show);
    error_set(&command->error, "%s %" PRId64 " %s%s", kind->noun, id,
              failed ? "failed: " : "was cancelled", field_text(job, "error"));
    if (command_option(command, OPTION_JSON))
        display_reply(command, json_incref(job), kind->show);
    json_decref(job);
    return false;
}

bool follow_job(struct command *command, const struct follow_kind *kind, json_t *receipt, bool wait)
{
    if (!receipt || (!wait && command_option(command, OPTION_JSON)))
        return display_reply(command, receipt, kind->show);
    int64_t id = field_integer(receipt, "id");
    const json_t *warnings = json_object_get(receipt, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        terminal_line(command_option(command, OPTION_JSON) ? stderr : stdout, "Warning: %s",
                      json_string_value(json_array_get(warnings, i)));
    json_decref(receipt);
    if (wait)
        return wait_and_show(command, kind, id);
    char hint[96];
    snprintf(hint, sizeof hint, "surrogatectl %s show %" PRId64, kind->collection, id);
    say(stdout, kind, id, "has begun. Follow it with:", hint);
    return true;
}
