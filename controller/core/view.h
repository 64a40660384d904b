/* The desired state that POST /state gives to surrogates, and the stored values that go into it. */
#pragma once

#include "controller/core/fleet.h"

#define ROUTING_KEY "routing"

/*
 * Without the lock or a transaction. Has `published` show at least that many changes. It is made
 * only when a poll wants it, since it takes as long as there are sites and surrogates.
 */
bool fleet_renew_view(struct fleet *fleet, int64_t changes, struct error *error);

/* With the lock held, after fleet_renew_view. Whether the published state has that version. */
bool view_is_at(const struct fleet *fleet, const char *version);

/* The version that all manifests share. NULL until there has been a placement, a pin or a prefetch.
 * The caller frees it. */
char *manifest_version(struct transaction *transaction);

/* Called in the transaction that changes any manifest, which then ends with fleet_publish. */
void manifest_renew(struct transaction *transaction);

/* The routing document, with the "serial" of its zones; NULL if none was ever put. */
json_t *routing_for_surrogates(struct transaction *transaction);
