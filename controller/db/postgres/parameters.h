/* A statement's arguments, as libpq takes them. */
#pragma once

#include <libpq-fe.h>

#include "controller/db/query.h"

/* PostgreSQL's numbers for its types. */
enum {
    PG_BOOLEAN = 16,
    PG_BIGINT = 20,
    PG_TEXT = 25,
    PG_DOUBLE = 701
};

enum {
    MOST_PARAMETERS = 64
};

struct parameters {
    int count;
    Oid types[MOST_PARAMETERS];
    const char *values[MOST_PARAMETERS];
    int lengths[MOST_PARAMETERS];
    int formats[MOST_PARAMETERS];
    uint64_t numbers[MOST_PARAMETERS]; /* in network order */
    char *mended[MOST_PARAMETERS];     /* copies of the texts that were not UTF-8 */
};

/* `arguments` may be NULL. The result points into them and into itself. */
void parameters_fill(struct parameters *parameters, const struct argument *arguments);
void parameters_free(struct parameters *parameters);
