/* Reads the head of an HTTP/1.x request (RFC 9112). It refuses whatever is ambiguous. */
#pragma once

#include "surrogated/front/refusal.h"
#include "surrogated/http/request.h"

/* Zeroed before each head. It remembers how far it has looked. */
struct http1_scan {
    size_t start; /* after the blank lines that may come first */
    size_t position;
    size_t lines;
};

struct http1_head {
    struct request *request;
    size_t length; /* of the input that it took */
    bool is_version_1_0;
    bool keeps_alive;

    struct refusal refusal; /* if there is no request */
};

/* False until `input` has a whole head or a fault. Call again with the same bytes and more. */
bool http1_head_read(struct http1_scan *scan, struct span input, struct http1_head *head);
