/*
 * Which process has a surrogate's name. Processes are told apart by their boot ids. Each function
 * takes the fleet's lock.
 */
#pragma once

#include "controller/core/fleet.h"

enum claim_verdict {
    CLAIM_HOLDS,      /* the report speaks for the surrogate */
    CLAIM_SUPERSEDED, /* a later process has the name, and this may be a last word */
    CLAIM_DUPLICATE,  /* another process has the name, and both are running */
};

/* Gives each name to the process that had it when the controller stopped. */
void claims_restore(struct fleet *fleet, struct transaction *transaction);

/* Judges the sender of a report. The fault is set for a duplicate. */
enum claim_verdict claims_judge(struct fleet *fleet, const char *name, const json_t *report,
                                struct fault *fault);

/* For a process with an identity of its own that has asked to join under a name in use. */
void claims_note_join(struct fleet *fleet, const char *name, bool is_refused);

/* {NAME: the peer address, or "" if it has not joined} of refused processes that still run. */
json_t *claims_list_refused(struct fleet *fleet);

/* Forgets the processes that have long been silent. */
void claims_expire(struct fleet *fleet);

void claims_free(struct fleet *fleet);
