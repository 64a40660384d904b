/* What the reader of each log format finds in a line, as text, and how they all take words apart.
 */
#pragma once

#include "common/base/span.h"

enum log_field {
    LOG_FIELD_NONE, /* for what is of no use */
    LOG_FIELD_DATE, /* if the time is without it */
    LOG_FIELD_TIME,
    LOG_FIELD_REQUEST, /* "GET /a HTTP/1.1", which stands for the next two */
    LOG_FIELD_METHOD,
    LOG_FIELD_TARGET,
    LOG_FIELD_QUERY, /* if the target is without it */
    LOG_FIELD_STATUS,
    LOG_FIELD_BYTES,
    LOG_FIELD_LENGTH, /* of the body alone; where it is a number, it outranks the bytes */
    LOG_FIELD_HOST,
    LOG_FIELD_SERVER,  /* the server's own name, for want of a host */
    LOG_FIELD_OUTCOME, /* surrogated's */

    /* Only a site's rules need these. */
    LOG_FIELD_CLIENT,
    LOG_FIELD_SCHEME,
    LOG_FIELD_REFERER,
    LOG_FIELD_AGENT,
    LOG_FIELD_COUNT
};

/* How a log writes the awkward bytes of a target. */
enum log_escapes {
    LOG_ESCAPES_BACKSLASH, /* \xNN, \" and \\ */
    LOG_ESCAPES_NONE,
    LOG_ESCAPES_HASH,   /* HAProxy's #NN */
    LOG_ESCAPES_PERCENT /* CloudFront's %25NN for a client's %NN */
};

/* The spans point into the line. One that the line lacks is zeroed. */
struct log_fields {
    struct span of[LOG_FIELD_COUNT];
    enum log_escapes escapes;
    bool has_urls;   /* a target may be a whole URL, whose host is then the site */
    bool has_pluses; /* for the spaces in a User-Agent */
};

/* A format's name for a field. A table of them ends with a zeroed row. */
struct log_field_name {
    const char *name;
    enum log_field field;
};

/* Letter case is ignored. LOG_FIELD_NONE if the table lacks the name. */
enum log_field log_field_named(const struct log_field_name *table, struct span name);

/* A date, or a number of seconds since 1970 or of their thousandths. `date` may be empty. */
bool log_parse_time(struct span date, struct span time, int64_t *instant);

/* Both skip spaces and tabs first, and leave what follows in `rest`. */
struct span log_take_word(struct span *rest);
bool log_take_quoted(struct span *rest, struct span *inside);

/* Whether all of it, and at least one character, is among these. */
bool log_is_made_of(struct span text, const char *characters);

#define LOG_DIGITS "0123456789"
#define LOG_CAPITALS "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define LOG_SMALL_LETTERS "abcdefghijklmnopqrstuvwxyz"
