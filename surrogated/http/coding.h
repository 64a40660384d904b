/* Content codings (RFC 9110 sections 8.4 and 12.5.3), reduced to those that we ask for and make. */
#pragma once

#include "surrogated/http/fields.h"

/* The first two that are not identity also serve as the bits of a set. */
enum coding {
    CODING_IDENTITY,
    CODING_GZIP,
    CODING_BROTLI,
    CODING_OTHER
};

/* The set that a request's Accept-Encoding accepts. */
unsigned codings_accepted(const struct fields *request);

/* The value of Accept-Encoding that stands for a set, and of Content-Encoding for one coding. */
struct span codings_text(unsigned codings);

enum coding coding_of_reply(const struct fields *reply);

/* Identity counts as accepted by all: a client that refuses it has no use for any origin. */
bool coding_is_accepted(enum coding coding, unsigned codings);

/* Whether the reply is text that no one has compressed or forbidden to compress. */
bool coding_is_worthwhile(const struct fields *reply);
