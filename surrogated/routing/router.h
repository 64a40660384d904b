/*
 * Chooses the surrogate for a client, by proximity, health and load. Any thread may call any of
 * these. The router has one lock, and takes no other under it.
 */
#pragma once

#include <jansson.h>

#include "common/base/words.h"
#include "common/protocol/fleet.h"
#include "common/routing/public_face.h"

struct geo;
struct route_table;
struct router;

enum router_need {
    ROUTER_HTTP,  /* a plain port, and a name that can stand in a host name */
    ROUTER_HTTPS, /* a TLS port, and such a name */
    ROUTER_IPV4,  /* an address of that family */
    ROUTER_IPV6,
};

struct router_choice {
    char name[FLEET_MAX_NAME + 1];
    char label[FLEET_MAX_NAME + 1]; /* the name in lower case, for <label>.<zone> */
    int port;                       /* the TLS port for ROUTER_HTTPS, else the plain one */
    struct address addresses[PUBLIC_MAX_ADDRESSES]; /* of both families */
    size_t address_count;
    int scope; /* the choice holds for all who share this many bits of network_of(client) */
};

struct router *router_create(const char *own_name);
void router_free(struct router *router);

/*
 * `routing` is the operator's document with an integer "serial" added, or NULL. `roster` is
 * [{"name", "draining", "public"}] and includes this surrogate; one whose "public" is faulty is
 * logged and gets no clients. Neither is kept. On failure the table before stays in force.
 */
bool router_set_table(struct router *router, const json_t *routing, const json_t *roster,
                      struct error *error);

/*
 * Holds until the next call for that name, or until a table drops the name from the roster. Before
 * the first, a peer counts as not answering and this surrogate as answering. `shed` is from 0 to 1.
 */
void router_set_health(struct router *router, const char *name, bool answers, double shed);

/* Whether every site redirects plain HTTP to HTTPS. It is false at first. */
void router_set_https_only(struct router *router, bool is_https_only);
bool router_is_https_only(struct router *router);

/* Takes over a database from geo_open, or NULL for none, and closes the one before. */
void router_set_geo(struct router *router, struct geo *geo);

/*
 * Copies the TXT values of the pending ACME DNS-01 challenges, in place of the earlier ones. The
 * DNS server gives them at every _acme-challenge name of its zones. A new table keeps them.
 */
void router_set_challenges(struct router *router, const struct words *values);

/* A copy of those values, without repeats, for the caller to free. */
struct words router_challenges(struct router *router);
bool router_has_challenges(struct router *router);

/*
 * False if there is no table yet, or no surrogate can meet the need. For ROUTER_IPV6 also if
 * those that can are all in worse health than some with an IPv4 address.
 */
bool router_choose(struct router *router, const struct address *client, enum router_need need,
                   struct router_choice *choice);

/* The table in force, for the caller to release with route_table_release. NULL before the first. */
struct route_table *router_table(struct router *router);
