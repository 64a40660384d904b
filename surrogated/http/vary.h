/*
 * Choosing among the variants of an object (RFC 9111 section 4.1). Accept-Encoding is no part of a
 * variant: the copies of one are told apart by the coding that they really have.
 */
#pragma once

#include "surrogated/http/request.h"
#include "surrogated/http/response.h"

/*
 * Writes the request fields that a reply depends on: in lower case, sorted, with commas between.
 * A redirect depends on the scheme whether or not it says so. False if the reply depends on
 * something that cannot be compared, so that it suits no other request.
 */
bool vary_names(const struct response *response, struct buffer *names);

/*
 * A plan's variant counts as a first name of its own, which holds the variant's id. So a key's
 * copies of one plan can be told from those of another without reading them. Call this before
 * vary_names.
 */
void vary_name_plan(const struct plan *plan, struct buffer *names);

/* That id, or 0. */
uint64_t vary_plan_id(struct span names);

/* The names, or the variant that was selected by them, without the plan's part. */
struct span vary_without_plan(struct span text, char separator);

/* Replaces `variant` with a line for each of the names: what the request says, normalised. */
void vary_select(struct span names, const struct request *request, struct buffer *variant);

/* A short stand-in for a variant, as the index keeps it. Its two lowest bits are 0. */
uint64_t vary_hash(struct span variant);

/*
 * A reply in one language also suits whoever prefers that language to all others, whatever else
 * they accept. These replace the variant's Accept-Language by that one language, and are false if
 * there is none.
 */
bool vary_by_favourite_language(struct span variant, struct buffer *reduced);
bool vary_by_content_language(struct span variant, const struct response *response,
                              struct buffer *reduced);
