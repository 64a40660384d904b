/* Reads a field that is a Structured Dictionary (RFC 8941 section 4.2.2). */
#pragma once

#include "common/base/span.h"

struct dictionary_member {
    struct span key;
    struct span value; /* as written, without its parameters; empty for a bare key */
};

enum dictionary_status {
    DICTIONARY_MEMBER,
    DICTIONARY_END,
    DICTIONARY_INVALID
};

/* Consumes one member from `rest`. */
enum dictionary_status dictionary_next(struct span *rest, struct dictionary_member *member);
