/* What differs between the present and the proposed treatment of a request. */
#pragma once

#include "controller/treatment/treatment.h"

/* In the order in which they are listed. */
enum change_kind {
    CHANGE_PUBLIC,
    CHANGE_ACCESS,
    CHANGE_REFUSED,
    CHANGE_ANSWER,
    CHANGE_SERVED,
    CHANGE_POOL,
    CHANGE_TARGET,
    CHANGE_KEY,
    CHANGE_CACHING,
    CHANGE_OTHER,
    CHANGE_KIND_COUNT
};

/* Both are NULL past the last. */
const char *change_kind_name(size_t kind);
const char *change_kind_title(size_t kind);

/*
 * [{"kind", "site", "present": {"does", "by"}, "proposed": {"does", "by"}}]. `reached` is the
 * present treatment of the target that the proposed one newly asks the origin for; it has no site
 * if there is no such target. The list depends only on the three digests, and on whether the
 * targets and the keys are equal.
 */
json_t *changes_list(const struct treatment *present, const struct treatment *proposed,
                     const struct treatment *reached);
