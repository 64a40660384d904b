/* Chunked bodies (RFC 9112 section 7.1), however their bytes are split. */
#pragma once

#include "common/base/buffer.h"

/* Zeroed at the start of a body. */
struct chunked {
    bool is_reply; /* so blanks may follow a size, as some servers pad it */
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

/*
 * For writing, where `left` is what the present chunk lacks, and at first 0. Both append the
 * framing that is due to `text`. The first says how many of the `ready` bytes may follow it; with
 * none ready, it ends the body.
 */
size_t chunked_begin(size_t *left, size_t ready, struct buffer *text);
void chunked_advance(size_t *left, size_t sent, struct buffer *text);
