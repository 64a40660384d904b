/*
 * Tells how a request would be served, by the same decisions as for a client, and counts nothing.
 * A trial also asks the origin, and judges its reply without storing it.
 */
#pragma once

#include <jansson.h>

#include "surrogated/serve/service.h"

struct explanation;

/* It takes the request over. `wake` is posted when explanation_poll may have more to say. */
struct explanation *explanation_start(const struct service *service, struct request *request,
                                      bool is_trial, struct task *wake);

/* NULL until it is ready. docs/internals/protocol.md gives its fields. It lasts as long as the
 * explanation.
 */
json_t *explanation_poll(struct explanation *explanation);

/* At any point. `wake` is not posted afterwards, but may be in the mailbox still. */
void explanation_close(struct explanation *explanation);
