/* What the handlers of the three ports share. */
#pragma once

#include "common/base/memory.h"
#include "common/base/tag.h"
#include "surrogated/fill/slices.h"
#include "surrogated/serve/exchange.h"

/* A step answers, or names the next step, or leaves itself in place and waits for `wake`. */
typedef void exchange_step(struct exchange *exchange);

/* Compressing a smaller body saves less than the added header fields cost. */
#define SMALLEST_COMPRESSED 256

/* What a request gets of an object. */
struct selection {
    int status;         /* 304, 206, 416, or the object's own */
    struct range range; /* all of it, unless the status is 206 */
    enum coding coding; /* that we give it */
    bool is_streamed;   /* that coding is made on the way, and is no stored form */
    bool may_be_compressed;
};

/* Why a request went past the cache: the `fwd` of Cache-Status. */
enum forward_reason {
    FORWARD_NOT, /* a hit */
    FORWARD_METHOD,
    FORWARD_BYPASS,
    FORWARD_URI_MISS,
    FORWARD_VARY_MISS,
    FORWARD_REQUEST,
    FORWARD_STALE,
    FORWARD_PARTIAL,
};

/* Where a reply comes from. */
struct cache_status {
    enum forward_reason forward_reason;
    int forward_status; /* of a request about a stored reply; else 0 */
    bool is_passed;     /* the origin got the request as it is */
    bool is_from_cache; /* though the origin may have been asked */
    bool is_from_peer;
    bool is_static;
    bool is_stored;
    bool is_collapsed;
    bool has_age;
    char peer[FLEET_MAX_NAME + 1];
};

/* How far retrieve.c has got with finding the object, for a client or, as a shield, for a peer. */
struct retrieval {
    int look_ups;
    int waits;   /* for fills that turned out not to suit */
    int retries; /* after replies that were of no use */
    bool wants_whole;
    uint64_t variant_hash; /* learnt from a fill of another variant */
};

/* What differs between the ports. The last two may be NULL. */
struct port_handler {
    exchange_step *begin;
    void (*refuse)(struct exchange *exchange, int status, const char *text);
    exchange_step *edit_reply; /* once a step has made it ready */
    exchange_step *finish;     /* when the exchange closes, whether or not it was answered */
};

extern const struct port_handler client_port, peer_port, admin_port;

/* admin_disks.c */
void admin_write_disks(struct metrics *metrics, struct cache *cache);
json_t *admin_describe_disks(struct cache *cache);

/* The own state of a step that needs some: a purge, a poll for holdings, or a shield's wait. */
struct step_state {
    void *data; /* tagged */
    exchange_step *close;
    const struct response *(*interim)(struct exchange *exchange); /* NULL: the fill's */
};

#define EXCHANGE_TAG TAG('x', 'c', 'h', 'g')

struct exchange {
    type_tag tag;
    const struct service *service;
    const struct port_handler *port;
    struct connection_info info;
    exchange_step *step; /* NULL once the reply is ready */
    struct step_state step_state;
    int64_t began;
    int64_t answered; /* when the head was ready */
    enum source source;
    int64_t sent;        /* of the body */
    const char *outcome; /* for the access log */
    struct origin_trace trace;
    char own_id[REQUEST_ID_DIGITS]; /* room for the context's request_id */

    /* Finding the object. */
    struct request_context context;
    struct key key;
    struct cache_lookup lookup;
    struct fill_handle handle;
    struct retrieval retrieval;
    struct cache_status cache_status;

    /* The reply. */
    struct reply reply;
    enum answer_kind own_answer; /* if the reply is one */
    struct object *object;       /* what the reply is made of, unless it is our own text */
    bool owes_demand; /* the request is to count as demand, once the object's size is known */
    struct selection selection;
    struct event *hold_timer;
    struct part *compressed;
    struct slices *slices; /* the body is read through these, or else through `reader` */
    struct body_reader *reader;
    struct body_reader own_reader;
    struct object *stand_in; /* the parent of `slices`, once the object's own body has failed */
    int64_t taken; /* of what those read. It is `sent`, unless it is compressed on the way */
    struct compress_stream *compress_stream;
};

/* As exchange_peek and exchange_advance, before any compressing on the way. */
enum body_status exchange_peek_object(struct exchange *exchange, struct piece *piece);
void exchange_advance_object(struct exchange *exchange, size_t length);

/* Lets go of the object and of all that was to read it. */
void exchange_drop_object(struct exchange *exchange);

/* As exchange_interrupt, for a step. */
void exchange_refuse_instead(struct exchange *exchange, int status, const char *reason);

/* ---- retrieve.c ---- */

/* For a client's request that is admitted: looks it up, or sends it on past the cache. */
void retrieve_begin(struct exchange *exchange);

exchange_step retrieve_look_up;

/* Starts over for the rule's fallback, since the origin has no such object. */
exchange_step retrieve_fallback;

/* Starts over after a reply that was of no use. */
void retrieve_retry(struct exchange *exchange, enum fill_retry retry);

void retrieve_note_outcome(struct exchange *exchange, const struct fill_handle *handle);

/* ---- deliver.c ---- */

/* Answers a client with the object, once the parts that it needs are there. */
void deliver_object(struct exchange *exchange, struct object *object, struct selection selection);

/* Answers with the status if that is 500, 503 or 504, and else with 502. */
void deliver_failure(struct exchange *exchange, int status);

/* Counts the demand that is owed, if the size is known by now. */
void deliver_count_demand(struct exchange *exchange);

/* ---- compress_stream.c ---- */

/* For a selection without a coding. It may give it one, and then opens the stream for its body. */
void compress_stream_consider(struct exchange *exchange);

/* As for a body's reader. The bytes are always in memory. */
enum body_status compress_stream_peek(struct compress_stream *stream, struct piece *piece);
void compress_stream_advance(struct compress_stream *stream, size_t length);

/* NULL is allowed. */
void compress_stream_close(struct compress_stream *stream);

/* ---- peer.c, peer_feed.c and shield.c ---- */

/* Answers a peer with the object, if it can use it. */
void peer_deliver(struct exchange *exchange, struct object *object);
void peer_say_no(struct exchange *exchange, int status);
void peer_sign(struct exchange *exchange);

/* A parameter of a query; 0 if it is absent or no number. */
int64_t peer_number_in(struct span query, const char *name);

void peer_feed_begin(struct exchange *exchange, struct span query);

/* False if this surrogate would not fetch what the asking peer would. */
bool shield_make_plan(struct exchange *exchange);
exchange_step shield_begin;

/* ---- redirect.c ---- */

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

bool respond_sends_stored_form(const struct exchange *exchange);

/* With the exchange's `object` and `selection`, and its `slices` or `compressed` if it has them. */
void respond_with_object(struct exchange *exchange);

void respond_add_age(struct exchange *exchange, int64_t now);

/* Adds this surrogate's member of Cache-Status (RFC 9211). `parameters` start with "; ". */
void respond_add_cache_status(struct exchange *exchange, struct span parameters);

/* Puts the bytes in place of the reply's body, and keeps its status and its `own_fields`. */
void respond_replace_body(struct exchange *exchange, struct span bytes);

/* ---- edit_reply.c ---- */

/* Adds the request's id, and applies the rule's error_pages, cors and add_headers, last of all. */
exchange_step edit_reply_for_client;
