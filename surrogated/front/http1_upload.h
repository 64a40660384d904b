/* Moves a request's body from the connection's input into a relayed body, as fast as that is read.
 */
#pragma once

#include "surrogated/cache/body.h"
#include "surrogated/front/chunked.h"

/* Zeroed when there is no body, or no more of it. */
struct http1_upload {
    struct body *body;
    int64_t left; /* BODY_UNKNOWN_SIZE for chunks */
    struct chunked chunked;
};

enum upload_progress {
    UPLOAD_DONE,
    UPLOAD_NEEDS_INPUT,
    UPLOAD_FULL,
    UPLOAD_INVALID
};

/* `wake` is posted when there is room again after UPLOAD_FULL. */
void http1_upload_begin(struct http1_upload *upload, int64_t length, struct task *wake);

/* Consumes from `input`. */
enum upload_progress http1_upload_feed(struct http1_upload *upload, struct span *input);

/* Fails a body that is not done. */
void http1_upload_abandon(struct http1_upload *upload);
