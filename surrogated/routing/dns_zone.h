/* What the zones hold: the records that answer a question. */
#pragma once

#include "surrogated/routing/dns_reply.h"
#include "surrogated/routing/router.h"

/* Adds the records for the reply's well-formed query, and returns the code to reply with. */
int dns_zone_answer(struct router *router, const struct address *source, struct dns_reply *reply);
