/* What the files of the plan share. */
#pragma once

#include "common/plan/plan.h"

struct plan_matches {
    struct merged_rule merged;
    uint64_t bits[(SITE_MAX_RULES + SITE_MAX_PRESET_RULES + 63) / 64];
    uint64_t all_names; /* a hash of the rules that matched */
    uint64_t
        storage_names; /* the same, of those that set how a reply is stored for some requests */
};

/* Once the plan has its rule and its pool. */
void plan_make_variant(struct plan *plan, const struct request_facts *facts);
