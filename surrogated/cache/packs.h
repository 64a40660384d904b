/*
 * Packs: files that hold bodies of middling size one after another, each from the start of a block.
 * A file for each would cost more than the rest of its miss, and the index would write it twice.
 *
 * No part of a pack is used twice. A removed body becomes a hole, and a pack of only holes is
 * deleted. So nothing is ever moved, and a body takes of the disk what a file of its own would.
 */
#pragma once

#include "common/base/buffer.h"
#include "surrogated/cache/folder.h"

#define PACK_BLOCK (INT64_C(4) * 1024)

enum {
    PACK_BLOCKS = 256
};

/* A place is a pack's id times PACK_BLOCKS, plus a block. 0 is none. Ids are those of body files.
 */
static inline int64_t pack_of(int64_t place)
{
    return place / PACK_BLOCKS;
}

static inline int64_t pack_offset(int64_t place)
{
    return place % PACK_BLOCKS * PACK_BLOCK;
}

static inline int64_t pack_blocks(int64_t size)
{
    return (size + PACK_BLOCK - 1) / PACK_BLOCK;
}

/* One body to write or to remove. */
struct packed {
    int64_t place;
    struct span bytes; /* only its length counts for removing */
    bool *failed;      /* set if it cannot be written */
};

/* The rest blocks. `bodies` holds struct packed; neighbours in a pack cost one call together. */

/* Whether the file system gives a single block back. If not, a pack must hold one body. */
bool packs_can_share(const struct folder *folder, int64_t unused_id);

void packs_write(const struct folder *folder, const struct buffer *bodies);

/* It sorts `bodies`. */
void packs_remove(const struct folder *folder, struct buffer *bodies);

/* Gives back what was written after the last body that the index knows, which ends there. */
void packs_cut_after(const struct folder *folder, int64_t place, int64_t size);
