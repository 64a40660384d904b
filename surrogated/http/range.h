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

/* The first byte of a request's one range, whatever the size. False for a suffix, or for none. */
bool range_first_byte(const struct fields *request, int64_t *first);

/* Reads the Content-Range of a 206. False unless it is one range of a body of known `size`. */
bool range_of_reply(const struct fields *reply, struct range *range, int64_t *size);
