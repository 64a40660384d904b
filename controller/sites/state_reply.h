/* What the reply to POST /state says. How the poll waits for it is in controller/core/polls.h. */
#pragma once

#include "controller/core/fleet.h"
#include "controller/core/shared_text.h"

/*
 * For a poll that has just arrived, without the lock. Returns the version that it waits to see
 * replaced, which the caller frees.
 */
char *state_reply_awaited(struct fleet *fleet, const char *surrogate, const json_t *query);

/*
 * Once the poll's wait is over, without the lock. It runs no query, but may take as long as there
 * are sites. Takes over `questions`. The reply is the text that is returned, followed by `rest`
 * unless that is NULL. The caller frees the one and releases the other.
 */
char *state_reply_make(struct fleet *fleet, const json_t *query, json_t *questions,
                       struct shared_text **rest);
