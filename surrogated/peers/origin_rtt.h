/*
 * The RTT to one origin, and when it needs a probe. The clock is passed in.
 *
 * The time to a reply's first byte is the RTT plus the origin's own work, which is long for a
 * rendered page. So the estimate is the least of the recent samples, and a fetch stands in for a
 * probe only if it was about as quick as the estimate: a slower one does not tell which part grew.
 */
#pragma once

#include <stdbool.h>

#include "surrogated/peers/rtt.h"

enum {
    ORIGIN_RTT_WINDOW = 4
};

struct origin_rtt {
    int64_t longest_pause; /* between two probes; 0 for no probes */
    int64_t samples[ORIGIN_RTT_WINDOW];
    size_t count;           /* of all that were added since it last failed */
    int64_t quickest_fetch; /* since the last sample */
    int64_t pause;
    int64_t due; /* when the next sample is */
    bool is_failing;
};

struct origin_rtt origin_rtt_make(int64_t longest_pause);

/* RTT_UNKNOWN before the first reply, and while the origin fails. */
int64_t origin_rtt_estimate(const struct origin_rtt *rtt);

void origin_rtt_note_probe(struct origin_rtt *rtt, int64_t first_byte, int64_t now);
void origin_rtt_note_fetch(struct origin_rtt *rtt, int64_t first_byte);
void origin_rtt_note_failure(struct origin_rtt *rtt, int64_t now);

/* If a sample is due, takes a fetch for it where one will do. True if it takes a probe. */
bool origin_rtt_needs_probe(struct origin_rtt *rtt, int64_t now);
