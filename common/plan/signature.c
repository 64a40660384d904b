#include "common/plan/signature.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/match/path_readings.h"
#include "common/site/rule.h"

#define MARK "&" RULE_SIGNATURE "="

enum {
    DIGEST_BYTES = 32,

    /* These bound the work for one request. */
    DEEPEST_DIRECTORY = 12,
    MOST_COOKIES = 4,
};

struct span signature_strip(struct span target)
{
    const char *mark = memmem(target.data, target.length, MARK, strlen(MARK));
    return (struct span){target.data, mark ? (size_t)(mark - target.data) : target.length};
}

struct span signature_strip_url(struct span url)
{
    const char *token = memmem(url.data, url.length, TOKEN_SEGMENT, strlen(TOKEN_SEGMENT));
    return signature_strip(
        (struct span){url.data, token ? (size_t)(token - url.data) : url.length});
}

static bool read_digest(struct span hex, unsigned char digest[DIGEST_BYTES])
{
    bool valid = hex.length == 2 * DIGEST_BYTES;
    for (size_t i = 0; valid && i < DIGEST_BYTES; i++) {
        int high = ascii_hex(hex.data[2 * i]);
        int low = ascii_hex(hex.data[2 * i + 1]);
        valid = high >= 0 && low >= 0;
        digest[i] = (unsigned char)(high * 16 + low);
    }
    return valid;
}

/* The last one counts: a signer appends its own to a query that a user may have chosen. */
static bool read_expiry(struct span covered, int64_t *seconds)
{
    bool found = false;
    span_cut(&covered, '?');
    while (covered.length) {
        struct span value = span_cut(&covered, '&');
        if (span_equal(span_cut(&value, '='), SPAN(RULE_EXPIRES)))
            found = span_to_number(value, seconds);
    }
    return found;
}

static bool is_signed_by(const char *key, struct span covered, const unsigned char *offered)
{
    unsigned char digest[EVP_MAX_MD_SIZE];
    return HMAC(EVP_sha256(), key, (int)strlen(key), (const unsigned char *)covered.data,
                covered.length, digest, NULL) &&
           CRYPTO_memcmp(digest, offered, DIGEST_BYTES) == 0;
}

static enum signature_verdict judge(const struct words *keys, struct span covered,
                                    const unsigned char *offered, int64_t expires, int64_t now)
{
    for (size_t i = 0; i < keys->count; i++)
        if (is_signed_by(keys->items[i], covered, offered))
            return now / SECOND < expires ? SIGNATURE_VALID : SIGNATURE_EXPIRED;
    return SIGNATURE_INVALID;
}

enum signature_verdict signature_check(const struct words *keys, struct span target, int64_t now)
{
    struct span covered = signature_strip(target);
    unsigned char offered[DIGEST_BYTES];
    int64_t expires;
    if (!read_digest(span_skip(target, covered.length + strlen(MARK)), offered) ||
        !read_expiry(covered, &expires))
        return SIGNATURE_INVALID;
    return judge(keys, covered, offered, expires, now);
}

/* ---- Tokens ---- */

struct span signature_cut_token(struct span *target)
{
    struct span query = *target;
    struct span path = span_cut(&query, '?');
    const char *slash = span_starts_with(path, SPAN(TOKEN_SEGMENT))
                            ? memchr(path.data + 1, '/', path.length - 1)
                            : NULL;
    struct span segment = {target->data, slash ? (size_t)(slash - target->data) : 0};
    *target = span_skip(*target, segment.length);
    return segment;
}

/* A signed URL's text begins with a slash and a token's with a digit, so neither is the other. */
enum signature_verdict signature_check_token(const struct words *keys, struct span token,
                                             struct span path, int64_t now)
{
    struct span seconds = span_cut(&token, '-');
    unsigned char offered[DIGEST_BYTES];
    int64_t expires;
    if (!span_to_number(seconds, &expires) || !read_digest(token, offered) ||
        path_has_dot_segments(path))
        return SIGNATURE_INVALID;
    struct buffer text = {0};
    buffer_format(&text, "%.*s:%.*s", SPAN_ARGS(seconds), SPAN_ARGS(path));
    enum signature_verdict verdict = SIGNATURE_INVALID;
    for (size_t i = 0, depth = 0; i < text.length && depth <= DEEPEST_DIRECTORY; i++) {
        if (text.data[i] != '/' || verdict != SIGNATURE_INVALID)
            continue;
        verdict = judge(keys, (struct span){text.data, i + 1}, offered, expires, now);
        depth++;
    }
    buffer_free(&text);
    return verdict;
}

enum signature_verdict signature_check_request(const struct words *keys,
                                               const struct request_facts *facts,
                                               struct span segment, int64_t now)
{
    struct span path = facts_path(facts);
    enum signature_verdict best = signature_check(keys, facts->target, now);
    struct span token = span_skip(segment, strlen(TOKEN_SEGMENT));
    struct facts_cursor cursor = {.facts = facts};
    for (size_t tried = 0; best != SIGNATURE_VALID && tried <= MOST_COOKIES; tried++) {
        enum signature_verdict verdict = signature_check_token(keys, token, path, now);
        best = MIN(best, verdict);
        struct span name = {0};
        while (!span_equal(name, SPAN(TOKEN_COOKIE)))
            if (!facts_next_cookie(&cursor, &name, &token))
                return best;
    }
    return best;
}
