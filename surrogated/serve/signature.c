#include "surrogated/serve/signature.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>

#include "common/base/clock.h"
#include "common/site/rule.h"

#define MARK "&" RULE_SIGNATURE "="

enum {
    DIGEST_BYTES = 32
};

struct span signature_strip(struct span target)
{
    const char *mark = memmem(target.data, target.length, MARK, strlen(MARK));
    return (struct span){target.data, mark ? (size_t)(mark - target.data) : target.length};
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

enum signature_verdict signature_check(const struct words *keys, struct span target, int64_t now)
{
    struct span covered = signature_strip(target);
    unsigned char offered[DIGEST_BYTES];
    int64_t expires;
    if (!read_digest(span_skip(target, covered.length + strlen(MARK)), offered) ||
        !read_expiry(covered, &expires))
        return SIGNATURE_INVALID;
    for (size_t i = 0; i < keys->count; i++)
        if (is_signed_by(keys->items[i], covered, offered))
            return now / SECOND < expires ? SIGNATURE_VALID : SIGNATURE_EXPIRED;
    return SIGNATURE_INVALID;
}
