/*
 * What all loops know of one site's origins: how many requests are at them, who waits for a turn,
 * and which of them failed lately. It outlasts the site's definitions.
 */
#pragma once

#include "surrogated/runtime/loop.h"

struct origin_limiter;

/* Zeroed at first, and by origin_limiter_leave. It must not move meanwhile. */
struct origin_permit {
    struct waiter waiter;
    bool has_asked;
    bool is_admitted; /* under the origin limiter's lock */
};

struct origin_limiter *origin_limiter_create(void);
void origin_limiter_free(struct origin_limiter *limiter);

/* False if `limit` others are inside. `wake` is then posted when it is this one's turn. */
bool origin_limiter_enter(struct origin_limiter *limiter, struct origin_permit *pass, int64_t limit,
                          struct task *wake);

/* Whether inside, waiting, or neither. */
void origin_limiter_leave(struct origin_limiter *limiter, struct origin_permit *pass);

/* The origin to ask first: the first of `count` that has not failed in the last seconds. */
size_t origin_limiter_first_origin(struct origin_limiter *limiter, size_t count);
void origin_limiter_note_failure(struct origin_limiter *limiter, size_t origin);
