/*
 * The default. It runs il2p, lat-cdn and optimize, keeps of each layout the replicas that earn
 * their room, and takes the layout with the lowest total cost. That may be to push nothing.
 */
#include "common/base/memory.h"
#include "controller/placement/algorithms/algorithm.h"
#include "controller/placement/total_cost.h"

static const struct placement_algorithm *const contenders[PLACEMENT_CONTENDERS] = {
    &placement_il2p, &placement_lat_cdn, &placement_optimize};

static bool propose(const struct placement_algorithm *algorithm,
                    const struct placement_model *plain, const struct placement_costing *costing,
                    struct placement *proposal, struct error *error)
{
    bool is_ours = algorithm == &placement_optimize;
    struct placement_layout layout;
    bool proposed = placement_layout_start(&layout, is_ours ? &costing->model : plain, error) &&
                    (is_ours ? placement_optimize_from(&layout, &costing->current, error)
                             : algorithm->place(&layout, proposal, error)) &&
                    placement_layout_deliver(&layout, proposal, error);
    placement_layout_free(&layout);
    return proposed && placement_costing_prune(costing, proposal, error);
}

static bool find_best(const struct placement_model *plain, const struct placement_costing *costing,
                      size_t pin_count, struct placement *best, struct placement_contest *contest,
                      struct error *error)
{
    if (!placement_costing_total(costing, NULL, 0, &contest->no_push_cost_ms, error))
        return false;
    best->total_cost_ms = contest->no_push_cost_ms;
    for (size_t i = 0; i < COUNT_OF(contenders); i++) {
        struct placement proposal = {0};
        bool proposed = propose(contenders[i], plain, costing, &proposal, error);
        contest->contenders[i] = (struct placement_contender){
            contenders[i]->name, proposal.total_cost_ms, proposal.replica_count};
        if (proposed && proposal.replica_count > pin_count &&
            proposal.total_cost_ms <= best->total_cost_ms) {
            struct placement beaten = *best;
            *best = proposal;
            proposal = beaten;
            contest->winner = contenders[i]->name;
        }
        placement_free(&proposal);
        if (!proposed)
            return false;
    }
    return true;
}

static bool auto_place(struct placement_layout *layout, struct placement *extras,
                       struct error *error)
{
    struct placement_costing costing;
    struct placement best = {0};
    bool placed =
        placement_costing_start(&costing, layout->model->problem, error) &&
        find_best(layout->model, &costing, layout->replica_count, &best, &extras->contest, error);
    for (size_t i = layout->replica_count; placed && i < best.replica_count; i++)
        placed = placement_layout_add(layout, best.replicas[i].object, best.replicas[i].surrogate,
                                      error);
    extras->total_cost_ms = best.total_cost_ms;
    placement_free(&best);
    placement_costing_free(&costing);
    return placed;
}

const struct placement_algorithm placement_auto = {
    .name = PLACEMENT_AUTO,
    .needs_demand = true,
    .place = auto_place,
};
