/* Choosing among the variants of an object (RFC 9111 section 4.1). */
#pragma once

#include "surrogated/http/request.h"
#include "surrogated/http/response.h"

/*
 * Writes the request fields that a reply depends on: in lower case, sorted, with commas between.
 * An encoded reply depends on Accept-Encoding whether or not it says so. False if the reply
 * depends on something that cannot be compared, so that it suits no other request.
 */
bool vary_names(const struct response *response, struct buffer *names);

/*
 * Replaces `variant` with what the request says for each of the names. Two requests may share a
 * reply when these are equal. `codings` stands in for Accept-Encoding.
 */
void vary_select(struct span names, const struct request *request, unsigned codings,
                 struct buffer *variant);

/* A short stand-in for a variant, as the index keeps it. It is 0 for an object without Vary. */
uint64_t vary_hash(struct span variant);

/* The hash of the variant that the request selects. */
uint64_t vary_hash_selected(struct span names, const struct request *request, unsigned codings);
