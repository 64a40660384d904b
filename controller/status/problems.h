/*
 * What is wrong with the fleet, for the status and the metrics. docs/reference/status-problems.md
 * lists it.
 */
#pragma once

#include "controller/members/roster.h"

/*
 * A new list of {"kind", "subject", "text"}. The subject is a surrogate's or a site's name, or "".
 * The text says what is wrong, and what to do.
 */
json_t *problems_list(struct fleet *fleet, struct transaction *transaction,
                      const struct roster *roster);
