/* What the status says about the sites' certificates. */
#pragma once

#include "controller/core/fleet.h"

/* Takes over the text. */
typedef void problem_sink(void *context, const char *kind, const char *subject, json_t *text);

void certificate_problems_list(struct fleet *fleet, struct transaction *transaction,
                               problem_sink *add, void *context);
