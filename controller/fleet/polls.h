/* The surrogates' long polls, and the questions that ride on them. Waits block the caller only. */
#pragma once

#include "controller/fleet/fleet.h"

/* The reply to POST /state, once there is one. `version` is "" if the surrogate has none. */
json_t *polls_wait(struct fleet *fleet, const char *surrogate, const char *version,
                   struct fault *fault);

/*
 * Asks the surrogates that are the keys of `asked` whether they hold an object, and waits a
 * bounded time. Returns {SURROGATE: partition or null} for those that answered.
 */
json_t *polls_ask(struct fleet *fleet, json_t *asked, const char *site, const char *path);

/* Answers that nobody waits for are dropped. */
void polls_answer(struct fleet *fleet, const char *surrogate, const json_t *answers);
