/* Where a fleet stands, by --rtt, --origin and --surrogates; and the options that name its parts.
 */
#pragma once

#include "controller/ctl/command.h"
#include "controller/sim/input/matrix.h"
#include "controller/sim/input/trace.h"

/* Zero it first, and call places_free whatever the result. */
struct places {
    struct names surrogates;
    size_t origin_count; /* one for each --origin */
    int64_t *rtt;        /* these two as in a placement problem */
    int64_t *origin_rtt;

    struct matrix matrix;
    uint32_t *surrogate_places;
    uint32_t *origin_places;
};

bool places_read(struct places *places, struct command *command, const struct observer *observer);
void places_free(struct places *places);

/* For a name in that option's value. */
bool places_find(const struct names *surrogates, struct command *command, enum option option,
                 struct span name, uint32_t *surrogate);

/* Sets each site's --origin. */
bool places_assign_origins(const struct names *sites, struct command *command, uint32_t *origins);

/* Reads each FILE or SURROGATE=FILE of the option, and finishes the trace. */
bool places_read_traces(const struct names *surrogates, struct command *command, enum option option,
                        struct trace *trace, const struct observer *observer);
