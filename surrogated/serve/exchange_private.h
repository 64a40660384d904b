/* What the handlers of the three ports share. */
#pragma once

#include "common/base/memory.h"
#include "surrogated/fill/slices.h"
#include "surrogated/serve/exchange.h"

/* A step answers, or names the next step, or leaves itself in place and waits for `wake`. */
typedef void exchange_step(struct exchange *exchange);

/* What a request gets of an object. */
struct selection {
    int status;         /* 304, 206, 416, or the object's own */
    struct range range; /* all of it, unless the status is 206 */
    enum coding coding; /* that we give it */
    bool may_be_compressed;
};

/* Where a client's reply comes from. */
struct cache_status {
    const char *forward_reason; /* as Cache-Status names it; NULL for a hit */
    int forward_status;         /* of a request about a stored reply; else 0 */
    bool is_passed;             /* the origin got the request as it is */
    bool is_from_cache;         /* though the origin may have been asked */
    bool is_static;
    bool is_stored;
    bool is_collapsed;
    bool has_age;
    char peer[FLEET_MAX_NAME + 1];
};

struct exchange {
    const struct service *service;
    struct connection_info info;
    exchange_step *step; /* NULL once the reply is ready */
    exchange_step *on_close;
    int64_t began;
    int64_t answered; /* when the head was ready */
    enum source source;
    int64_t sent;        /* of the body */
    const char *outcome; /* for the access log */

    struct request_context context;
    struct key key;
    struct cache_lookup lookup;
    struct fill_handle handle;

    /* For the client port. */
    struct cache_status cache_status;
    int look_ups;
    int waits;   /* for fills that turned out not to suit */
    int retries; /* after replies that were of no use */
    bool wants_whole;
    uint64_t variant_hash; /* learnt from a fill of another variant */
    bool owes_demand;      /* until the body's size is known */
    struct purge *purge;

    /* For the peer port. */
    struct feed_poll *poll;
    struct event *pulse; /* of a shield */
    bool owes_pulse;

    json_t *explanation;

    struct reply reply;
    struct object *object; /* what the reply is made of, unless it is our own text */
    struct selection selection;
    struct event *hold_timer;
    struct part *compressed;
    struct slices *slices; /* the body is read through these, or else through `reader` */
    struct body_reader *reader;
    struct body_reader own_reader;
    struct object *stand_in; /* the parent of `slices`, once the object's own body has failed */
};

/* The first steps. */
exchange_step admit_client, peer_begin, admin_begin, explain_begin;

/* Lets go of the object and of all that was to read it. */
void exchange_drop_object(struct exchange *exchange);

/* ---- admit.c ---- */

/* These two are false once they have answered the request. The first also makes its key. */
bool admit_find_site(struct exchange *exchange);
bool admit_past_guards(struct exchange *exchange);

/* Why the cache has no part in this GET or HEAD, as a sentence; NULL if it has. */
const char *admit_why_bypassed(const struct request_context *context);

/* Bends the request's wishes for freshness to its rule, and to its site's consistency. */
void admit_set_consistency(const struct exchange *exchange);

/* ---- client.c ---- */

#define CLIENT_NOT_CACHED "It is not in the cache, and the request says only-if-cached."

enum lookup_action {
    ACTION_HIT,
    ACTION_HIT_AND_REFRESH,
    ACTION_REFUSE,
    ACTION_FILL
};

exchange_step client_look_up;

/* What follows from the look-up. */
enum lookup_action client_choose_action(const struct exchange *exchange, int64_t now);

/* Sends the request on, past the cache, for the reason that Cache-Status will give. */
void client_pass(struct exchange *exchange, const char *reason);

/* Starts over after a reply that was of no use. */
void client_retry(struct exchange *exchange, enum fill_retry retry);

void client_note_outcome(struct exchange *exchange, const struct fill_handle *handle);

/* ---- deliver.c ---- */

/* Answers a client with the object, once the parts that it needs are there. */
void deliver_object(struct exchange *exchange, struct object *object, struct selection selection);

/* Answers with the status if that is 500, 503 or 504, and else with 502. */
void deliver_failure(struct exchange *exchange, int status);

/* ---- peer.c, peer_feed.c and shield.c ---- */

/* Answers a peer with the object, if it can use it. */
void peer_deliver(struct exchange *exchange, struct object *object);
void peer_say_no(struct exchange *exchange, int status);
void peer_sign(struct exchange *exchange);

void peer_feed_begin(struct exchange *exchange, struct span query);

exchange_step shield_begin;
const struct response *shield_interim(struct exchange *exchange);

/* ---- route.c ---- */

/* The request's host, or the site's first if that is its routing host or a name below it. */
struct span route_site_host(const struct request_context *context);

/* True if the request is for the routing host, and has been sent on. */
bool route_redirect(struct exchange *exchange);

/* ---- redirect.c ---- */

/* Appends a scheme, and the host and port at which this client reaches the site under it. */
void redirect_write_base(const struct exchange *exchange, bool is_secure, struct buffer *out);

/* For an object's reply that is a redirect or a 401, once it is ready. */
void redirect_adapt(struct exchange *exchange);

/* ---- purge.c ---- */

/* Whether the request is a purge, and so is not for the origin. */
bool purge_is_asked(const struct exchange *exchange);

exchange_step purge_begin;

/* ---- respond.c. Each makes the reply ready; more may be added to its `own_fields`. ---- */

void respond_with_bytes(struct exchange *exchange, int status, const char *type, struct span bytes);

/* A line of text for a person. The second is for a client, and has a Cache-Status. */
void respond_with_text(struct exchange *exchange, int status, const char *text);
void respond_by_itself(struct exchange *exchange, int status, const char *text);

/* The object as it is; or what the request's conditions and range select of it. */
struct selection respond_select_all(const struct object *object);
struct selection respond_select(const struct request *request, const struct object *object);

/* Whether there are bytes of the object to read for it. */
bool respond_needs_body(const struct exchange *exchange);

/* With the exchange's `object` and `selection`, and its `slices` or `compressed` if it has them. */
void respond_with_object(struct exchange *exchange);

void respond_add_age(struct exchange *exchange, int64_t now);

/* Adds this surrogate's member of Cache-Status (RFC 9211). `parameters` start with "; ". */
void respond_add_cache_status(struct exchange *exchange, struct span parameters);

/* Applies the rule's add_headers, last of all. */
void respond_apply_rule(struct exchange *exchange);
