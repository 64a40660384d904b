/* What the files that advance an order share. */
#pragma once

#include "common/acme/order.h"

/* One step of one order. */
struct step {
    struct acme_session *session;
    struct acme_record *record;
    struct acme_order *order;
    struct acme_reply reply; /* the last */
    int64_t wait;            /* the longest Retry-After of its replies */
    bool was_served;         /* one of its requests, at least */
};

/* ---- order_failures.c ---- */

/* A signed request. If it fails, the account is paused or the order has ended. */
bool step_post(struct step *step, const char *url, const json_t *payload);

/* The same in two parts, for a caller that can take some refusals. */
bool step_try(struct step *step, const char *url, const json_t *payload);
void step_give_up(struct step *step);

/* End the order. The first blames all of its hosts, and the second those that the problem is of. */
void step_fail(struct step *step, enum acme_cause cause, const char *detail);
void step_fail_by_problem(struct step *step, const json_t *problem);

/* As step_fail, if one host may be at fault. From the second time on, the next order is of half. */
void step_fail_unexplained(struct step *step, enum acme_cause cause, const char *detail);

/* ---- authorizations.c ---- */

/* True if all have passed. Otherwise they need more time, or the order has ended. */
bool authorizations_advance(struct step *step);
