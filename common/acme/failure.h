/* Why a host has no certificate, and the problem documents (RFC 8555 section 6.7) that say so. */
#pragma once

#include <jansson.h>

#include "common/base/words.h"

enum acme_method {
    ACME_HTTP,
    ACME_DNS,
    ACME_METHOD_COUNT
};

/* "http-01" and "dns-01". */
extern const char *const acme_method_names[ACME_METHOD_COUNT];

enum acme_cause {
    ACME_NO_CAUSE,
    ACME_NO_ADDRESS,  /* these three are of HTTP-01 */
    ACME_UNREACHABLE, /* on port 80 */
    ACME_ELSEWHERE,   /* another server answered */
    ACME_DELEGATION,  /* of DNS-01 */
    ACME_CAA,
    ACME_REJECTED, /* the name */
    ACME_RATE_LIMIT,
    ACME_AUTHORITY, /* any other fault on its side, or on the way there */
    ACME_SETUP,     /* the settings, the disk or the surrogates do not allow an order */
    ACME_CAUSE_COUNT
};

/* As the API and the metrics give them. */
extern const char *const acme_cause_names[ACME_CAUSE_COUNT];

/* A zeroed one is no failure. */
struct acme_failure {
    enum acme_cause cause;
    char *detail; /* printable ASCII */
};

__attribute__((format(printf, 3, 4))) void
acme_failure_set(struct acme_failure *failure, enum acme_cause cause, const char *format, ...);
void acme_failure_clear(struct acme_failure *failure);

/* NULL for no failure. */
json_t *acme_failure_to_json(const struct acme_failure *failure);
struct acme_failure acme_failure_from_json(const json_t *stored);

/* `type` is what follows "urn:ietf:params:acme:error:". */
bool acme_problem_is(const json_t *problem, const char *type);

/* Its detail, or else its type, or else that it has neither. */
const char *acme_problem_detail(const json_t *problem);

/* The cause of a challenge that failed with this problem, and of an order that was refused. */
enum acme_cause acme_cause_of_challenge(const json_t *problem, enum acme_method method);
enum acme_cause acme_cause_of_order(const json_t *problem);

/* The subproblem for that host; or the problem itself, if its detail names the host; or NULL. */
const json_t *acme_problem_about(const json_t *problem, const char *host);

/* The longest part of the host, down to two labels, that the problem's detail names; or NULL. */
const char *acme_problem_domain(const json_t *problem, const char *host);
