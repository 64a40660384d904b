/* One row of a delimited file (RFC 4180, with spaces around cells dropped). */
#pragma once

#include "controller/sim/input/lines.h"

/* In the order in which to try them. A run of spaces counts as one. */
#define CELLS_DELIMITERS ",;\t| "

/* A zeroed row is empty. */
struct cells {
    struct span *items; /* each is followed by a NUL */
    size_t count;       /* up to the last that is not empty */
    size_t capacity;
    struct buffer text;
};

/* False if a quote is left open, or there are too many cells. */
bool cells_split(struct cells *cells, struct span line, char delimiter);

/* Splits the reader's present line, with those after it that an open quote takes in. */
bool cells_read(struct cells *cells, struct lines *lines, char delimiter);

/* Empty beyond the last. */
struct span cells_get(const struct cells *cells, size_t index);

/* Whether a line is a comment, or has nothing but delimiters and quotes. */
bool cells_is_blank(struct span line);

/* Whether text can be shown and put into JSON. If not, it fails the reader. */
bool cells_check_text(struct lines *lines, struct span text);

void cells_free(struct cells *cells);
