/* The pins and the present replicas, in a snapshot's terms, and how a result differs from them. */
#pragma once

#include "controller/placer/snapshot.h"

/* Adds them to a snapshot that has its catalogue. A pinned object gets the size of its pin. */
bool present_load(struct snapshot *snapshot, struct fleet *fleet, struct transaction *transaction,
                  struct error *error);

struct difference {
    int64_t added;
    int64_t added_bytes;
    int64_t removed;
    int64_t removed_bytes;
};

struct difference present_compare(const struct snapshot *snapshot,
                                  const struct placement *placement);
bool present_differs(const struct snapshot *snapshot, const struct placement *placement);
