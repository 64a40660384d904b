/* What `plan` reports, as JSON and as tables. */
#pragma once

#include "controller/ctl/offline/plan_input.h"

/* The figures of one placement, and its "surrogates". "bound_ms" is still null. */
json_t *plan_report_figures(const struct plan_input *input, const char *algorithm,
                            const char *capacity, const struct placement *placement,
                            const struct placement_figures *figures);

/* The objects on each surrogate, in the order of their choice. */
json_t *plan_report_placement(const struct plan_input *input, const struct placement *placement);

json_t *plan_report_cooperation(const struct plan_input *input, const struct placement_pair *pairs,
                                size_t count);

/* What holds for all results. */
json_t *plan_report_facts(const struct plan_input *input);

void plan_report_show(const struct command *command, const json_t *reply);
