/* The surrogates that have joined, and how they are. */
#pragma once

#include "controller/core/fleet.h"
#include "controller/db/page.h"
#include "controller/db/surrogates.h"
#include "controller/members/member_status.h"

enum {
    ROSTER_MAX_MEMBERS = 1000
};

/* Its pointers last as long as its roster. */
struct member {
    const char *name;
    const char *peer_address;
    int64_t last_report; /* wall */
    enum member_state state;
    const char *key_id; /* NULL if it is from before enrolments, and has not joined since */
    bool drained;       /* by an operator, which makes the state draining while it is up */

    /* Down, and not merely unheard by a controller that has just started. Nothing waits for it. */
    bool absent;

    const struct member_status *status;
};

struct roster {
    struct member *members; /* by name */
    size_t count;

    /* What the members point into. These stay whole if some members are dropped. */
    struct surrogate_rows rows;
    struct member_status *statuses;
};

void roster_load(struct roster *roster, struct fleet *fleet, struct transaction *transaction);

/* A roster of only that surrogate, which is empty if it has not reported. */
void roster_load_one(struct roster *roster, struct fleet *fleet, struct transaction *transaction,
                     const char *name);

void roster_free(struct roster *roster);

/* NULL if there is none. */
const struct member *roster_find(const struct roster *roster, const char *name);

/* Checks a request's "surrogates", which may be absent: each must be a member. */
bool roster_require(const struct roster *roster, const json_t *names, struct fault *fault);

/* Whether the name's holder, which joined at that wall time, can be taken for gone. */
bool roster_is_absent(struct fleet *fleet, struct transaction *transaction, const char *name,
                      int64_t joined);
