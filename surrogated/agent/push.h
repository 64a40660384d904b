/* Brings one object into the cache, or has its stored copy revalidated, with no client waiting. */
#pragma once

#include "surrogated/fill/part.h"
#include "surrogated/serve/service.h"

struct push_result {
    const char *failure; /* NULL if it went well */
    bool is_gone;        /* the origin has it no more, or no longer lets it be stored */
    int64_t size;        /* as the origin gave it; BODY_UNKNOWN_SIZE if it did not */
    int64_t head_size;   /* as fleet_static_charge counts it */
    int status;          /* 0 without a reply */
};

/* Zeroed when idle. One under way must not move. */
struct push {
    void (*done)(struct push *push, const struct push_result *result);
    void (*step)(struct push *push);
    struct cache *cache;
    struct request_context context;
    struct key key;
    struct task wake;
    struct cache_lookup lookup;
    struct fill_handle handle;
    bool has_waited; /* for another request's fill, in vain */
    bool wants_whole;
    struct object *object;
    struct part slice;
    int64_t next_slice;
};

/* A copy that stays fresh for longer than this is left alone. */
#define PUSH_REVALIDATION_LEAD (2 * SECOND)

/* `done` is called from a later turn of the loop, when the push is idle again. */
void push_start(struct push *push, const struct service *service, struct site_view *view,
                const struct served_site *site, struct span path, bool has_tls_port,
                void (*done)(struct push *push, const struct push_result *result));

/* Its fill goes on without it. */
void push_cancel(struct push *push);

static inline bool push_is_idle(const struct push *push)
{
    return push->done == NULL;
}
