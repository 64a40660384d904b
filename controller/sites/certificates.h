/* The sites' certificates, which reach every surrogate. Nothing here shows a key. */
#pragma once

#include "controller/core/fleet.h"

json_t *certificates_show(struct fleet *fleet, const char *site, struct fault *fault);

/* Returns what certificates_show would. */
json_t *certificates_put(struct fleet *fleet, const char *site, const char *bundle, const char *key,
                         struct fault *fault);
bool certificates_delete(struct fleet *fleet, const char *site, struct fault *fault);

/* Tells, by site, between which wall times each certificate is valid. */
typedef void validity_visitor(void *context, const char *site, int64_t start, int64_t expiry);
void certificates_walk(struct transaction *transaction, validity_visitor *visit, void *context);
