/*
 * The audit log. A record is opened before its change is tried and closed afterwards, so no crash
 * and no full disk leaves a change without one. At worst its outcome stays unknown.
 */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"
#include "controller/db/audit.h"

/* For each role, and for refusals, so that no token can flush out what a mightier one did. */
enum {
    AUDIT_KEPT = 100000
};

/* Returns the record's id, or 0 on failure. */
int64_t audit_open(struct fleet *fleet, const struct audit_record *record, struct error *error);

/* `outcome` is the HTTP status. `detail` may be NULL. */
void audit_close(struct fleet *fleet, int64_t id, enum role role, unsigned outcome,
                 const char *detail);

/* For a call that failed, and so changed nothing. */
void audit_withdraw(struct fleet *fleet, int64_t id);

json_t *audit_list(struct fleet *fleet, struct page page, struct fault *fault);
