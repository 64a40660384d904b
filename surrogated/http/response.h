/* A reply's head, as a server sent it or as it is stored. */
#pragma once

#include "surrogated/http/cache_control.h"

struct response {
    int status;
    struct span reason;
    struct fields fields;   /* end-to-end fields only */
    int64_t content_length; /* -1 if it states none */
    bool is_chunked;
    bool keeps_alive; /* the server leaves the connection open, and its framing is beyond doubt */
    struct span upgrade;    /* its Upgrade field, which is no longer among the fields */
    struct span text;       /* the whole head */
    struct span field_text; /* its field lines, each with its line end */
};

/*
 * Parses a copy of a head that ends with a blank line. The caller frees the result with free().
 * On failure it returns NULL and says in `fault` what is wrong.
 */
struct response *response_parse(struct span head, const char **fault);

/* The caller frees it with free(). */
struct response *response_copy(const struct response *response);

/*
 * The head that response_parse would give for the status and the fields written anew, but for the
 * set `left_out`, which must include Content-Length. The caller frees it with free().
 */
struct response *response_without(const struct response *response, uint64_t left_out);

/* RFC 9110 section 6.4.1. */
bool status_allows_body(int status);

void status_write_line(struct buffer *text, int status, struct span reason);

/* For the statuses that a surrogate makes itself. */
const char *status_reason(int status);
