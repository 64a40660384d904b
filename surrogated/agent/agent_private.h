/* What the files of the agent share. All of it belongs to the agent's loop. */
#pragma once

#include <semaphore.h>

#include "common/memory.h"
#include "surrogated/agent/agent.h"
#include "surrogated/agent/link.h"
#include "surrogated/agent/manifest.h"
#include "surrogated/agent/origins.h"
#include "surrogated/agent/roster.h"
#include "surrogated/agent/saved.h"

struct reports {
    struct call call;
    const char *state;
    bool is_last;
    int64_t begun;
    json_t *demand; /* a batch that is not acknowledged yet */
    int64_t batch;
    json_t *earlier_accounts;
    bool accounts_are_saved;
    int64_t next_save;
    bool has_joined;
    struct error trouble; /* what was last logged; empty while all is well */
};

struct desires {
    struct call poll;
    struct call fetch;
    struct call answer;
    json_t *state;
    json_t *manifest;
    bool state_is_confirmed; /* by the controller, since this start */
    bool manifest_is_confirmed;
    json_t *answers; /* that wait to be sent */
};

struct agent {
    struct agent_options options;
    struct loop *loop;
    struct link link;
    struct saved saved;
    struct roster *roster;
    struct origins *origins;
    struct manifest *manifest;
    struct reports reports;
    struct desires desires;
    sem_t last_report_ended;
};

/* ---- reports.c: what goes up ---- */

void reports_start(struct agent *agent);
void reports_hurry(void *context); /* the agent */

/* Sends a report with this state now. After "down", it posts `last_report_ended`. */
void reports_announce(struct agent *agent, const char *state);
void reports_stop(struct agent *agent);

/* ---- desires.c: what comes down ---- */

/* Applies what was saved. Nothing is asked for until desires_poll. */
void desires_start(struct agent *agent);
void desires_poll(struct agent *agent);
void desires_stop(struct agent *agent);
