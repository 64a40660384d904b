/*
 * Reads a range of a sliced object, from its own body and from one slice after another, with the
 * next one on its way. Every byte is of the parent's version, or the reading fails.
 */
#pragma once

#include "surrogated/fill/part.h"

struct slices;

/* `context` and `parent` outlast it. */
struct slices *slices_open(const struct request_context *context, struct cache *cache,
                           struct object *parent, struct range range, enum part_wish wish);

/* Whether the first bytes can be had, so that a reply's head need not promise what will fail. */
enum part_status slices_prepare(struct slices *slices);

/* The slice that slices_prepare ended on; NULL if that was the parent's own body. */
struct part *slices_part(struct slices *slices);

/* Whether the cache has all that is still to be read. */
bool slices_are_held(const struct slices *slices);

/* As for a body's reader. */
enum body_status slices_peek(struct slices *slices, struct piece *piece);
void slices_advance(struct slices *slices, size_t length);

/* Whether BODY_FAILED came from bytes that the disk could not read or keep. */
bool slices_are_unreadable(const struct slices *slices);

/* As body_reader_add_burden, for all of its readers. */
void slices_add_burden(const struct slices *slices, struct body_burden *burden);

/* NULL is allowed. */
void slices_close(struct slices *slices);
