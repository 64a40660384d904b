/* Compresses bytes with gzip, brotli or zstd, all at once or piece by piece. */
#pragma once

#include "common/base/buffer.h"
#include "surrogated/http/coding.h"

struct encoder;

/* This sets the level, and the window, which bounds the encoder's memory and the decoder's. */
enum encoder_use {
    ENCODER_FOR_STORING, /* made once and sent often */
    ENCODER_FOR_STREAM,  /* made for one client */
    ENCODER_FOR_EVENTS,  /* the same, of short messages, and held for hours */
};

enum encoder_step {
    ENCODER_GO_ON,
    ENCODER_FLUSH, /* all the input so far can be decoded from the output so far */
    ENCODER_FINISH,
};

/* `size` is that of all the input, or below 0 if it is unknown. NULL if the library refuses. */
struct encoder *encoder_create(enum coding coding, enum encoder_use use, int64_t size);

/* Takes all of `input`, and appends what comes of it. After false it can only be freed. */
bool encoder_write(struct encoder *encoder, struct span input, enum encoder_step step,
                   struct buffer *output);

/* What it holds. The libraries allocate late, so this is never less than it is likely to need. */
int64_t encoder_memory(const struct encoder *encoder);

/* NULL is allowed. */
void encoder_free(struct encoder *encoder);
