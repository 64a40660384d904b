/*
 * The part of a manifest that tells what other surrogates hold. It has a budget, so it does not
 * grow with the fleet's replicas.
 */
#pragma once

#include "controller/core/fleet.h"

/* Hashes every replica of the fleet: {SURROGATE: {"replicas", "replica_sizes"}} of all members. */
json_t *peer_replicas_hash(struct fleet *fleet, struct transaction *transaction);

/* Adds the fields for that surrogate to its manifest. They share no value with `hashes`. */
void peer_replicas_add(json_t *manifest, json_t *hashes, struct transaction *transaction,
                       const char *surrogate);
