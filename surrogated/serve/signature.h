/*
 * Signed URLs: PATH?…expires=SECONDS&signature=HEX, where HEX is the HMAC-SHA256 of all that comes
 * before "&signature=".
 */
#pragma once

#include "common/base/words.h"

enum signature_verdict {
    SIGNATURE_VALID,
    SIGNATURE_EXPIRED,
    SIGNATURE_INVALID
};

/* Any of the keys will do, so that they can be changed without a gap. */
enum signature_verdict signature_check(const struct words *keys, struct span target, int64_t now);

/* What the signature covers, which is safe to log. */
struct span signature_strip(struct span target);
