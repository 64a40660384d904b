/*
 * Keeps little unsent in the socket of a connection that multiplexes replies. What has been written
 * can no longer make way for a more urgent reply, and Linux would take seconds' worth of a slow
 * link. So both the socket's low-water mark and the size of a write follow the link's speed.
 */
#pragma once

#include "surrogated/runtime/stream.h"

struct pacing {
    size_t write_size; /* about how much to gather for the next write */
    size_t low_water;  /* TCP_NOTSENT_LOWAT */

    /* Where the present measurement of the speed began. */
    int64_t since; /* steady */
    int64_t written;
};

void pacing_begin(struct pacing *pacing, const struct stream *stream);

/* One of these two follows each write. */
void pacing_note_taken(struct pacing *pacing, size_t length);
void pacing_note_blocked(struct pacing *pacing, const struct stream *stream);
