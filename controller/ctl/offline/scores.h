/* What `simulate` and `replay` share in asking for figures and in showing them. */
#pragma once

#include <jansson.h>

#include "controller/ctl/command.h"
#include "controller/sim/input/trace.h"

/* --warm-up and --step, which must suit the trace. */
bool scores_read_options(struct command *command, const struct trace *trace, int64_t *warm_up,
                         int64_t *step);

json_t *scores_describe_trace(const struct trace *trace);

/* Those facts, and a blank line. */
void scores_show_trace(const json_t *reply);

/* A blank line and a table, if the result has a series. */
void scores_show_series(const json_t *result);
