/*
 * A layout is a numbered set of replicas. Placements with the same outcome share one. It is
 * written in many short transactions, and counts only once a placement refers to it.
 */
#pragma once

#include <string.h>

#include "common/protocol/fleet.h"
#include "controller/db/db.h"
#include "controller/db/page.h"
#include "controller/db/rows.h"

struct replica {
    const char *site;
    const char *path;
    const char *surrogate;
    int64_t size;
    bool pinned; /* In a layout such a replica is only a record: the pin is what holds it. */

    /* A layout does not store these, and takes them from the catalogue. */
    int64_t head_size; /* 0 if it is not known */
    bool on_demand;    /* it is there only because clients asked for it */
};

/* What it takes of a static partition. */
static inline int64_t replica_charge(const struct replica *replica)
{
    return fleet_static_charge(replica->size, replica->head_size, strlen(replica->path));
}

/* The replica lasts only for the call. */
typedef void replica_visitor(void *context, const struct replica *replica);

struct argument;

/* For this folder. `sql` selects a replica's members in their order. */
void db_visit_replicas(struct transaction *transaction, const char *sql,
                       const struct argument *arguments, replica_visitor *visit, void *context);

/* One place that an object goes to. In a list, the rows of one object stand together. */
struct place_row {
    const char *site;
    const char *path;
    int64_t size;
    const char *surrogate; /* NULL for a pin to all */
};

struct place_rows {
    struct place_row *items;
    size_t count;
};

/* For this folder, likewise. */
struct place_rows db_select_places(struct transaction *transaction, const char *sql,
                                   const struct argument *arguments);

/* Cuts the first object's rows from the rest. */
struct place_rows places_cut_object(struct place_rows *rest);

/* A number that no layout has. Only one thread makes layouts. */
int64_t db_unused_layout(struct transaction *transaction);

/* Low ranks are pushed first. It is left out if its site or surrogate is gone. */
void db_add_replica(struct transaction *transaction, int64_t layout, const struct replica *replica,
                    int64_t rank);

/*
 * A layout's digest is the sum of those of its replicas, so their order does not count. Sizes and
 * pins do.
 */
uint64_t replica_digest(const struct replica *replica);
uint64_t db_layout_digest(struct transaction *transaction, int64_t layout);

int64_t db_replica_count(struct transaction *transaction, int64_t layout);
bool db_layout_has_site(struct transaction *transaction, int64_t layout, const char *site);
bool db_layout_has_surrogate(struct transaction *transaction, int64_t layout,
                             const char *surrogate);

/* One surrogate's unpinned replicas, by rank. */
void db_walk_layout(struct transaction *transaction, int64_t layout, const char *surrogate,
                    replica_visitor *visit, void *context);

/*
 * All places of a page of objects, by site, path and surrogate. An object's key is its site
 * followed by its path. Unless `surrogate` is NULL, only the objects that go there.
 */
struct place_rows db_layout_objects(struct transaction *transaction, int64_t layout,
                                    const char *surrogate, struct page page);

/* The names of the surrogates that have an unpinned replica of the object. */
struct texts db_layout_holders(struct transaction *transaction, int64_t layout, const char *site,
                               const char *path);

/* From every layout. The first drops up to `most`, and says whether more may be left. */
bool db_drop_site_replicas(struct transaction *transaction, const char *site, int64_t most);
void db_drop_surrogate_replicas(struct transaction *transaction, const char *surrogate);

/* Deletes up to `count` replicas of layouts that no placement refers to. False if none is left. */
bool db_sweep_layouts(struct transaction *transaction, int64_t count);
