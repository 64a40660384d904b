/* The sites' certificates, which reach every surrogate. Nothing here shows a key. */
#pragma once

#include "controller/core/fleet.h"

/* The uploaded certificate, or else the one that ACME has obtained for the first host with any. */
json_t *certificates_show(struct fleet *fleet, const char *site, struct fault *fault);

/* Returns what certificates_show would. */
json_t *certificates_put(struct fleet *fleet, const char *site, const char *bundle, const char *key,
                         struct fault *fault);
bool certificates_delete(struct fleet *fleet, const char *site, struct fault *fault);

/* Tells, by site, between which wall times each uploaded certificate is valid. */
typedef void validity_visitor(void *context, const char *site, int64_t start, int64_t expiry);
void certificates_walk(struct transaction *transaction, validity_visitor *visit, void *context);

enum certificate_scope {
    CERTIFICATES_ALL,
    CERTIFICATES_NOT_RENEWED /* of sites that have turned `acme` off */
};

/* The same for each site that has none of those, with its first from ACME to expire. */
void certificates_walk_obtained(struct fleet *fleet, struct transaction *transaction,
                                enum certificate_scope scope, validity_visitor *visit,
                                void *context);
