/* Raises the relaxation's bound by subgradient ascent on its prices. */
#pragma once

#include "controller/placement/bound/relaxation.h"
#include "controller/placement/budget.h"
#include "controller/placement/layout.h"

struct placement_ascent {
    struct placement_relaxation relaxation;
    double bound;  /* the best of all rounds */
    double cost;   /* of a good placement, at which the steps aim. 0 if none is known */
    double factor; /* on the length of the first steps */

    /* Like the relaxation's `shares`: their running mean, which nears the fractional optimum. */
    float *mean_shares;

    float *directions; /* like its `reaches`: a running mean of the slopes */
    double *slopes;    /* [i] */
};

/* `mean_shares` is kept on request. Call placement_ascent_free whether or not it succeeds. */
bool placement_ascent_start(struct placement_ascent *ascent, const struct placement_model *model,
                            bool keep_mean, struct error *error);
void placement_ascent_free(struct placement_ascent *ascent);

/* Fills a layout that has only the pins by gain per byte, and sets `cost`. */
bool placement_ascent_aim(struct placement_ascent *ascent, struct placement_layout *layout,
                          struct error *error);

/* Does the same, and takes the first prices from that layout. */
bool placement_ascent_seed(struct placement_ascent *ascent, struct placement_layout *layout,
                           struct error *error);

/* It makes one round however small the budget is. */
bool placement_ascent_run(struct placement_ascent *ascent, struct placement_budget budget,
                          struct error *error);
