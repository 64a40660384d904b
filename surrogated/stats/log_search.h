/* Answers the controller's questions about the recent requests. docs/internals/protocol.md has
 * them. */
#pragma once

#include <jansson.h>

#include "surrogated/stats/recent_requests.h"

/* It reads every request, so it is not for a loop. NULL for a question that it cannot read. */
json_t *log_search_answer(struct recent_requests *recent, const json_t *question,
                          const char *surrogate);
