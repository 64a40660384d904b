/*
 * What fetches have shown of each origin's distance. Any loop notes its fetches, and the agent
 * takes the result, so that an origin in use needs no probe.
 */
#pragma once

#include "common/base/address.h"
#include "common/base/buffer.h"
#include "surrogated/peers/rtt.h"

struct origin_samples;
struct origin_watch; /* one origin's */

/* Of the fetches since the last take. */
struct origin_sample {
    const struct server_url *origin; /* as it was given to origin_samples_watch */
    int64_t least_first_byte;        /* RTT_UNKNOWN if none was answered */
    bool is_unreachable;             /* the last one could not be sent */
};

struct origin_samples *origin_samples_create(void);

/* Once no origin is watched. */
void origin_samples_free(struct origin_samples *samples);

/* `first_byte` is 0 or less if no reply began. An origin that is not watched is ignored. */
void origin_samples_note(struct origin_samples *samples, const struct server_url *origin,
                         bool was_sent, int64_t first_byte);

/* `origin` must last until origin_samples_unwatch. */
struct origin_watch *origin_samples_watch(struct origin_samples *samples,
                                          const struct server_url *origin);
void origin_samples_unwatch(struct origin_samples *samples, struct origin_watch *watch);

/* A `struct origin_sample` for each origin that was fetched from. The caller frees the buffer. */
struct buffer origin_samples_take(struct origin_samples *samples);
