/* The value of X-Request-Id, by which one request is found in the logs of all that it passed. */
#pragma once

#include "surrogated/http/fields.h"

#define REQUEST_ID_FIELD "X-Request-Id"

enum {
    REQUEST_ID_DIGITS = 32, /* of our own */
    REQUEST_ID_LONGEST = 64 /* of a proxy's */
};

/* Writes 128 random bits in hexadecimal, with no NUL, and returns them. */
struct span request_id_make(char room[REQUEST_ID_DIGITS]);

/* A letter or digit, then those or any of "-_.:". Such an id is safe in any header and log. */
bool request_id_is_valid(struct span id);

/* The id that a proxy or a peer has sent. Empty unless there is just one, and that is valid. */
struct span request_id_among(const struct fields *fields);
