/* What a site would do with one request. It follows surrogated/serve/guards.c. */
#pragma once

#include "common/plan/plan.h"
#include "common/plan/rate_table.h"
#include "controller/treatment/site_list.h"

enum fate {
    FATE_UNSERVED, /* no site has the host */
    FATE_DENIED,
    FATE_AMBIGUOUS, /* 400 */
    FATE_REDIRECTED,
    FATE_ANSWERED, /* by `respond` */
    FATE_FETCHED,  /* from the cache or an origin */
};

/* As bits. */
enum credential {
    CREDENTIAL_SIGNATURE = 1 << 0,
    CREDENTIAL_PASSWORD = 1 << 1,
};

/* Zero it once, and use it for one request after another. */
struct treatment {
    struct listed_site *listed; /* these three are the caller's to set */
    struct request_facts facts;
    bool is_supposed; /* no client made the request, so it counts as no rule's match */

    struct plan plan;
    enum fate fate;
    unsigned credentials; /* that it needs */
    bool is_upgraded;     /* it is redirected to HTTPS, and the rest is what happens there */
    bool is_limited;
    bool is_cacheable;
    struct buffer target; /* what the origin is asked for, or a redirect's Location */
    struct buffer key;

    /* The same bytes for two requests only if all but their texts above is the same. */
    struct buffer digest;
};

/* It counts the matches of the site's rules. With `rates` NULL, no request is limited. */
void treatment_decide(struct treatment *treatment, struct rate_table *rates, int64_t time);

/*
 * {"values": [...], "by": "rule NAME"} for a rule key: each value that holds for this request, and
 * what set them. Both are empty if the key is off.
 */
json_t *treatment_setting(const struct treatment *treatment, const char *key);

void treatment_free(struct treatment *treatment);
