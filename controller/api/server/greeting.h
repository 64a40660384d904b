/* What kind of client a connection has, by the first bytes that it sends. */
#pragma once

#include "common/base/span.h"

enum connection_kind {
    CONNECTION_PLAIN,
    CONNECTION_TLS,

    /*
     * TLS that asks for the fleet's name and offers only HTTP/1.1, as every surrogate does. Anyone
     * can, so this decides how much memory the connection gets, and grants nothing.
     */
    CONNECTION_FLEET,
    CONNECTION_KINDS
};

enum {
    GREETING_LONGEST = 4096 /* a longer one is not a surrogate's */
};

/* How many bytes greeting_kind wants, judging by those that have come, which are at least one. */
size_t greeting_length(struct span first);

enum connection_kind greeting_kind(struct span first);
