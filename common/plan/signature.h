/*
 * Signed URLs: PATH?…expires=SECONDS&signature=HEX, where HEX is the HMAC-SHA256 of all that comes
 * before "&signature=".
 *
 * Tokens: SECONDS-HEX, where HEX is that of "SECONDS:DIRECTORY". One covers every path below its
 * directory, with any query. It stands in a cookie, or in a first segment of the path.
 */
#pragma once

#include "common/base/words.h"
#include "common/match/request_facts.h"

#define TOKEN_SEGMENT "/~token="
#define TOKEN_COOKIE "surrogate_token"

/* From the best to the worst. */
enum signature_verdict {
    SIGNATURE_VALID,
    SIGNATURE_EXPIRED,
    SIGNATURE_INVALID
};

/* Any of the keys will do, so that they can be changed without a gap. */
enum signature_verdict signature_check(const struct words *keys, struct span target, int64_t now);

/* What the signature covers, which is safe to log. */
struct span signature_strip(struct span target);

/* A whole URL, such as a Referer, up to its signature or its token. */
struct span signature_strip_url(struct span url);

/* Takes a token's segment off the target, and returns it. Empty if there is none. */
struct span signature_cut_token(struct span *target);

enum signature_verdict signature_check_token(const struct words *keys, struct span token,
                                             struct span path, int64_t now);

/* The best of what the request brings: its signature, the segment that was cut, and its cookies. */
enum signature_verdict signature_check_request(const struct words *keys,
                                               const struct request_facts *facts,
                                               struct span segment, int64_t now);
