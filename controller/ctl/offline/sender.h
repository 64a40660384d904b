/* Sends GETs when they are due, however many earlier ones are still waiting for their replies. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

struct sender_order {
    size_t number;
    int64_t due;        /* by the steady clock */
    const char *server; /* an http or https URL */
    const char *host;   /* NULL for the server's */
    const char *target;
};

/* It lasts for the call that is given it. */
struct sender_reply {
    size_t number;
    const char *failure; /* NULL if a whole reply came */
    long status;
    const char *cache_status; /* the last member; "" if there is none */
    const char *validator;    /* ETag, or else Last-Modified, or else "" */
    int64_t size;
    uint64_t hash;    /* the body's XXH3 */
    int64_t lateness; /* from when it was due to its start */
    int64_t wait;     /* from when it was due to its last byte */
};

typedef void sender_listener(void *context, const struct sender_reply *reply);

/* NULL on failure. */
struct sender *sender_create(sender_listener *listen, void *context, struct error *error);

/*
 * Takes replies until the order is due, and then starts it. Its texts are copied.
 * After SIGINT or SIGTERM it starts nothing, and is false. The same signal again ends the process.
 */
bool sender_send(struct sender *sender, const struct sender_order *order);

/* Waits for all replies, and frees the sender. */
void sender_finish(struct sender *sender);
