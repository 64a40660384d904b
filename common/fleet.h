/* What the controller and the surrogates agree on. docs/protocol.md describes the messages. */
#pragma once

#include <stdint.h>

#include "common/clock.h"
#include "common/error.h"
#include "common/units.h"

#define FLEET_PREFIX "/fleet/v1"

/* In RTT tables, a site's origin goes by this prefix and the site's name. */
#define FLEET_ORIGIN_PREFIX "origin:"

#define FLEET_REPORT_INTERVAL SECOND
#define FLEET_DOWN_AFTER (5 * SECOND)
#define FLEET_LONGEST_POLL (20 * SECOND)
#define FLEET_MAX_REPORT (16 * MIB)

/* A default of the controller that the simulator shares. */
#define FLEET_MIN_GAIN 0.05

/* The rest pays for what a manifest's sizes leave out: heads, part-filled blocks and the index. */
#define FLEET_LARGEST_STATIC_SHARE 0.9

enum {
    FLEET_MAX_NAME = 63,
    FLEET_MAX_FAILURES = 100,  /* failed pushes that a report names; it counts them all */
    FLEET_FOLLOWED_PEERS = 16, /* the nearest, whose dynamic holdings a surrogate knows */
    FLEET_CREDENTIAL_DIGITS = 64,
    FLEET_HASH_DIGITS = 16, /* a key's hash in a manifest's "replicas" */
};

/*
 * The name of a surrogate or a site: a letter or digit, then letters, digits, '.', '_' or '-'.
 * Such a name is safe as it is in a URL, a header field and a log line.
 */
bool fleet_check_name(const char *name, struct error *error);

/* What an object takes of a static partition. The floor pays for its head and its index entry. */
int64_t fleet_static_charge(int64_t size);
