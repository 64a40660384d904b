/* Which surrogates a question about recent requests goes to, and which of them did not answer. */
#pragma once

#include "controller/core/caller.h"
#include "controller/members/roster.h"

struct canvass {
    struct fleet *fleet;
    struct roster roster;
    json_t *question; /* what all are asked; the user of a canvass may add to it */
    json_t *reasons;  /* {SURROGATE: why it gave no answer} */
    int64_t since;    /* wall: from when the answers are complete; 0 before the first */

    const char **names; /* of those that can be asked, in order */
    size_t count;
};

/*
 * `subject` is "requests" or "clients". The filter comes from the route's query, and is narrowed to
 * the caller's sites. On failure there is nothing to end.
 */
bool canvass_begin(struct canvass *canvass, struct fleet *fleet, const struct caller *caller,
                   const char *subject, const json_t *query, struct fault *fault);

/* Takes over `asked`, which is as for polls_ask. Returns {SURROGATE: the answer's "log"}. */
json_t *canvass_ask(struct canvass *canvass, json_t *asked);

/* Adds "unanswered", "reasons" and "since" to the reply, and returns that. */
json_t *canvass_end(struct canvass *canvass, json_t *reply);
