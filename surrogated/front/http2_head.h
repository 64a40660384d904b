/* Between the header fields of HTTP/2 (RFC 9113 section 8) and the version-neutral heads. */
#pragma once

#include <nghttp2/nghttp2.h>

#include "surrogated/http/request.h"

/* Gathers one request's fields, which nghttp2 has checked. Zeroed at first. */
struct http2_head {
    struct buffer method;
    struct buffer path;
    struct buffer authority;
    struct buffer cookie;
    struct buffer lines;
    size_t line_count;
    size_t size; /* of all that came, even past the limit */
};

void http2_head_add(struct http2_head *head, struct span name, struct span value);

/* NULL if it is to be refused, with that status and reason. */
struct request *http2_head_finish(const struct http2_head *head, bool has_body, int *status,
                                  const char **reason);
void http2_head_free(struct http2_head *head);

/* A reply's fields as nghttp2 takes them. They point into what was added. Zeroed at first. */
struct http2_fields {
    struct buffer items; /* of nghttp2_nv */
    char status[4];
    char length[24];
};

/* The status comes first. A `length` below 0 adds no field. */
void http2_fields_begin(struct http2_fields *fields, int status, int64_t length);
void http2_fields_add(struct http2_fields *fields, struct span name, struct span value);
void http2_fields_add_lines(struct http2_fields *fields, struct span lines);

static inline const nghttp2_nv *http2_fields_items(const struct http2_fields *fields, size_t *count)
{
    *count = fields->items.length / sizeof(nghttp2_nv);
    return (const nghttp2_nv *)(void *)fields->items.data;
}
