/*
 * The parts of an object. Each is stored, scored and evicted by itself, but has no life of its own:
 * its key names its parent's version, it is as fresh as its parent, and it goes when that does.
 *
 * Slice n has the bytes from n MiB on. It starts later, or is not needed, if the parent's own body
 * has those. The numbers below 0 are the compressed forms.
 */
#pragma once

#include "surrogated/cache/object.h"

#define SLICE_SIZE (INT64_C(1) << 20)
#define SLICED_SIZE_LIMIT (INT64_C(1) << 40)

static inline int64_t part_for_coding(enum coding coding)
{
    return -(int64_t)coding;
}

static inline enum coding part_coding(int64_t number)
{
    return (enum coding)(-number);
}

static inline bool part_is_compressed(int64_t number)
{
    return number < 0;
}

uint64_t part_hash(uint64_t parent_hash, uint64_t version, int64_t number);

/* `key` is zeroed or was made before. */
void part_make_key(struct key *key, const struct object *parent, int64_t number);

/* A storable part, whose `size` bytes will arrive in `body`. */
struct object *part_create(const struct object *parent, int64_t number, struct body *body,
                           int64_t size);

static inline int64_t slices_in(int64_t whole_size)
{
    return (whole_size + SLICE_SIZE - 1) / SLICE_SIZE;
}

/* Empty if the parent's own body has it all. */
struct range slice_range(const struct object *parent, int64_t number);

/* How many of the slices are not empty. */
int64_t slices_needed(const struct object *parent);

/*
 * The version of a sliced object, from its head or from a reply with another piece of it. Pieces
 * may be combined only under one strong validator (RFC 9111 section 3.4), and slices_can_combine
 * says whether there was one.
 */
uint64_t slices_version(const struct object *parent, const struct response *response,
                        int64_t whole_size, int64_t now);

static inline bool slices_can_combine(uint64_t version)
{
    return version & 1;
}
