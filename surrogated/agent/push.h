/* Brings one object into the cache, or has its stored copy revalidated, with no client waiting. */
#pragma once

#include "surrogated/serve/service.h"

/* Zeroed when idle. One under way must not move. */
struct push {
    void (*done)(struct push *push, const char *failure);
    const struct service *service;
    struct site_view *view;
    const struct served_site *site;
    struct request *request;
    struct key key;
    struct task wake;
    struct cache_lookup lookup;
    struct fill_ticket ticket;
    bool has_waited; /* for another request's fill, in vain */
    bool is_storing;
};

/* A copy that stays fresh for longer than this is left alone. */
#define PUSH_REVALIDATION_LEAD (2 * SECOND)

/* `done` is called from a later turn of the loop, when the push is idle again. */
void push_start(struct push *push, const struct service *service, struct site_view *view,
                const struct served_site *site, struct span path,
                void (*done)(struct push *push, const char *failure));

/* Its fill goes on without it. */
void push_cancel(struct push *push);
