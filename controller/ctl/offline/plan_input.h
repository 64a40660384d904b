/* From the options and files of `plan` or `simulate` to a placement problem. */
#pragma once

#include "controller/ctl/offline/offline.h"
#include "controller/ctl/offline/places.h"
#include "controller/sim/input/demand.h"

/* Zero it first, and call plan_input_free whatever the result. */
struct plan_input {
    struct placement_problem problem; /* it points into the rest */
    struct words algorithms;
    struct words capacities; /* one for each plan to compare; "" if all surrogates are named */
    struct places places;
    struct demand demand;

    struct words capacity_items;
    const char **own_capacities; /* [surrogate]: its item of --capacity, or NULL */
    const struct inventory *inventory;
    int64_t *capacity;
    struct placement_object *objects;
};

bool plan_input_read(struct plan_input *input, struct command *command,
                     const struct observer *observer);

/* In its place, two steps that leave out the algorithms and the demand. */
bool plan_input_read_fleet(struct plan_input *input, struct command *command,
                           const struct observer *observer);
bool plan_input_set_objects(struct plan_input *input, struct command *command,
                            const struct inventory *inventory);

/* Gives the problem the capacities of the plan with this index. */
void plan_input_choose_capacity(struct plan_input *input, size_t index);

void plan_input_free(struct plan_input *input);
