/*
 * Pushes a prefetch through the static partitions, a batch at a time. A surrogate keeps what is
 * withdrawn as dynamic objects. All surrogates change batches together, since they share the
 * manifests' version, and a new version breaks off the transfers that are under way.
 */
#pragma once

#include "controller/core/fleet.h"

/* Once every open batch has been tried, books them and opens the next, or ends the prefetch. */
bool batches_advance(struct fleet *fleet, struct error *error);
