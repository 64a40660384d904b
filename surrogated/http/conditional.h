/* Conditional requests (RFC 9110 section 13), as a cache answers them (RFC 9111 section 4.3.2). */
#pragma once

#include "surrogated/http/request.h"
#include "surrogated/http/response.h"

/* Whether the client's own copy is current, so that 304 is the answer. */
bool conditional_not_modified(const struct request *request, const struct response *response,
                              int64_t now);

/* Whether If-Range, if there is one, lets the Range field count. */
bool conditional_allows_range(const struct request *request, const struct response *response,
                              int64_t now);

/* Its strong ETag, or else a strong Last-Modified (section 8.8); empty if it has neither. */
struct span conditional_strong_validator(const struct response *response, int64_t now);

/* Whether the request has conditions that only the origin may judge. */
bool conditional_is_for_origin(const struct request *request);

/* Whether its If-Match has a weak tag, which by section 13.1.1 can match nothing. */
bool conditional_matches_weakly(const struct request *request);

/* Whether the reply has a strong ETag, of which If-None-Match has the weak form. */
bool conditional_holds_weakened_tag(const struct request *request, const struct response *response);

/* An entity tag without its "W/". */
struct span conditional_opaque_tag(struct span tag);
