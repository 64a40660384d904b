/* A request target that an operator has written. */
#pragma once

#include "common/base/error.h"
#include "common/base/span.h"

enum {
    TARGET_MAX_LENGTH = 16384
};

/* Whether it can be sent: a slash first, and no space or control. */
static inline bool target_check(struct span path, struct error *error)
{
    if (!span_starts_with(path, SPAN("/")))
        return FAIL(error, "must start with a slash");
    if (path.length > TARGET_MAX_LENGTH)
        return FAIL(error, "is longer than %d bytes", TARGET_MAX_LENGTH);
    for (size_t i = 0; i < path.length; i++) {
        unsigned char c = (unsigned char)path.data[i];
        if (c <= ' ' || c == 0x7f || c == '#')
            return FAIL(error, "cannot hold the byte 0x%02x; write it as %%%02X", c, c);
    }
    return true;
}

/* The same, in the form that a table of keys or fields takes. */
static inline bool target_check_text(const char *path, struct error *error)
{
    return target_check(span_of(path), error);
}

#define TARGET_ACME_PREFIX "/.well-known/acme-challenge/"

/* RFC 8555 section 8.3. A token has no dot, slash or escape, so nothing else can hide here. */
static inline bool target_is_acme_challenge(struct span target)
{
    const struct span prefix = SPAN(TARGET_ACME_PREFIX);
    if (!span_starts_with(target, prefix))
        return false;
    struct span query = span_skip(target, prefix.length);
    struct span token = span_cut(&query, '?');
    for (size_t i = 0; i < token.length; i++)
        if (strchr("/\\%;", token.data[i]))
            return false;
    return !span_starts_with(token, SPAN("."));
}
