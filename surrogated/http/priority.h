/* The Priority field of a request or a reply (RFC 9218). */
#pragma once

#include "common/base/span.h"

/* What one party has said. A zeroed one says nothing. */
struct priority_signal {
    bool is_given; /* a valid field was there, even one without parameters */
    bool has_urgency;
    bool has_incremental;
    bool is_incremental;
    uint8_t urgency;
};

struct priority {
    uint8_t urgency;     /* from 0, which is sent first, to 7 */
    bool is_incremental; /* it takes turns with others of its urgency, and does not go in order */
};

/* Adds one line of the field. One that is not a dictionary changes nothing. */
void priority_read(struct priority_signal *signal, struct span value);

/*
 * A parameter that the reply states replaces the client's (section 8). The requests of a client
 * that says nothing take turns, so that none waits for a whole download.
 */
struct priority priority_merge(struct priority_signal of_client, struct priority_signal of_reply);
