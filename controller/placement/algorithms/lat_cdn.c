/*
 * Lat-cdn, after Pallis et al., "A latency-based object placement approach in content
 * distribution networks", section 5: the object with the largest latency goes first, however
 * often it is asked for.
 */
#include "controller/placement/algorithms/algorithm.h"
#include "controller/placement/algorithms/two_phase.h"

static double lat_cdn_factor(const struct placement_model *model, size_t k)
{
    (void)model;
    (void)k;
    return 1;
}

static bool lat_cdn_place(struct placement_layout *layout, struct placement *extras,
                          struct error *error)
{
    (void)extras;
    return placement_two_phase(layout, lat_cdn_factor, error);
}

const struct placement_algorithm placement_lat_cdn = {
    .name = "lat-cdn",
    .needs_demand = false,
    .place = lat_cdn_place,
};
