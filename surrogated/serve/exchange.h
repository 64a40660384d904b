/*
 * One request and its reply, apart from any protocol or socket. The front pulls: it asks for the
 * head and then for pieces of the body, and when there is none yet it is woken. Nothing here calls
 * back into the front, and all calls are on the loop that started the exchange.
 */
#pragma once

#include "surrogated/serve/admit.h"

struct exchange;

#define EXCHANGE_TARGET_TOO_LONG "The request target is above the limit of 16 KiB."

enum port {
    PORT_CLIENT,
    PORT_PEER,
    PORT_ADMIN,
};

struct connection_info {
    enum port port;
    struct request *request;      /* the exchange takes it over */
    struct body *upload;          /* relayed, and still empty; NULL without a body or an upgrade */
    const struct address *client; /* it outlasts the exchange */
    const X509 *certificate;      /* that a peer has shown; else NULL */
    struct task *wake;
    struct budget_account *payer; /* it outlasts the exchange; NULL without a connection */
    bool is_head;                 /* for a request that could not be read: its method was HEAD */
};

struct reply {
    int status;
    struct span reason;
    const struct response *stored; /* whose fields it has as they are, before its own; or NULL */
    struct buffer own_fields;      /* as lines of HTTP/1.1. Neither has any of the framing. */
    int64_t length;                /* what Content-Length is to say, or BODY_UNKNOWN_SIZE */
    bool has_body;                 /* after a 101 too: what the origin then sends */
};

static inline struct span reply_stored_lines(const struct reply *reply)
{
    return reply->stored ? reply->stored->field_text : SPAN("");
}

struct exchange *exchange_start(const struct service *service, const struct connection_info *info);

/* An exchange that only says what is wrong with a request. `info` has none. */
struct exchange *exchange_refuse(const struct service *service, const struct connection_info *info,
                                 int status, const char *reason);

/* Puts a refusal in place of a reply of which nothing has been sent. */
void exchange_interrupt(struct exchange *exchange, int status, const char *reason);

/* The largest body that the request may bring. */
struct upload_limit exchange_upload_limit(const struct exchange *exchange);

/* The next 1xx to send before the reply, or NULL. It is valid until the next call here. */
const struct response *exchange_interim(struct exchange *exchange);

/* NULL until the head is ready. */
const struct reply *exchange_reply(struct exchange *exchange);

/* As body_reader_peek, for a reply that has a body. Advance by what was really sent. */
enum body_status exchange_peek(struct exchange *exchange, struct piece *piece);
void exchange_advance(struct exchange *exchange, size_t length);

/* The complete body in whose memory the piece lies, which so lasts as long as that; or NULL. */
struct body *exchange_keeper_of(const struct exchange *exchange, const struct piece *piece);

/* After a piece's file could not be read. True if the body goes on, from elsewhere. */
bool exchange_rescue(struct exchange *exchange);

/* Adds what it holds, but for its fill, its upload and its encoder, which pay for themselves. */
void exchange_add_burden(const struct exchange *exchange, struct body_burden *burden);

/* At any point. `wake` is not posted afterwards, but may be in the mailbox still. */
void exchange_close(struct exchange *exchange);
