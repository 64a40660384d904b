/* Follows a job that the controller has accepted, for --wait. */
#pragma once

#include <jansson.h>

#include "controller/ctl/command.h"

struct follow_kind {
    const char *noun;       /* "placement" */
    const char *collection; /* "placements": the route and the verb */

    /* Sets `progress` to a few words, and returns whether the job is still under way. */
    bool (*describe_progress)(const json_t *job, struct error *progress);
    void (*show)(const struct command *command, const json_t *job);
};

/*
 * Takes over the reply that accepted the job, and is false for NULL. Without `wait` it shows that
 * reply. With it, it shows the job once that has ended, and fails if the job did.
 */
bool follow_job(struct command *command, const struct follow_kind *kind, json_t *receipt,
                bool wait);
