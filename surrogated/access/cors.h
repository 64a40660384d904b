/* Cross-origin resource sharing, as the Fetch standard has it, for a rule with `cors`. */
#pragma once

#include "surrogated/http/request.h"

bool cors_is_preflight(const struct request *request);

/* Appends the fields that allow what a preflight asks for. False if the rule does not allow it. */
bool cors_answer_preflight(const struct cors *cors, const struct request *request,
                           struct buffer *fields);

/* Appends the fields that every reply gets, that to a preflight too. */
void cors_write_fields(const struct cors *cors, const struct request *request,
                       struct buffer *fields);

/* Whether an origin's field of this name must give way to those. */
bool cors_replaces(struct span name);
