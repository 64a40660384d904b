/* A placement problem, copied out of the database so that an algorithm can take its time. */
#pragma once

#include "common/base/buffer.h"
#include "controller/db/catalogue.h"
#include "controller/db/layouts.h"
#include "controller/placement/placement.h"
#include "controller/placer/topology.h"

struct snapshot_object {
    const char *site;
    const char *path;
    int64_t size; /* its own; the problem has what it is charged */
};

struct snapshot {
    struct topology topology;
    struct placement_problem problem;
    bool has_catalogue; /* whether or not any of it takes part */
    bool has_demand;
    int64_t objects_left_out; /* since their true size is not known */

    /* What the fleet is to hold now. The problem's current replicas are those that it can name. */
    int64_t present_replicas;
    int64_t present_bytes;
    int64_t present_placement; /* the applied one, or 0 */

    /* What `problem` points into. */
    struct snapshot_object *names;
    struct placement_object *objects;
    double *spread_requests;
    struct placement_demand *demand;
    char *paths;
    struct buffer pins;    /* of struct placement_replica */
    struct buffer current; /* the same, by surrogate and then by falling value */
    json_t *pinned_paths;  /* of the objects that only a pin names */
};

struct snapshot_terms {
    struct decay decay;
    double horizon;           /* the time that recent demand covers */
    int64_t kept_layout;      /* its objects take part for a while after their demand; or 0 */
    int64_t long_path_budget; /* for the layout's rows, were each object on every surrogate */
};

/* Adds the objects in demand to a snapshot that has its topology and is otherwise zero. */
bool snapshot_load_catalogue(struct snapshot *snapshot, struct transaction *transaction,
                             struct snapshot_terms terms, struct error *error);

/*
 * Adds an object without demand, of a site that takes part, and returns its index. There is room
 * for one for each pin. Its path must last as long as the snapshot.
 */
uint32_t snapshot_add_object(struct snapshot *snapshot, const struct replica *object);

/* Gives an object the size and the charge of that replica. */
void snapshot_resize_object(struct snapshot *snapshot, uint32_t index,
                            const struct replica *object);
void snapshot_free(struct snapshot *snapshot);

/* A replica of the problem's solution, by name. It points into the snapshot. */
struct replica snapshot_name_replica(const struct snapshot *snapshot,
                                     struct placement_replica replica);

uint64_t snapshot_hash_name(const char *site, const char *path);
