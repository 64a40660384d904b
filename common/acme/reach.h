/* The challenges that are pending, and whether those who must answer them can. */
#pragma once

#include "common/acme/failure.h"
#include "common/routing/routing.h"

enum {
    ACME_LONGEST_TOKEN = 128,

    /* All share one name, and this many TXT records fit in 512 bytes of UDP, beside a CNAME. */
    ACME_MAX_DNS_CHALLENGES = 6
};

/* Of one method. */
struct acme_reach {
    bool is_possible;
    int64_t offer; /* the latest that all have who may be asked */

    /* A sentence for the operator: why it is not possible, or who lags and why. It may be empty. */
    char note[320];
};

struct acme_reaches {
    struct acme_reach by_method[ACME_METHOD_COUNT];
    struct domain zones[ROUTING_MAX_NAMES]; /* that the surrogates answer DNS for */
    size_t zone_count;
};
