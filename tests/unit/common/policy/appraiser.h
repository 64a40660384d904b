/* For tests of all policies: an appraiser by which every byte saves the same. */
#pragma once

#include "common/policy/policy.h"

static inline struct appraisal appraise_alike(void *context, uint64_t key,
                                              const struct policy_node *node, int64_t size)
{
    (void)context, (void)key, (void)node;
    return (struct appraisal){{.own = (double)size}, POPULARITY_UNKNOWN};
}
