/*
 * The preference for leaving replicas where they are. It seeks the least cost + price x bytes moved
 * among the replicas of the current and the proposed layout. A search that changes one surrogate at
 * a time cannot undo, or make, an exchange between two; so it runs from both ends.
 */
#include <math.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "controller/placement/check.h"
#include "controller/placement/refill.h"

struct settling {
    struct placement_model model;
    struct placement_holders current;
    struct placement_holders proposed;
    double price;    /* microseconds per byte */
    int64_t *barred; /* [j]: static bytes that the proposal gave to the cache */
};

static double charge_of(const void *context, size_t k, size_t j)
{
    const struct settling *settling = context;
    if (placement_holders_have(&settling->current, k, j))
        return 0;
    if (!placement_holders_have(&settling->proposed, k, j))
        return INFINITY;
    return settling->price * (double)placement_model_body(&settling->model, k);
}

/* `total` is the cost plus the charges, apart from those of the pins, which cannot be avoided. */
static bool search_from(const struct settling *settling, const struct placement_holders *start,
                        struct placement_layout *layout, double *total, struct error *error)
{
    const struct placement_model *model = &settling->model;
    if (!placement_layout_start(layout, model, error))
        return false;
    size_t pin_count = layout->replica_count;
    for (size_t j = 0; j < model->surrogate_count; j++)
        layout->room[j] -= settling->barred[j];
    placement_layout_hold_what_fits(layout, start);
    if (!placement_refill(layout, (struct placement_search){charge_of, .context = settling}, error))
        return false;
    /* A replica that gains nothing today also costs nothing while its room is not needed. */
    placement_layout_hold_what_fits(layout, &settling->current);
    if (!placement_layout_list(layout, error) || !placement_layout_cost(layout, total, error))
        return false;
    for (size_t entry = pin_count; entry < layout->replica_count; entry++)
        *total +=
            charge_of(settling, layout->replicas[entry].object, layout->replicas[entry].surrogate);
    return true;
}

/* The room that `hybrid` leaves empty is meant for the cache. */
static bool find_barred(struct settling *settling, const struct placement *proposal,
                        struct error *error)
{
    const struct placement_model *model = &settling->model;
    settling->barred = placement_allocate(model->surrogate_count, 1, sizeof(int64_t), error);
    if (!settling->barred || !proposal->static_shares)
        return settling->barred != NULL;
    struct placement_layout layout;
    bool found = placement_layout_start(&layout, model, error);
    if (found)
        placement_layout_hold_what_fits(&layout, &settling->proposed);
    for (size_t j = 0; found && j < model->surrogate_count; j++)
        settling->barred[j] = layout.room[j];
    placement_layout_free(&layout);
    return found;
}

static bool choose(const struct settling *settling, struct placement *placement,
                   struct error *error)
{
    struct placement_layout kept = {0};
    struct placement_layout changed = {0};
    double kept_total = 0;
    double changed_total = 0;
    bool chosen =
        search_from(settling, &settling->current, &kept, &kept_total, error) &&
        search_from(settling, &settling->proposed, &changed, &changed_total, error) &&
        placement_layout_deliver(changed_total < kept_total ? &changed : &kept, placement, error);
    placement_layout_free(&kept);
    placement_layout_free(&changed);
    return chosen;
}

bool placement_settle(const struct placement_problem *problem, double price,
                      struct placement *placement, struct error *error)
{
    if (!(price >= 0))
        return FAIL(error, "the price of a moved byte is %g ms; it must be 0 or more", price);
    /* Higher prices mean the same, never to move, but their sums would overflow. */
    struct settling settling = {.price = fmin(price, 1e100) * MILLISECOND};
    bool settled = placement_model_build(&settling.model, problem, error) &&
                   placement_check_replicas(problem, "the proposed layout", placement->replicas,
                                            placement->replica_count, error) &&
                   placement_holders_build(&settling.current, problem, problem->current,
                                           problem->current_count, error) &&
                   placement_holders_build(&settling.proposed, problem, placement->replicas,
                                           placement->replica_count, error) &&
                   find_barred(&settling, placement, error) && choose(&settling, placement, error);
    placement_model_free(&settling.model);
    placement_holders_free(&settling.current);
    placement_holders_free(&settling.proposed);
    free(settling.barred);
    return settled;
}
