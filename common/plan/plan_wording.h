/* A plan in plain words. As wording.h, it shows no secret. */
#pragma once

#include "common/plan/plan.h"

/* [{"name", "did": [phrases]}] for the rules that matched, in their order. */
json_t *plan_list_rules(const struct plan *plan, const struct site *site);

/* Appends what keeps the plan's copies apart from others of the same URL, if anything does. */
void plan_describe_variant(struct buffer *out, const struct plan *plan, const struct site *site,
                           const struct request_facts *facts);

/* Appends why the rules cannot judge the path, if so, in ASCII but for the names of rules. */
void plan_describe_ambiguity(struct buffer *out, const struct plan *plan, const struct site *site,
                             const struct request_facts *facts);
