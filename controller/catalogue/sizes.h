/* Asks a site's origins how large its objects are. */
#pragma once

#include "common/site/site.h"
#include "controller/core/fleet.h"
#include "controller/db/rows.h"

struct object_size {
    const char *path;
    bool is_known; /* and with that the two sizes */
    int64_t size;
    int64_t head_size;
    char *failure; /* why no origin has told; NULL if it has, or was not asked in time */
};

struct sizes {
    struct object_size *items;
    size_t count;
};

/*
 * Finds the sizes that are not known. It blocks, holding no lock, and stops at the first object
 * that no origin has.
 */
bool sizes_ask_origin(struct fleet *fleet, const struct site *site, struct sizes sizes,
                      struct fault *fault);

/*
 * The same for `paths`, in their order and until the steady clock reaches `deadline`. A failure
 * does not keep the others from being asked for. The result points into `paths`.
 */
struct sizes sizes_try_origin(struct fleet *fleet, const struct site *site, struct texts paths,
                              int64_t deadline);

void sizes_free(struct sizes *sizes);
