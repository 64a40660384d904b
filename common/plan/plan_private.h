/* What the files of the plan share. */
#pragma once

#include "common/plan/plan.h"

enum {
    PLAN_RULE_WORDS = (SITE_MAX_RULES + SITE_MAX_PRESET_RULES + 63) / 64
};

struct plan_matches {
    struct merged_rule merged;
    uint64_t bits[PLAN_RULE_WORDS];
    uint64_t in_doubt[PLAN_RULE_WORDS]; /* those of them that did not apply whole */

    /* Hashes of the rules that set how a reply is stored: all, and those for only some requests. */
    uint64_t storage_names;
    uint64_t conditional_names;
};

/* Once the plan has its rule and its pool. */
void plan_make_variant(struct plan *plan, const struct request_facts *facts);
