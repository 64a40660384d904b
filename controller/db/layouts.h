/*
 * A layout is a numbered set of replicas. Placements with the same outcome share one. It is
 * written in many short transactions, and counts only once a placement refers to it.
 */
#pragma once

#include <jansson.h>
#include <string.h>

#include "common/protocol/fleet.h"
#include "controller/db/db.h"
#include "controller/db/page.h"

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

struct sqlite3_stmt;

/* Visits a started query's rows of site, path, size, head_size and on_demand, as `surrogate`'s. */
void db_visit_replicas(struct transaction *transaction, struct sqlite3_stmt *row,
                       const char *surrogate, bool pinned, replica_visitor *visit, void *context);

/* A number that no layout has. Only one thread makes layouts. */
int64_t db_unused_layout(struct transaction *transaction);

/* Low ranks are pushed first. It is left out if its site or surrogate is gone. */
void db_add_replica(struct transaction *transaction, int64_t layout, const struct replica *replica,
                    int64_t rank);

/* With that very size, and pinned or not alike. */
bool db_has_replica(struct transaction *transaction, int64_t layout, const struct replica *replica);
int64_t db_replica_count(struct transaction *transaction, int64_t layout);
bool db_layout_has_site(struct transaction *transaction, int64_t layout, const char *site);
bool db_layout_has_surrogate(struct transaction *transaction, int64_t layout,
                             const char *surrogate);

/* One surrogate's unpinned replicas, by rank. */
void db_walk_layout(struct transaction *transaction, int64_t layout, const char *surrogate,
                    replica_visitor *visit, void *context);

/*
 * [{"site", "path", "size", "surrogates"}]; an item's key is its site followed by its path.
 * Unless `surrogate` is NULL, only the objects that go there. The caller owns this list and
 * the next.
 */
json_t *db_layout_objects(struct transaction *transaction, int64_t layout, const char *surrogate,
                          struct page page);

/* The names of the surrogates that have an unpinned replica of the object. */
json_t *db_layout_holders(struct transaction *transaction, int64_t layout, const char *site,
                          const char *path);

/* From every layout. */
void db_drop_site_replicas(struct transaction *transaction, const char *site);
void db_drop_surrogate_replicas(struct transaction *transaction, const char *surrogate);

/* Deletes up to `count` replicas of layouts that no placement refers to. False if none is left. */
bool db_sweep_layouts(struct transaction *transaction, int64_t count);
