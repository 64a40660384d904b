/* The surrogates' long polls, and the commands that ride on them. */
#pragma once

#include "common/base/clock.h"
#include "controller/core/fleet.h"
#include "controller/core/waiter.h"

/*
 * Waits until the state has another version, the surrogate has questions, or the poll is over.
 * `version` is "" if the surrogate has none. Returns the list of its questions, or NULL with the
 * waiter parked or the fault set.
 */
json_t *polls_wait(struct fleet *fleet, const char *surrogate, const char *version,
                   struct waiter *waiter, struct fault *fault);

/* How long to wait for what a surrogate can answer by itself. */
#define POLLS_ANSWER_WAIT (2 * SECOND)

/*
 * Blocks. Asks the surrogates that are the keys of `asked`. A value there that is an object adds
 * its fields to that surrogate's question. Returns {SURROGATE: answer} for those that answer in
 * time.
 */
json_t *polls_ask(struct fleet *fleet, json_t *asked, const json_t *content, int64_t patience);

/* Answers that nobody waits for are dropped. */
void polls_answer(struct fleet *fleet, const char *surrogate, const json_t *answers);
