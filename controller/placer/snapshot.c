#include "controller/placer/snapshot.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "common/plan/push_request.h"
#include "controller/core/site_lookup.h"
#include "controller/db/pins.h"

struct loading {
    struct snapshot *snapshot;
    struct site *sites; /* by column; zeroed unless one has a say in placements */
    char *next_path;
    double horizon;
    int64_t long_path_budget;
    int64_t long_paths_left_out;
    bool skipping; /* the last object takes no part */
};

void snapshot_resize_object(struct snapshot *snapshot, uint32_t index, const struct replica *object)
{
    int64_t charge = replica_charge(object);
    snapshot->names[index].size = object->size;
    snapshot->objects[index].size = charge;
    snapshot->objects[index].overhead = (uint32_t)(charge - object->size);
}

uint32_t snapshot_add_object(struct snapshot *snapshot, const struct replica *object)
{
    void *column = json_object_iter_at(snapshot->topology.sites, object->site);
    uint32_t index = (uint32_t)snapshot->problem.object_count++;
    snapshot->names[index].site = json_object_iter_key(column);
    snapshot->names[index].path = object->path;
    snapshot->objects[index].origin = (uint32_t)json_integer_value(json_object_iter_value(column));
    snapshot_resize_object(snapshot, index, object);
    return index;
}

/* The most requested come first, and so get the budget. */
static bool affords(struct loading *loading, const struct catalogue_entry *entry)
{
    if (entry->listed || strlen(entry->path) <= STATE_LONG_PATH)
        return true;
    loading->long_path_budget -=
        db_row_footprint(entry->path) * (int64_t)loading->snapshot->topology.roster.count;
    loading->long_paths_left_out += loading->long_path_budget < 0;
    return loading->long_path_budget >= 0;
}

static void add_object(void *context, const struct catalogue_entry *entry)
{
    struct loading *loading = context;
    struct snapshot *snapshot = loading->snapshot;
    const json_t *column = json_object_get(snapshot->topology.sites, entry->site);
    const struct site *site = &loading->sites[json_integer_value(column)];
    loading->skipping = !column ||
                        (site->name && push_judge(site, span_of(entry->path)) == PUSH_ON_REQUEST) ||
                        !affords(loading, entry);
    if (loading->skipping)
        return;
    char *path = loading->next_path;
    loading->next_path = mempcpy(path, entry->path, strlen(entry->path) + 1);
    struct replica object = {entry->site, path, .size = entry->size, .head_size = entry->head_size};
    uint32_t index = snapshot_add_object(snapshot, &object);
    snapshot->objects[index].is_never_cached = site->name && !site->store_on_miss;
    snapshot->objects[index].is_kept_fresh = entry->listed;
    if (entry->lifetime > 0)
        snapshot->objects[index].expiries =
            (float)floor(loading->horizon / (double)entry->lifetime);
    snapshot->spread_requests[index] = entry->requests;
    snapshot->has_demand |= entry->requests > 0;
}

static void add_demand(void *context, const char *surrogate, double requests)
{
    struct loading *loading = context;
    struct snapshot *snapshot = loading->snapshot;
    if (loading->skipping)
        return;
    size_t object = snapshot->problem.object_count - 1;
    const struct roster *roster = &snapshot->topology.roster;
    const struct member *member = roster_find(roster, surrogate);
    if (member)
        snapshot->demand[snapshot->problem.demand_count++] = (struct placement_demand){
            .object = (uint32_t)object,
            .surrogate = (uint32_t)(member - roster->members),
            .requests = requests,
        };
    else /* The clients of a surrogate that takes no part will come to the others. */
        snapshot->spread_requests[object] += requests;
    snapshot->has_demand |= requests > 0;
}

static bool allocate(struct snapshot *snapshot, struct catalogue_extent extent)
{
    size_t objects = (size_t)extent.objects;
    /* One more of each, since calloc may answer a count of 0 with NULL. */
    snapshot->names = calloc(objects + 1, sizeof *snapshot->names);
    snapshot->objects = calloc(objects + 1, sizeof *snapshot->objects);
    snapshot->spread_requests = calloc(objects + 1, sizeof *snapshot->spread_requests);
    snapshot->demand = calloc((size_t)extent.demands + 1, sizeof *snapshot->demand);
    snapshot->paths = malloc((size_t)extent.path_bytes + objects + 1);
    return snapshot->names && snapshot->objects && snapshot->spread_requests && snapshot->demand &&
           snapshot->paths;
}

static void warn_of_coded(struct snapshot *snapshot, struct transaction *transaction, int64_t now)
{
    struct coded_site_rows rows = db_coded_sites(transaction, now);
    for (size_t i = 0; i < rows.count; i++) {
        const char *site = rows.items[i].site;
        int64_t count = rows.items[i].objects;
        if (!json_object_get(snapshot->topology.sites, site))
            continue;
        snapshot->objects_left_out += count;
        topology_warn(&snapshot->topology,
                      "%" PRId64 " %s of site %s %s left out: only a compressed size is known, "
                      "and the origin has not told the true one",
                      count, count == 1 ? "object" : "objects", site, count == 1 ? "was" : "were");
    }
    rows_free(rows.items);
}

static bool affects_placements(const struct site *site)
{
    bool limits = !site->rule.push || !site->store_on_miss;
    for (size_t i = 0; i < site->path_count; i++)
        limits |= !site->path_rules[i].push;
    for (size_t i = 0; i < site->rule_count; i++)
        limits |= !site->rules[i].keys.push;
    return limits;
}

static void walk_catalogue(struct loading *loading, struct transaction *transaction,
                           struct snapshot_terms terms)
{
    static const struct catalogue_visitor visitor = {add_object, add_demand};
    const struct topology *topology = &loading->snapshot->topology;
    loading->sites = memory_zeroed(topology->site_count + 1, sizeof *loading->sites);
    const char *name;
    json_t *column;
    json_object_foreach (topology->sites, name, column) {
        struct site *site = &loading->sites[json_integer_value(column)];
        if (sites_load(transaction, name, site, &(struct fault){0}) && !affects_placements(site))
            site_free(site);
    }
    db_walk_catalogue(transaction, terms.decay, terms.kept_layout, &visitor, loading);
    for (size_t i = 0; i < topology->site_count; i++)
        site_free(&loading->sites[i]);
    free(loading->sites);
}

bool snapshot_load_catalogue(struct snapshot *snapshot, struct transaction *transaction,
                             struct snapshot_terms terms, struct error *error)
{
    struct catalogue_extent extent = db_catalogue_extent(transaction);
    snapshot->has_catalogue = extent.objects > 0;
    extent.objects += db_pin_count(transaction);
    if (!allocate(snapshot, extent))
        return FAIL(error, "not enough memory for a catalogue of %" PRId64 " objects",
                    extent.objects);
    const struct topology *topology = &snapshot->topology;
    snapshot->problem = (struct placement_problem){
        .surrogate_count = topology->roster.count,
        .capacity = topology->capacity,
        .total_capacity = topology->total_capacity,
        .rtt = topology->rtt,
        .origin_count = topology->site_count,
        .origin_rtt = topology->origin_rtt,
        .objects = snapshot->objects,
        .spread_requests = snapshot->spread_requests,
        .demand = snapshot->demand,
        .bandwidth = topology->bandwidth,
    };
    struct loading loading = {snapshot, .next_path = snapshot->paths, .horizon = terms.horizon,
                              .long_path_budget = terms.long_path_budget};
    walk_catalogue(&loading, transaction, terms);
    warn_of_coded(snapshot, transaction, terms.decay.now);
    if (loading.long_paths_left_out)
        topology_warn(&snapshot->topology,
                      "%" PRId64 " of the unlisted objects with paths above %d bytes took no part; "
                      "list them, or raise --max-observed-size",
                      loading.long_paths_left_out, STATE_LONG_PATH);
    return db_check(transaction, error);
}

void snapshot_free(struct snapshot *snapshot)
{
    topology_free(&snapshot->topology);
    free(snapshot->names);
    free(snapshot->objects);
    free(snapshot->spread_requests);
    free(snapshot->demand);
    free(snapshot->paths);
    buffer_free(&snapshot->pins);
    buffer_free(&snapshot->current);
    json_decref(snapshot->pinned_paths);
}

struct replica snapshot_name_replica(const struct snapshot *snapshot,
                                     struct placement_replica replica)
{
    const struct snapshot_object *object = &snapshot->names[replica.object];
    return (struct replica){
        .site = object->site,
        .path = object->path,
        .surrogate = snapshot->topology.roster.members[replica.surrogate].name,
        .size = object->size,
    };
}

uint64_t snapshot_hash_name(const char *site, const char *path)
{
    return XXH3_64bits_withSeed(path, strlen(path), XXH3_64bits(site, strlen(site)));
}
