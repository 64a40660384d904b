/* Joining the fleet: each surrogate's own credential and certificate, and their end. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"

/* The reply to POST /join. `note` says for the audit log what the join did. */
json_t *enrolment_join(struct fleet *fleet, const char *name, const json_t *request,
                       struct error *note, struct fault *fault);

/* Fills in the caller whose digest is set. Fails unless that is a credential in force. */
bool enrolment_identify(struct transaction *transaction, struct caller *caller,
                        struct fault *fault);

/* The same from memory. False if it takes a query to tell. */
bool enrolment_recognise(struct fleet *fleet, struct caller *caller);

/*
 * Fails if the surrogate has been removed or replaced since its call was let in. Whatever writes
 * in a surrogate's name asks this in the same transaction.
 */
bool enrolment_require(struct transaction *transaction, const struct caller *caller,
                       struct fault *fault);

/* The same, in a write that has changed no enrolment. From then on it is recognised. */
bool enrolment_require_and_learn(struct fleet *fleet, struct transaction *transaction,
                                 const struct caller *caller, struct fault *fault);

/* The same, in a read of its own. */
bool enrolment_confirm(struct fleet *fleet, const struct caller *caller, struct fault *fault);

/*
 * The reply to a report. It has "certificate" if the surrogate should have another than the one
 * that the report names, and "trust" if it should trust other authorities.
 */
json_t *enrolment_renew(struct fleet *fleet, const struct caller *caller, const json_t *report,
                        struct fault *fault);

/* Revokes its credential and its key. False if the name is not enrolled. */
bool enrolment_end(struct fleet *fleet, struct transaction *transaction, const char *name);
