/*
 * How many requests are at one site's origins, and who waits for a turn. It outlasts the site's
 * definitions.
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
