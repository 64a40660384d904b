/* Takes an HTTP/1.x reply apart (RFC 9112), however its bytes are split. */
#pragma once

#include "surrogated/http/chunked.h"
#include "surrogated/http/response.h"

/* The most that the head of a request or a reply may take. */
#define HEAD_LIMIT (80 * 1024)

/* Zeroed at first. Once the head has come it owns nothing, so a copy can take a step back. */
struct reply_reader {
    bool answers_head; /* set by the caller: the request was a HEAD */

    bool has_head;
    bool is_reusable;  /* another request may follow on the connection */
    const char *fault; /* after REPLY_INVALID */

    struct buffer head;
    bool is_chunked;
    struct chunked chunked;
    int64_t left; /* of a body that is not chunked; -1 if closing ends it */
};

enum reply_step {
    REPLY_MORE, /* all of the input is used */
    REPLY_INTERIM,
    REPLY_HEAD,
    REPLY_DATA,
    REPLY_END, /* what is left of the input follows the reply */
    REPLY_INVALID,
};

/*
 * Consumes from `input`. The two kinds of head set `response`, which the caller frees; a 101 counts
 * as the last, and all after it as the body. REPLY_DATA sets `data`, which points into the input.
 */
enum reply_step reply_reader_next(struct reply_reader *reader, struct span *input,
                                  struct response **response, struct span *data);

static inline bool reply_reader_ends_by_closing(const struct reply_reader *reader)
{
    return reader->has_head && !reader->is_chunked && reader->left < 0;
}

void reply_reader_free(struct reply_reader *reader);
