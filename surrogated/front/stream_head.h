/*
 * Builds a request from header fields that arrive one at a time, as HTTP/2 and HTTP/3 deliver them
 * (RFC 9113 section 8, RFC 9114 section 4).
 *
 * It checks the syntax of every field, so nothing here can split a line of HTTP/1.1 upstream. The
 * transport's library must check the rest: that names are in lower case, that pseudo-fields come
 * first and are known, that Host does not repeat, and that the body fits Content-Length.
 */
#pragma once

#include "surrogated/front/refusal.h"
#include "surrogated/http/request.h"

/* A part of `text`, which moves as it grows. */
struct text_range {
    uint32_t start;
    uint32_t length;
};

/* Zeroed at first. */
struct stream_head {
    struct buffer text;   /* names and values, with nothing between them */
    struct buffer fields; /* for each regular field, the ranges of its name and its value */
    struct buffer cookie; /* the values of all Cookie fields, joined */
    struct text_range method;
    struct text_range path;
    struct text_range authority;
    bool repeats_pseudo_field;
    size_t size; /* of all that arrived, even past the limit, counted as HTTP/1.1 would send it */
};

/* Copies the field. Past the limits on a head it only counts; the caller bounds `size`. */
void stream_head_add(struct stream_head *head, struct span name, struct span value);

/* Empty if there is none. Valid until the head changes. */
struct span stream_head_method(const struct stream_head *head);

/*
 * Call it once. Returns a sealed request, which the caller owns, or NULL with `refusal` set.
 * `version` is a literal such as "HTTP/2.0".
 */
struct request *stream_head_finish(struct stream_head *head, const char *version, bool has_body,
                                   struct refusal *refusal);

/* Frees the buffers. `size` stays. */
void stream_head_free(struct stream_head *head);
