#include "controller/placer/present.h"

#include <inttypes.h>
#include <stdlib.h>

#include "controller/db/pins.h"
#include "controller/db/placements.h"
#include "controller/placement/replica_set.h"
#include "controller/push/assignment.h"

#define NOT_FOUND UINT32_MAX

struct loading {
    struct snapshot *snapshot;
    struct table objects;     /* by site and path */
    struct table_link *links; /* [object] */
    uint32_t surrogate;       /* NOT_FOUND for one that takes no part */
};

static void index_object(struct loading *loading, size_t object)
{
    const struct snapshot_object *name = &loading->snapshot->names[object];
    table_insert(&loading->objects, &loading->links[object],
                 snapshot_hash_name(name->site, name->path));
}

static uint32_t find_object(const struct loading *loading, const struct replica *replica)
{
    for (const struct table_link *link =
             table_find(&loading->objects, snapshot_hash_name(replica->site, replica->path));
         link; link = table_find_next(link)) {
        const struct snapshot_object *name = &loading->snapshot->names[link - loading->links];
        if (strcmp(name->path, replica->path) == 0 && strcmp(name->site, replica->site) == 0)
            return (uint32_t)(link - loading->links);
    }
    return NOT_FOUND;
}

static void add_pin(void *context, const struct replica *pin)
{
    struct loading *loading = context;
    struct snapshot *snapshot = loading->snapshot;
    if (!json_object_get(snapshot->topology.sites, pin->site))
        return;
    uint32_t object = find_object(loading, pin);
    if (object == NOT_FOUND) {
        json_t *path = json_string_nocheck(pin->path);
        object = snapshot_add_object(
            snapshot, &(struct replica){.site = pin->site, .path = json_string_value(path)});
        json_array_append_new(snapshot->pinned_paths, path);
        index_object(loading, object);
    }
    snapshot_resize_object(snapshot, object, pin);
    struct placement_replica replica = {object, loading->surrogate};
    buffer_append(&snapshot->pins, &replica, sizeof replica);
    snapshot->problem.pin_count++;
}

static void load_pins(struct loading *loading, struct transaction *transaction)
{
    struct topology *topology = &loading->snapshot->topology;
    for (uint32_t i = 0; i < topology->roster.count; i++) {
        const struct member *member = &topology->roster.members[i];
        loading->surrogate = i;
        int64_t unfit =
            assignment_walk(transaction, member, ASSIGNMENT_PINS, add_pin, loading).unfit_pins;
        if (unfit)
            topology_warn(topology, "%s has no room for %" PRId64 " of its pins", member->name,
                          unfit);
    }
}

static void add_current(void *context, const struct replica *held)
{
    struct loading *loading = context;
    struct snapshot *snapshot = loading->snapshot;
    struct placement_replica replica = {find_object(loading, held), loading->surrogate};
    /* A copy of another size is of no use: the object has to be fetched again. */
    if (replica.object != NOT_FOUND && replica.surrogate != NOT_FOUND &&
        snapshot->names[replica.object].size == held->size) {
        buffer_append(&snapshot->current, &replica, sizeof replica);
        snapshot->problem.current_count++;
    } else if (held->pinned) { /* No placement removes a pin, even one that it leaves out. */
        return;
    }
    snapshot->present_replicas++;
    snapshot->present_bytes += held->size;
}

static void load_current(struct loading *loading, struct fleet *fleet,
                         struct transaction *transaction)
{
    const struct roster *taking_part = &loading->snapshot->topology.roster;
    struct roster all;
    roster_load(&all, fleet, transaction);
    for (size_t i = 0; i < all.count; i++) {
        const struct member *member = roster_find(taking_part, all.members[i].name);
        loading->surrogate = member ? (uint32_t)(member - taking_part->members) : NOT_FOUND;
        assignment_walk(transaction, &all.members[i], ASSIGNMENT_LASTING, add_current, loading);
    }
    roster_free(&all);
}

bool present_load(struct snapshot *snapshot, struct fleet *fleet, struct transaction *transaction,
                  struct error *error)
{
    struct placement_problem *problem = &snapshot->problem;
    size_t most = problem->object_count + (size_t)db_pin_count(transaction);
    struct loading loading = {.snapshot = snapshot,
                              .links = calloc(most + 1, sizeof *loading.links)};
    if (!loading.links)
        return FAIL(error, "not enough memory for a catalogue of %zu objects", most);
    for (size_t i = 0; i < problem->object_count; i++)
        index_object(&loading, i);
    snapshot->pinned_paths = json_array();
    snapshot->present_placement = db_applied_placement(transaction).id;
    load_pins(&loading, transaction);
    load_current(&loading, fleet, transaction);
    problem->pins = (const void *)snapshot->pins.data;
    problem->current = (const void *)snapshot->current.data;
    table_free(&loading.objects, NULL);
    free(loading.links);
    return db_check(transaction, error);
}

struct difference present_compare(const struct snapshot *snapshot,
                                  const struct placement *placement)
{
    const struct placement_problem *problem = &snapshot->problem;
    struct replica_set present = replica_set_make(problem->current, problem->current_count);
    struct difference difference = {.removed = snapshot->present_replicas,
                                    .removed_bytes = snapshot->present_bytes};
    for (size_t i = 0; i < placement->replica_count; i++) {
        int64_t size = snapshot->names[placement->replicas[i].object].size;
        if (replica_set_has(&present, placement->replicas[i])) {
            difference.removed--;
            difference.removed_bytes -= size;
        } else {
            difference.added++;
            difference.added_bytes += size;
        }
    }
    replica_set_free(&present);
    return difference;
}

bool present_differs(const struct snapshot *snapshot, const struct placement *placement)
{
    struct difference difference = present_compare(snapshot, placement);
    return difference.added || difference.removed;
}
