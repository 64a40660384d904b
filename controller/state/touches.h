/* Which parts of the desired state the recent writes may have changed. It does no locking. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "common/base/list.h"

enum touch_kind {
    TOUCH_SITE,   /* one site, with its certificates */
    TOUCH_MEMBER, /* one member of the roster */
    TOUCH_FLEET,  /* the routing document and the whole roster */
    TOUCH_ALL,
    TOUCH_KIND_COUNT
};

/* A zeroed one is empty. */
struct touches {
    struct list list; /* the oldest first */
    size_t count;
};

/* `change` is the write's number, and never falls. `name` is "" for a kind that has none. */
void touches_add(struct touches *touches, int64_t change, enum touch_kind kind, const char *name);

/* Adds each name as a key to the object for its kind. */
void touches_gather(const struct touches *touches, json_t *const names[TOUCH_KIND_COUNT]);

/* Forgets those of the writes up to that number. */
void touches_drop(struct touches *touches, int64_t change);
