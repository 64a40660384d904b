/* From the options and files of `plan` to a placement problem. */
#pragma once

#include "controller/ctl/offline.h"
#include "controller/sim/demand.h"
#include "controller/sim/matrix.h"

/* Zero it first, and call plan_input_free whatever the result. */
struct plan_input {
    struct placement_problem problem; /* it points into the rest */
    struct words algorithms;
    struct words capacities; /* one for each plan to compare; "" if all surrogates are named */
    struct names surrogates;
    struct demand demand;

    struct words capacity_items;
    const char **own_capacities; /* [surrogate]: its item of --capacity, or NULL */
    struct matrix matrix;
    uint32_t *surrogate_places;
    uint32_t *origin_places; /* one for each --origin */
    int64_t *capacity;
    int64_t *rtt;
    int64_t *origin_rtt;
    struct placement_object *objects;
};

bool plan_input_read(struct plan_input *input, struct command *command,
                     const struct observer *observer);

/* Gives the problem the capacities of the plan with this index. */
void plan_input_choose_capacity(struct plan_input *input, size_t index);

void plan_input_free(struct plan_input *input);
