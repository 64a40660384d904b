/* The catalogue: objects that operators list, objects that surrogates observe, and their demand. */
#pragma once

#include "common/base/units.h"

#include "controller/db/db.h"
#include "controller/db/page.h"
#include "controller/db/rows.h"

#define CATALOGUE_MAX_SIZE (1024 * GIB)

struct catalogue_entry {
    const char *site;
    const char *path;
    int64_t size;
    bool coded; /* the size is that of a compressed variant */
    double requests;
    int64_t head_size; /* these two are 0 if they are not known */
    int64_t lifetime;
    bool listed; /* in a walk */
};

/* A path above this many bytes is long. The schema has an index of those. */
#define STATE_LONG_PATH 512

/* About what a catalogue's object or a layout's replica with this path takes of the database. */
int64_t db_row_footprint(const char *path);

/* The objects that are not listed. */
struct observed_totals {
    int64_t objects;
    int64_t bytes;      /* of the database */
    int64_t long_bytes; /* the part of those that is for long paths */
};

/* Observed requests count half for each `half_life` of their age at the wall time `now`. */
struct decay {
    int64_t now;
    int64_t half_life; /* 0, in a walk: they count whole */
};

struct catalogue_extent {
    int64_t objects;
    int64_t path_bytes;
    int64_t demands; /* pairs of an object and a surrogate that observed it */
};

/* Each object comes with its listed requests, and is followed by its observed ones. */
struct catalogue_visitor {
    void (*object)(void *context, const struct catalogue_entry *entry);
    void (*demand)(void *context, const char *surrogate, double requests);
};

struct object_row {
    const char *path;
    int64_t size;
    double requests; /* listed and observed */
    int64_t observed_requests;
    bool listed;
    bool coded;
};

struct object_rows {
    struct object_row *items;
    size_t count;
};

/* A site's objects, by path. */
struct object_rows db_objects(struct transaction *transaction, const char *site, struct page page);

/* The names of the sites that have objects or pins, in order. */
struct texts db_sites_with_objects(struct transaction *transaction);

/* Up to so many of them, in any order. */
struct texts db_listed_paths(struct transaction *transaction, const char *site, int64_t most);
bool db_has_listed_objects(struct transaction *transaction);

void db_list_object(struct transaction *transaction, const struct catalogue_entry *entry);

/*
 * Adds to a surrogate's demand. A listed object keeps its size, and a coded size replaces only a
 * coded one. An unknown site is ignored.
 */
void db_observe_object(struct transaction *transaction, const char *surrogate,
                       const struct catalogue_entry *entry, struct decay decay);

struct observed_totals db_observed_totals(struct transaction *transaction);

/*
 * Forgets up to `most` objects toward being rid of `excess`, the least lately wanted first. While
 * long paths are in excess, it takes only those.
 */
void db_forget_observed(struct transaction *transaction, struct observed_totals excess,
                        int64_t most);

/* Both leave alone an object that is listed, or was asked for after `quiet_since`. */
void db_forget_object(struct transaction *transaction, const struct catalogue_entry *entry,
                      int64_t quiet_since);
void db_resize_object(struct transaction *transaction, const struct catalogue_entry *entry,
                      int64_t quiet_since);

/* Raises an object's head size. */
void db_note_head_size(struct transaction *transaction, const struct catalogue_entry *entry);

struct coded_site_row {
    const char *site;
    int64_t objects;
};

struct coded_site_rows {
    struct coded_site_row *items;
    size_t count;
};

/*
 * An object is in demand at the wall time `now` if it is listed, or if a client is likely to ask
 * for it while a pushed copy is fresh. docs/concepts/catalogue.md gives the rule.
 *
 * These are about the objects in demand that have only a coded size. The most requested come first.
 */
bool db_has_coded_objects(struct transaction *transaction, int64_t now);
struct coded_site_rows db_coded_sites(struct transaction *transaction, int64_t now);
struct texts db_coded_paths(struct transaction *transaction, const char *site, int64_t limit,
                            int64_t now);

/* Gives an object its true size, if it still has a coded one. */
void db_decode_size(struct transaction *transaction, const char *site, const char *path,
                    int64_t size);

struct top_row {
    const char *site;
    const char *path;
    int64_t size;
    int64_t requests;
    double recent_requests; /* to one decimal */
    int64_t replicas;
};

struct top_rows {
    struct top_row *items;
    size_t count;
};

/* The most requested of late, of one site or with NULL of all, with their replicas in `layout`. */
struct top_rows db_top_objects(struct transaction *transaction, const char *site, struct page page,
                               int64_t layout, struct decay decay);

struct catalogue_extent db_catalogue_extent(struct transaction *transaction);

/*
 * The objects whose true size is known, and that are in demand or were asked for within a day and
 * have a replica in `layout`, which may be 0. The most requested come first, since the algorithms
 * give a tie to the lowest index. Site and path then make the order independent of the catalogue's
 * history.
 */
void db_walk_catalogue(struct transaction *transaction, struct decay decay, int64_t layout,
                       const struct catalogue_visitor *visitor, void *context);
