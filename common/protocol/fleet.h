/*
 * What the controller and the surrogates agree on. docs/internals/protocol.md describes the
 * messages.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "common/base/clock.h"
#include "common/base/error.h"
#include "common/base/units.h"

#define FLEET_PREFIX "/fleet/v1"

/* Of several controllers, the active one sends the first header, and each other the second. */
#define FLEET_EPOCH_FIELD "Surrogate-Epoch"
#define FLEET_STANDBY_FIELD "Surrogate-Active-Controller"

/* In RTT tables, a site's origin goes by this prefix and the site's name. */
#define FLEET_ORIGIN_PREFIX "origin:"

/* Rises with each release that adds keys to sites. A surrogate that names none reads format 1. */
#define FLEET_SITE_FORMAT 5

#define FLEET_REPORT_INTERVAL SECOND
#define FLEET_DOWN_AFTER (5 * SECOND)
#define FLEET_LONGEST_POLL (20 * SECOND)
#define FLEET_MAX_REPORT (16 * MIB)

/* A default of the controller that the simulator shares. */
#define FLEET_MIN_GAIN 0.05

/* The rest pays for the index's log and its part-filled pages. */
#define FLEET_LARGEST_STATIC_SHARE 0.9

enum {
    FLEET_MAX_NAME = 63,
    FLEET_MAX_TAG = 1024,
    FLEET_USUAL_HEAD = 384,    /* what a head counts as until its size is known */
    FLEET_MAX_FAILURES = 100,  /* failed pushes that a report names; it counts them all */
    FLEET_FOLLOWED_PEERS = 16, /* the nearest, whose dynamic holdings a surrogate knows */
    FLEET_COSTED_PEERS = FLEET_FOLLOWED_PEERS + 4, /* the nearest, which its costs describe */
    FLEET_CREDENTIAL_DIGITS = 64,
    FLEET_HASH_DIGITS = 16, /* a key's hash in a manifest's "replicas" */
    FLEET_CLASS_DIGITS = 2, /* its size class in "replica_sizes" */
};

/*
 * The name of a surrogate or a site: a letter or digit, then letters, digits, '.', '_' or '-'.
 * Such a name is safe as it is in a URL, a header field and a log line.
 */
bool fleet_check_name(const char *name, struct error *error);

/* What a body takes of a surrogate's disk: whole blocks, unless it is small. */
int64_t fleet_body_charge(int64_t size);

/*
 * What a replica takes of a static partition: its body, its head, its key, and its entries in the
 * index and the manifest. `head_size` counts the site's name and the host too; 0 if not known.
 */
int64_t fleet_static_charge(int64_t size, int64_t head_size, size_t path_length);
