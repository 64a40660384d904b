/* What the controller hands out, ready for look-ups. It never changes, so threads can share it. */
#pragma once

#include "common/protocol/fleet.h"
#include "common/routing/public_face.h"
#include "common/routing/routing.h"
#include "surrogated/runtime/references.h"

/* A place as a unit vector from the earth's centre. */
struct point {
    double x, y, z;
};

struct route_member {
    char name[FLEET_MAX_NAME + 1];
    char label[FLEET_MAX_NAME + 1]; /* in lower case; empty if DNS cannot tell it by its name */
    uint64_t hash;                  /* of the name */
    bool draining;
    struct public_face face;
    struct point point; /* if the face is located */
};

/* The surrogates of a rule that are in the roster, as indexes of members. */
struct route_rule {
    uint32_t count;
    uint32_t members[ROUTING_MAX_PREFERRED];
};

struct route_table {
    struct references references;
    struct routing routing;
    uint32_t serial;
    struct route_rule *rules;     /* one for each of the routing's */
    struct route_member *members; /* in order of name */
    size_t member_count;
};

/* Takes what router_set_table does. NULL on failure. */
struct route_table *route_table_create(const json_t *routing, const json_t *roster,
                                       struct error *error);

/* Drops a reference. Takes NULL. */
void route_table_release(struct route_table *table);

/* These yield NULL if there is none. */
const struct route_member *route_table_find(const struct route_table *table, const char *name);
const struct route_member *route_table_find_label(const struct route_table *table,
                                                  struct span label);

/* The longest zone that holds the name, or NULL. `label` is what the name has before it. */
const char *route_table_find_zone(const struct route_table *table, const char *name,
                                  struct span *label);

struct point point_of(struct location location);
