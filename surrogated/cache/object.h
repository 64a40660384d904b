/*
 * One variant of one object: a reply as the cache keeps it, or as it is relayed. It never changes
 * once it is shared; a revalidation makes a new object with the same body.
 *
 * An object can have parts, which are objects with a body and no head to speak of: the slices of
 * one that is not held whole, and the compressed forms of one that is. parts.h describes them.
 */
#pragma once

#include "common/plan/key.h"
#include "surrogated/body/body.h"
#include "surrogated/http/freshness.h"
#include "surrogated/http/range.h"

enum object_kind {
    OBJECT_WHOLE,
    OBJECT_SLICED, /* its body is one piece of it, and its slices have the rest */
    OBJECT_SLICE,
    OBJECT_COMPRESSED,
};

static inline bool kind_is_part(unsigned kind)
{
    return kind == OBJECT_SLICE || kind == OBJECT_COMPRESSED;
}

struct object {
    struct references references;
    enum object_kind kind;
    struct response *head; /* ready to send: no Content-Length, no Age, and always a Date */
    struct freshness freshness;
    struct body *body;
    int64_t size; /* of the body, or what the reply to a HEAD states; may be BODY_UNKNOWN_SIZE */

    /* The purges up to this mark spare it (bans.h). This alone may change, and only upwards. */
    _Atomic int64_t mark;

    bool is_from_peer;
    bool is_unshared; /* its site does not cooperate; not known of one that was loaded */

    /* These follow from the head. */
    enum coding coding;
    bool is_text;          /* worth compressing */
    bool varies_on_coding; /* its Vary says so */

    /* For a sliced one: where its body lies, in how many bytes. */
    int64_t offset;
    int64_t whole_size;

    /* The rest is set only if it may be stored. */
    struct key key;
    struct buffer vary;    /* from vary_names */
    struct buffer variant; /* from vary_select */
    bool suits_any_coding; /* the origin has no other coding to give */
    uint64_t version;      /* what its parts are tied to; a whole one gets it when it is stored */
    uint64_t parent_hash;  /* of a part */

    /* And these only once it is. */
    int64_t id;    /* names the body in the store */
    int64_t place; /* of the body in a pack, or 0 */
    uint64_t checksum;
};

struct object_source {
    const struct site *site;
    const struct request *request;
    const struct response *response;
    int64_t requested; /* wall time */
    int64_t received;
    int64_t mark; /* the last purge's, before it was requested */
    bool is_from_peer;
    bool drops_cookies;
};

/* For a reply whose body will arrive in `body`. These three give NULL if the head is too large. */
struct object *object_from_reply(const struct object_source *source, struct body *body);

/* The 200 that a reply is a piece of. It is sliced unless the piece is all of it. */
struct object *object_from_piece(const struct object_source *source, struct body *body,
                                 struct range piece, int64_t whole_size);

/* For a 304 that confirms `stale` (RFC 9111 section 3.2). */
struct object *object_from_validation(const struct object_source *source,
                                      const struct object *stale);

/* Parses a head that one of those made. False if it is not valid. */
bool object_set_head(struct object *object, struct span text);

/*
 * Names the object, if the reply to this request, made with these codings, may be stored.
 * Otherwise it says why not. `delay` is as for freshness_as_sent.
 */
const char *object_make_storable(struct object *object, const struct key *key,
                                 const struct request *request, unsigned codings, int64_t delay);

/* A copy that takes over the complete `body`. */
struct object *object_with_body(const struct object *object, struct body *body);

/* The size of what it stands for, of which a sliced one's body is only a piece. */
int64_t object_length(const struct object *object);

/* Tells it from the other variants of its key: vary_hash, plus its coding. */
uint64_t object_variant_hash(const struct object *object);

/* Whether a client of these codings would get this one from the origin too. */
bool object_coding_suits(enum coding coding, bool suits_any_coding, unsigned codings);

/* Whether a storable object is a variant that a request with these codings selects. */
bool object_suits(const struct object *object, const struct request *request, unsigned codings);

/* The same for a request without codings, whatever its plan is. */
bool object_suits_by_fields(const struct object *object, const struct request *request);

/* Asks the processor for all that a hit reads, so that it waits for memory once and not in turn. */
void object_prefetch(const struct object *object);

struct object *object_retain(struct object *object);
void object_release(struct object *object);
