/* What rules can know of a request, whether a client, a log or a push is behind it. */
#pragma once

#include "common/base/address.h"

#define COUNTRY_UNKNOWN "XX"

struct request_facts {
    struct span method;
    struct span target; /* a path and query as typed */
    struct span host;   /* in lower case, without the port */
    bool is_secure;
    const struct address *client; /* NULL if there is none */
    const char *country;          /* two capitals; NULL if it is not known */

    /* Gives the header field at that index, or false past the last. NULL if there are none. */
    bool (*field)(const void *fields, size_t index, struct span *name, struct span *value);
    const void *fields;
};

static inline struct span facts_path(const struct request_facts *facts)
{
    struct span query = facts->target;
    return span_cut(&query, '?');
}

static inline const char *facts_country(const struct request_facts *facts)
{
    return facts->country ? facts->country : COUNTRY_UNKNOWN;
}

/* Walks a request's header fields, or its cookies. Set `facts`, and leave the rest zero. */
struct facts_cursor {
    const struct request_facts *facts;
    size_t index;
    struct span rest;
};

/* The next value of that header. As for many origins, an underscore in a name is a dash. */
bool facts_next_header(struct facts_cursor *cursor, const char *name, struct span *value);

/* The same, with the name as the client wrote it. */
bool facts_next_field(struct facts_cursor *cursor, const char *name, struct span *as_typed,
                      struct span *value);

bool facts_next_cookie(struct facts_cursor *cursor, struct span *name, struct span *value);

bool header_names_are_same(struct span a, struct span b);
bool header_name_is_valid(struct span name);
