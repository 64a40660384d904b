/* Round-trip times between named places, from a table in milliseconds. The row asks. */
#pragma once

#include "common/base/error.h"
#include "controller/sim/input/names.h"
#include "controller/sim/input/observer.h"

#define MATRIX_MISSING INT64_C(-1)

struct matrix {
    const char *path;
    struct names places; /* in the order of the columns */
    int64_t *rtt;        /* [asker * count + answerer]: microseconds, or MATRIX_MISSING */
    size_t *row_lines;   /* [place]: 0 if it has no row */
    size_t header_line;
    size_t estimates;
};

/* Call matrix_free whatever the result. */
bool matrix_read(struct matrix *matrix, const char *path, const struct observer *observer,
                 struct error *error);

/* False for a column that has neither a row nor any RTT, such as one of remarks. */
bool matrix_is_place(const struct matrix *matrix, uint32_t place);

/* On failure the message gives the nearest name. */
bool matrix_find(const struct matrix *matrix, const char *name, uint32_t *place,
                 struct error *error);

/*
 * For an RTT that is missing it takes that of the other direction, or else the shortest way over a
 * third place, and notes the first few such cases. It fails if there is neither.
 */
bool matrix_rtt(struct matrix *matrix, uint32_t asker, uint32_t answerer, int64_t *rtt,
                const struct observer *observer, struct error *error);

/* Notes how many estimates matrix_rtt made in silence. */
void matrix_note_estimates(const struct matrix *matrix, const struct observer *observer);

void matrix_free(struct matrix *matrix);
