/*
 * What one surrogate is to hold: its batch of a prefetch, its pins, and as much of the applied
 * placement as those leave room for. Neither a pin nor a prefetch changes the placement, so both
 * take effect at once, and what they displaced returns when they end.
 */
#pragma once

#include "controller/db/layouts.h"
#include "controller/members/roster.h"

enum assignment_scope {
    ASSIGNMENT_PINS,
    ASSIGNMENT_LASTING, /* as it would be without a prefetch */
    ASSIGNMENT_WHOLE
};

struct assignment_totals {
    int64_t room;       /* the static capacity */
    int64_t pinned;     /* what its pins take of that */
    int64_t unfit;      /* what the pins would take that do not fit; the oldest go first */
    int64_t unfit_pins; /* how many those are */
    int64_t taken;      /* by all that is in the scope */
};

/* What the pins that tenants make may take of the static partition, for each site. */
int64_t assignment_tenant_room(const struct member *member);

/* Visits each object once, in the order above. `visit` may be NULL. */
struct assignment_totals assignment_walk(struct transaction *transaction,
                                         const struct member *member, enum assignment_scope scope,
                                         replica_visitor *visit, void *context);

/* Whether the whole has the object. `placed` says whether the applied layout has it there. */
bool assignment_has(struct transaction *transaction, const struct member *member, const char *site,
                    const char *path, bool placed);
