/*
 * Bounds the bodies that are in memory at once. Each role has its own room, so that the holder of
 * a lesser token cannot keep operators or surrogates out.
 */
#pragma once

#include <stddef.h>

#include "controller/core/caller.h"
#include "controller/core/fault.h"

/* A zeroed one is empty. Any thread may use it. */
struct body_room {
    _Atomic size_t admin, surrogate, read, edit, purge, join, unknown;
};

/* One call's part of it. */
struct body_claim {
    struct body_room *room;
    enum role role; /* ROLE_ANYONE while the token has not been looked up */
    size_t size;
};

/* To `size` in all. False, with the fault set, if the role has no room left. */
bool body_claim_raise(struct body_claim *claim, size_t size, struct fault *fault);

/* Does nothing for a zeroed or a released one. */
void body_claim_release(struct body_claim *claim);
