/* A delimited file with named columns, which may stand in any order below any title. */
#pragma once

#include "controller/sim/input/cells.h"
#include "controller/sim/input/names.h"
#include "controller/sim/input/numbers.h"

enum {
    SHEET_MOST_COLUMNS = 8
};

/* An array of these ends with a zeroed one. Calls name a column by its index there. */
struct sheet_column {
    const char *name;
    const char *synonyms; /* with commas between; lower-case letters only */
    bool optional;
};

/* Set `lines` and `columns`, and leave the rest zero. All failures go to lines_fail. */
struct sheet {
    struct lines *lines;
    const struct sheet_column *columns;

    struct number_style style;
    struct cells header;
    struct cells row;
    size_t positions[SHEET_MOST_COLUMNS];

    /* The line that came nearest to being the header. */
    size_t nearest_line;
    size_t nearest_count;
    const char *nearest_lack;
};

/* Whether the reader's present line is the header. */
bool sheet_try_header(struct sheet *sheet);

/* For a file in which no line was. `expected` says what the file should have been. */
bool sheet_fail_header(struct sheet *sheet, const char *expected);

/* Reads on to the header, or fails so. */
bool sheet_find_header(struct sheet *sheet, const char *expected);

/* Goes to the next row, which has a value in each column that is not optional. */
bool sheet_next(struct sheet *sheet);

bool sheet_has(const struct sheet *sheet, size_t column);

/* Empty for an absent column. */
struct span sheet_text(const struct sheet *sheet, size_t column);

/* A size may have a unit, as in "1.5 MiB". */
bool sheet_size(struct sheet *sheet, size_t column, int64_t *size);
bool sheet_count(struct sheet *sheet, size_t column, double *count);
bool sheet_instant(struct sheet *sheet, size_t column, int64_t *instant);

/* One of `names`, or NAMES_NONE for an empty cell. */
bool sheet_name(struct sheet *sheet, size_t column, const struct names *names, uint32_t *number);

void sheet_free(struct sheet *sheet);
