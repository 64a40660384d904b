/*
 * A text as its differences from an earlier one, of which the sender keeps only an outline. Texts
 * are cut where their content says so, so an insertion changes only the pieces next to it.
 */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "common/base/buffer.h"

struct text_digest {
    char text[33];
};

struct text_digest patch_digest(struct span text);

/* About a thirtieth of its text's size. */
struct text_outline {
    struct text_digest digest;
    struct text_piece *pieces;
    size_t count;
};

/* The text is UTF-8, and shorter than 4 GiB. */
struct text_outline patch_outline(struct span text);
void patch_outline_free(struct text_outline *outline);

/* A list of new strings, and of [offset, length] for what the earlier text has. */
json_t *patch_make(const struct text_outline *earlier, struct span text);

/* Appends the result. False if the patch is malformed, or the result would exceed the limit. */
bool patch_apply(const json_t *patch, struct span earlier, size_t limit, struct buffer *result);
