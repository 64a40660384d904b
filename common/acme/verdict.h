/* How a host stands, and what its operator should do about it. */
#pragma once

#include "common/acme/schedule.h"

/* What holds for all sites. */
struct acme_standing {
    bool agrees_to_terms;
    struct acme_account account; /* without its keys */
    struct acme_reaches reaches;
    char thumbprint[48];
    bool is_replacing_key;
    int64_t next_order;       /* by --acme-max-orders */
    struct error own_trouble; /* such as a full disk; empty if there is none */
    int64_t issued;
    int64_t failed;
};

enum acme_state {
    ACME_STATE_VALID,
    ACME_STATE_PENDING,  /* of its first certificate */
    ACME_STATE_RENEWING, /* it has one, which may have expired */
    ACME_STATE_FAILED,
    ACME_STATE_OFF, /* the site no longer has `acme` */
    ACME_STATE_COUNT
};

/* It ends with NULL. */
extern const char *const acme_state_names[ACME_STATE_COUNT + 1];

struct acme_verdict {
    enum acme_state state;
    const struct acme_certificate *certificate; /* NULL if it has none */
    int64_t next_attempt;                       /* wall; 0 if it does not wait for a time */

    bool is_overdue; /* it is renewing, and half of the time for that has passed */

    /* These are set for ACME_STATE_FAILED. */
    enum acme_cause cause;
    bool is_general; /* the text holds for all hosts that need a certificate */
    char *text;      /* whole sentences, which the caller frees */
};

struct acme_verdict acme_judge(const struct acme_standing *standing,
                               const struct acme_record *record, const struct acme_host *host,
                               int64_t now);

json_t *acme_describe_account(const struct acme_standing *standing);

/* The site as the API and the admin port show it. */
json_t *acme_describe(const struct acme_standing *standing, const struct acme_record *record,
                      int64_t now);
