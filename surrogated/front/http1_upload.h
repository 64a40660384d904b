/* Moves a request's body from the connection's input into a relayed body, as fast as that is read.
 */
#pragma once

#include "surrogated/body/body.h"
#include "surrogated/http/chunked.h"
#include "surrogated/http/request.h"

/* Zeroed when there is no body, or no more of it. */
struct http1_upload {
    struct body *body;
    bool is_raw;       /* all that follows a switch of protocols, up to the connection's end */
    int64_t left;      /* BODY_UNKNOWN_SIZE for chunks */
    int64_t allowance; /* how much more the chunks may bring */
    struct chunked chunked;
};

enum upload_progress {
    UPLOAD_DONE,
    UPLOAD_NEEDS_INPUT,
    UPLOAD_FULL,
    UPLOAD_INVALID,
    UPLOAD_TOO_LARGE,
};

/* `wake` is posted when there is room again after UPLOAD_FULL. */
void http1_upload_begin(struct http1_upload *upload, const struct request *request, int64_t limit,
                        struct task *wake, struct budget_account *payer);

/* Consumes from `input`, after which nothing comes if `input_ended`. */
enum upload_progress http1_upload_feed(struct http1_upload *upload, struct span *input,
                                       bool input_ended);

/* Does nothing to one that has ended. */
void http1_upload_end(struct http1_upload *upload, bool complete);
