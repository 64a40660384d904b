/*
 * One variant of one object: a reply as the cache keeps it, or as it is relayed. It never changes
 * once it is shared; a revalidation makes a new object with the same body.
 */
#pragma once

#include "common/key.h"
#include "surrogated/cache/body.h"
#include "surrogated/http/freshness.h"

struct object {
    struct references references;
    struct response *head; /* ready to send: no Content-Length, no Age, and always a Date */
    struct freshness freshness;
    struct body *body;
    int64_t size; /* of the body, or what the reply to a HEAD states; may be BODY_UNKNOWN_SIZE */

    /* The rest is set only if it may be stored. */
    struct key key;
    struct buffer vary;    /* from vary_names */
    struct buffer variant; /* from vary_select */

    /* And these only once it is. */
    int64_t id; /* names the body in the store */
    uint64_t checksum;
};

struct object_source {
    const struct site *site;
    const struct response *response;
    int64_t requested; /* wall time */
    int64_t received;
};

/* For a reply whose body will arrive in `body`. NULL if the head is too large to keep. */
struct object *object_from_reply(const struct object_source *source, struct body *body);

/* For a 304 that confirms `stale` (RFC 9111 section 3.2). NULL if the head is too large. */
struct object *object_from_validation(const struct object_source *source,
                                      const struct object *stale);

/* Names the object, if the reply to this request may be stored. Otherwise it says why not. */
const char *object_make_storable(struct object *object, const struct key *key,
                                 const struct request *request, unsigned codings);

/* A copy that takes over the complete `body`. */
struct object *object_with_body(const struct object *object, struct body *body);

/* Whether a storable object is the variant that a request with these codings selects. */
bool object_suits(const struct object *object, const struct request *request, unsigned codings);

struct object *object_retain(struct object *object);
void object_release(struct object *object);
