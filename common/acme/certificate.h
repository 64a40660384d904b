/* A certificate that an authority has issued, and when to renew it. Times are wall times. */
#pragma once

#include <jansson.h>

#include "common/base/error.h"
#include "common/base/words.h"

struct acme_certificate {
    struct words names;
    char *chain; /* PEM, like the key */
    char *key;
    char *directory;
    char *id; /* by which ARI knows it; "" if it cannot have one */
    int64_t starts;
    int64_t expires;
    int64_t obtained;
    int64_t renews;
    int64_t window[2];  /* the last that ARI gave; zeroed if none */
    int64_t next_check; /* of ARI */
    int64_t haste;      /* how many of its predecessors in a row were replaced when new */
    bool must_renew;    /* an operator has said so */
};

/* The DER of a signing request, in base64url. The caller frees it; NULL on failure. */
char *acme_make_request(const char *key, const struct words *names, struct error *error);

/* Fails unless the chain is for that key and for all of the names. Then nothing is to be freed. */
bool acme_certificate_read(struct acme_certificate *certificate, const char *chain, const char *key,
                           const struct words *names, int64_t now, struct error *error);

/*
 * Takes a response of ARI (RFC 9773), and is false if that has no valid window. `dice`, from 0 to
 * 1, picks the time within a new window.
 */
bool acme_certificate_follow_window(struct acme_certificate *certificate, const json_t *information,
                                    double dice);

struct acme_certificate acme_certificate_copy(const struct acme_certificate *certificate);
void acme_certificate_free(struct acme_certificate *certificate);
