/* Which ACME challenges have reached every surrogate that the authority may ask. */
#pragma once

#include "common/acme/reach.h"
#include "controller/core/fleet.h"

/* Without the lock or a transaction. `latest` is the number of the present offer, and `zones` are
 * the routing document's names. */
void coverage_survey(struct fleet *fleet, int64_t latest, const json_t *zones,
                     struct acme_reaches *reaches);
