/* Requests and replies for tests, from their text. */
#pragma once

#include <stdlib.h>

#include "common/base/memory.h"
#include "surrogated/front/http1_head.h"
#include "surrogated/http/response.h"
#include "tests/unit/unit.h"

/* `fields` are lines that end with CR LF. */
static inline struct request *get_with(const char *fields)
{
    char *text = memory_format("GET / HTTP/1.1\r\nHost: a\r\n%s\r\n", fields);
    struct http1_head head;
    assert_true(http1_head_read(&(struct http1_scan){0}, span_of(text), &head));
    free(text);
    assert_non_null(head.request);
    return head.request;
}

static inline struct response *reply_with(int status, const char *fields)
{
    char *text = memory_format("HTTP/1.1 %d Reason\r\n%s\r\n", status, fields);
    const char *fault;
    struct response *response = response_parse(span_of(text), &fault);
    free(text);
    assert_non_null(response);
    return response;
}
