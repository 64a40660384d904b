#include "controller/sim/fleet_simulation.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "common/protocol/utility.h"
#include "controller/placement/replica_set.h"
#include "controller/sim/outlook.h"
#include "controller/sim/planner.h"
#include "controller/sim/scorecard.h"

#define FROM_ORIGIN UINT32_MAX

enum {
    PROGRESS_STEP = 16384
};

/* Objects are numbered as they are first asked for, since only those are in the catalogue. */
struct run {
    const struct fleet_simulation *setup;
    size_t count;
    struct stores stores;
    struct planner planner;
    struct scorecard card;
    struct outlook outlook;
    int64_t *static_capacities;

    uint32_t *numbers; /* [the trace's object]: 1 more than ours, or 0 */
    struct placement_object *objects;
    int64_t *sizes;
    uint64_t *keys;

    bool is_counting;
    struct traffic {
        double uploaded;
        double downloaded;
    } * traffic;
    double origin_bytes;
    double pushed_bytes;
};

/* ---- What things take ---- */

/* The daemon's store adds a head and a row, and keeps all but small bodies in whole blocks. */
static int64_t footprint_of(const struct run *run, int64_t size)
{
    return !run->setup->charges_disk ? size : 450 + (size <= 8 * KIB ? size : roundup(size, 4096));
}

/* Its index's log. */
static int64_t overhead_of(const struct run *run, int64_t capacity)
{
    return run->setup->charges_disk ? MIN(capacity / 16, 8 * MIB) : 0;
}

static struct stored stored_of(const struct run *run, uint32_t object)
{
    return (struct stored){object, run->keys[object], footprint_of(run, run->sizes[object])};
}

/* ---- Traffic ---- */

static bool is_large(const struct run *run, uint32_t object)
{
    return origin_bias_is_large(run->sizes[object]);
}

/* A fixed bias takes the replicas of a peer that is not followed for small ones. */
static struct peer_distance choose_source(const struct run *run, uint32_t surrogate,
                                          uint32_t object, bool is_push)
{
    const struct placement_problem *problem = run->setup->problem;
    int64_t origin_rtt =
        problem->origin_rtt[surrogate * problem->origin_count + run->objects[object].origin];
    struct source_rule rule = run->setup->source_rule;
    rule.toll = run->outlook.toll;
    const struct peer_distance *peers = run->outlook.peers + surrogate * run->count;
    for (size_t i = 1; run->setup->cooperates && i < run->count; i++) {
        bool is_followed = i <= FLEET_FOLLOWED_PEERS;
        const struct copy *copy = stores_copy(&run->stores, object, peers[i].surrogate);
        if (!copy->is_held || !(is_followed || copy->node.pinned))
            continue;
        uint8_t size_class = size_class_of(is_followed || !rule.has_bias ? run->sizes[object] : 0);
        if (is_push || source_rule_prefers_peer(&rule, size_class, peers[i].rtt, origin_rtt))
            return peers[i];
        break;
    }
    return (struct peer_distance){FROM_ORIGIN, origin_rtt};
}

static struct peer_distance fetch(struct run *run, uint32_t surrogate, uint32_t object,
                                  bool is_push, int64_t now)
{
    struct peer_distance source = choose_source(run, surrogate, object, is_push);
    if (source.surrogate != FROM_ORIGIN)
        stores_lend(&run->stores, source.surrogate, object, now);
    double size = run->is_counting ? (double)run->sizes[object] : 0;
    run->traffic[surrogate].downloaded += size;
    *(source.surrogate == FROM_ORIGIN ? &run->origin_bytes
                                      : &run->traffic[source.surrogate].uploaded) += size;
    return source;
}

static uint32_t number_of(struct run *run, uint32_t traced)
{
    if (!run->numbers[traced]) {
        size_t object = run->planner.problem.object_count++;
        run->numbers[traced] = (uint32_t)object + 1;
        run->objects[object] = run->setup->problem->objects[traced];
        run->sizes[object] = run->objects[object].size;
        if (run->setup->charges_disk) /* with the head and path that footprint_of assumes */
            run->objects[object].size = fleet_static_charge(run->sizes[object], 270, 20);
        run->objects[object].overhead = (uint32_t)(run->objects[object].size - run->sizes[object]);
        run->keys[object] = run->setup->trace->inventory.names.items[traced].hash;
    }
    return run->numbers[traced] - 1;
}

/* A fetched body goes on to the client as it arrives, so its transfer is counted once. */
static void serve(struct run *run, uint32_t surrogate, uint32_t object, int64_t now)
{
    const struct copy *copy = stores_copy(&run->stores, object, surrogate);
    int64_t size = run->sizes[object];
    double transfer = 8 * (double)size * SECOND / run->setup->problem->bandwidth;
    struct score score = {now, size, llround(fmin(transfer, 1e18)),
                          copy->node.pinned ? SOURCE_STATIC : SOURCE_DYNAMIC};
    if (!copy->is_held) {
        struct peer_distance source = fetch(run, surrogate, object, false, now);
        score.source = source.surrogate == FROM_ORIGIN ? SOURCE_ORIGIN : SOURCE_PEER;
        score.wait += source.rtt;
    }
    stores_request(&run->stores, surrogate, stored_of(run, object),
                   score.source == SOURCE_PEER && is_large(run, object), now);
    outlook_count(&run->outlook, surrogate, run->objects[object].origin, stored_of(run, object));
    if (run->is_counting) {
        scorecard_add(&run->card, score);
        run->traffic[surrogate].uploaded += (double)size;
    }
}

static void roll_out(struct run *run, const struct placement *earlier, int64_t now)
{
    const struct placement *layout = &run->planner.layout;
    struct replica_set wanted = replica_set_make(layout->replicas, layout->replica_count);
    struct replica_set known = replica_set_make(earlier->replicas, earlier->replica_count);
    for (size_t i = 0; i < known.count; i++)
        if (!replica_set_has(&wanted, known.sorted[i]))
            stores_withdraw(&run->stores, known.sorted[i].surrogate, known.sorted[i].object);
    for (size_t i = 0; i < layout->replica_count; i++) {
        struct placement_replica replica = layout->replicas[i];
        if (replica_set_has(&known, replica))
            continue;
        bool is_from_peer = false;
        if (!stores_copy(&run->stores, replica.object, replica.surrogate)->is_held) {
            is_from_peer =
                fetch(run, replica.surrogate, replica.object, true, now).surrogate != FROM_ORIGIN;
            run->pushed_bytes += (double)run->sizes[replica.object];
        }
        stores_push(&run->stores, replica.surrogate, stored_of(run, replica.object),
                    is_from_peer && is_large(run, replica.object), now);
    }
    replica_set_free(&known);
    replica_set_free(&wanted);
}

static bool place(struct run *run, int64_t now, struct error *error)
{
    struct placement earlier;
    bool placed = planner_revise(&run->planner, &run->stores, now, &earlier, error);
    if (placed)
        roll_out(run, &earlier, now);
    placement_free(&earlier);
    return placed;
}

static bool play(struct run *run, const struct observer *observer, struct error *error)
{
    const struct fleet_simulation *setup = run->setup;
    const struct trace *trace = setup->trace;
    int64_t due = setup->warm_up ? setup->warm_up : setup->interval;
    for (size_t i = 0; i < trace->count; i++) {
        if (i % PROGRESS_STEP == 0)
            observer_progress(observer, "simulating", (double)i / (double)trace->count);
        struct trace_request request = trace->requests[i];
        int64_t now = request.time - trace->requests[0].time;
        run->is_counting = now >= setup->warm_up;
        if (setup->algorithm && now >= due) {
            if (!place(run, now, error))
                return false;
            due = now - (now - due) % setup->interval + setup->interval;
        }
        serve(run, request.source, number_of(run, request.object), now);
    }
    return true;
}

/* ---- Before and after ---- */

static bool prepare(struct run *run, struct error *error)
{
    const struct fleet_simulation *setup = run->setup;
    const struct placement_problem *problem = setup->problem;
    run->count = problem->surrogate_count;
    run->card.step = setup->step;
    run->static_capacities = memory_zeroed(run->count, sizeof *run->static_capacities);
    run->traffic = memory_zeroed(run->count, sizeof *run->traffic);
    run->numbers = memory_zeroed(problem->object_count, sizeof *run->numbers);
    run->objects = memory_zeroed(problem->object_count, sizeof *run->objects);
    run->sizes = memory_zeroed(problem->object_count, sizeof *run->sizes);
    run->keys = memory_zeroed(problem->object_count, sizeof *run->keys);

    run->planner =
        (struct planner){setup->algorithm, *problem, run->keys, .half_life = setup->half_life};
    struct placement_problem *posed = &run->planner.problem;
    posed->object_count = 0;
    posed->objects = run->objects;
    posed->capacity = run->static_capacities;
    posed->total_capacity = problem->capacity;
    posed->progress = NULL;
    posed->origin_weight = setup->origin_weight;

    double share = MIN(setup->static_share, setup->charges_disk ? FLEET_LARGEST_STATIC_SHARE : 1);
    if (!stores_create(&run->stores, problem->object_count, run->count, error))
        return false;
    run->outlook = (struct outlook){problem, &run->stores, run->sizes, setup->origin_weight,
                                    .cooperates = setup->cooperates};
    outlook_start(&run->outlook);
    for (uint32_t i = 0; i < run->count; i++) {
        struct policy_options options = setup->policy;
        options.capacity = problem->capacity[i];
        options.appraiser = outlook_appraiser(&run->outlook, i);
        run->static_capacities[i] = (int64_t)(share * (long double)options.capacity);
        run->stores.models[i] =
            (struct store_model){policy_create(&options, 0),
                                 .room = options.capacity - overhead_of(run, options.capacity)};
    }
    return true;
}

static int64_t whole(double bytes)
{
    return (int64_t)fmin(bytes, 0x1p62);
}

static json_t *mean_utility(const struct run *run)
{
    double sum = 0;
    size_t count = 0;
    for (size_t i = 0; i < run->count; i++) {
        double one = utility_of(whole(run->traffic[i].uploaded), whole(run->traffic[i].downloaded));
        sum += isnan(one) ? 0 : one;
        count += !isnan(one);
    }
    return count ? json_real(sum / (double)count) : json_null();
}

json_t *fleet_simulation_run(const struct fleet_simulation *setup, const struct observer *observer,
                             struct error *error)
{
    struct run run = {.setup = setup};
    bool played = prepare(&run, error) && play(&run, observer, error);
    json_t *figures = scorecard_finish(&run.card);
    json_object_update_new(figures, json_pack("{sI sI so}", "origin_bytes",
                                              (json_int_t)whole(run.origin_bytes), "pushed_bytes",
                                              (json_int_t)whole(run.pushed_bytes), "utility",
                                              mean_utility(&run)));
    planner_free(&run.planner);
    outlook_free(&run.outlook);
    stores_free(&run.stores);
    void *blocks[] = {run.static_capacities, run.traffic, run.numbers,
                      run.objects,           run.sizes,   run.keys};
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
    if (played)
        return figures;
    json_decref(figures);
    return NULL;
}
