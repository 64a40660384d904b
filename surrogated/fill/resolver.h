/*
 * Looks up host names on threads of its own. libcurl's resolver would block a loop when a transfer
 * ends during a look-up. An answer is used for 5 s, and after that until a new one has come.
 */
#pragma once

#include "common/buffer.h"
#include "surrogated/runtime/loop.h"

struct resolver;

enum resolution {
    RESOLUTION_FOUND,
    RESOLUTION_FAILED,
    RESOLUTION_WAIT
};

/* Zeroed at first. It must not move while it waits. */
struct resolver_query {
    struct host *host;
    struct waiter waiter;
};

struct resolver *resolver_create(void);
void resolver_free(struct resolver *resolver);

/*
 * Appends the addresses with commas between, or else what went wrong. After RESOLUTION_WAIT, `wake`
 * is posted when it is time to ask again.
 */
enum resolution resolver_ask(struct resolver *resolver, struct resolver_query *query,
                             const char *name, struct buffer *answer, struct task *wake);
void resolver_cancel(struct resolver *resolver, struct resolver_query *query);
