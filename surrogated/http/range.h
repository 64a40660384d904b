/* The Range field (RFC 9110 section 14.2). */
#pragma once

#include "surrogated/http/fields.h"

struct range {
    int64_t start;
    int64_t end; /* one past the last byte */
};

enum range_verdict {
    RANGE_WHOLE, /* none, several, or not understood: a server may ignore those */
    RANGE_PART,
    RANGE_UNSATISFIABLE,
};

/* Sets `range` to the bytes to send of a body of `size` bytes. */
enum range_verdict range_select(const struct fields *request, int64_t size, struct range *range);
