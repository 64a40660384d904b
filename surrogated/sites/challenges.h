/* The HTTP-01 challenges (RFC 8555 section 8.3) that this surrogate answers. For any thread. */
#pragma once

#include <jansson.h>

#include "common/base/buffer.h"

struct challenges;

struct challenges *challenges_create(void);
void challenges_free(struct challenges *challenges);

/* By an offer's "thumbprint", and its tokens under "http". */
void challenges_replace(struct challenges *challenges, const json_t *offer);

/* If the target is that of one of them, appends the response's body. */
bool challenges_answer(struct challenges *challenges, struct span target, struct buffer *body);
