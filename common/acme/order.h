/*
 * Takes an order through the steps of RFC 8555 section 7.4. Each step blocks for its requests, but
 * never waits for the authority to finish. The caller saves the record after each, so that no step
 * relies on anything that a kill could lose.
 */
#pragma once

#include "common/acme/schedule.h"

/* What all orders share. */
struct acme_session {
    struct acme_client client;
    struct acme_account account;
    struct acme_reaches reaches;
    size_t dns_room; /* for further DNS challenges */
    int64_t issued;  /* these two count orders, since the start */
    int64_t failed;
};

/* Begins the record's next order, for these names, which it takes over. */
bool acme_order_begin(struct acme_session *session, struct acme_record *record, struct words *names,
                      struct error *error);

/*
 * Call it at the order's `next_step`, with an account that is registered and not paused. It clears
 * the order once that has ended, either way.
 */
void acme_order_step(struct acme_session *session, struct acme_record *record);
