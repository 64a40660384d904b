/*
 * The operator's prices, and the statements that follow from them: U = V(X) + τ(N) X − C − P(u),
 * eq. 5 of Pallis, "Improving Content Delivery by Exploiting the Utility of CDN Servers".
 */
#pragma once

#include "controller/core/fleet.h"
#include "controller/usage/accounts.h"

json_t *pricing_show(struct fleet *fleet, struct fault *fault);
json_t *pricing_put(struct fleet *fleet, json_t *document, struct fault *fault);

/* A list: one for each site that had traffic, or for the one that the filter names. */
json_t *pricing_statements(struct fleet *fleet, struct account_filter filter,
                           struct account_selection selection, struct fault *fault);
