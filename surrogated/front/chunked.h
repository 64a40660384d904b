/* Decodes a chunked request body (RFC 9112 section 7.1), however its bytes are split. */
#pragma once

#include "common/span.h"

/* Zeroed at the start of a body. */
struct chunked {
    unsigned state;
    int64_t left;    /* of the present chunk */
    size_t overhead; /* bytes since the last data, which are limited */
};

enum chunked_status {
    CHUNKED_DATA,
    CHUNKED_MORE, /* all of the input is used */
    CHUNKED_END,  /* what is left of the input follows the body */
    CHUNKED_INVALID,
};

/* Consumes from `input`. `data` points into it. Extensions and trailers are checked and dropped. */
enum chunked_status chunked_decode(struct chunked *decoder, struct span *input, struct span *data);
