/* Content codings (RFC 9110 sections 8.4 and 12.5.3), reduced to those that we ask for and make. */
#pragma once

#include "surrogated/http/fields.h"

/*
 * The first four tell an origin's copies apart, in two bits of the index. An origin is never asked
 * for zstd, which would be one more copy, so zstd that it sends all the same is CODING_OTHER.
 *
 * Those that we make also serve as the bits of a set, and as the numbers of stored parts.
 */
enum coding {
    CODING_IDENTITY,
    CODING_GZIP,
    CODING_BROTLI,
    CODING_OTHER,
    CODING_ZSTD
};

/* Two sets, from a request's Accept-Encoding. */
struct accepted_codings {
    unsigned of_origin; /* gzip and brotli, as far as it accepts them at all */
    unsigned preferred; /* of all three, those of the highest weight; none if identity is above */
};

struct accepted_codings codings_accepted(const struct fields *request);

/* The value of Accept-Encoding for a set to ask an origin for; of Content-Encoding for a coding. */
struct span codings_text(unsigned codings);

enum coding coding_of_reply(const struct fields *reply);

/* Identity counts as accepted by all: a client that refuses it has no use for any origin. */
bool coding_is_accepted(enum coding coding, unsigned codings);

/* Whether the reply is text that no one has compressed or forbidden to compress. */
bool coding_is_worthwhile(const struct fields *reply);

/* The same for server-sent events, which do not count as text above, since they are not stored. */
bool coding_is_worthwhile_for_events(const struct fields *reply);
