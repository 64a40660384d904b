/*
 * One request and its reply, apart from any protocol or socket. The front pulls: it asks for the
 * head and then for pieces of the body, and when there is none yet it is woken. Nothing here calls
 * back into the front, and all calls are on the loop that started the exchange.
 */
#pragma once

#include "surrogated/serve/service.h"

struct exchange;

enum port {
    PORT_CLIENT,
    PORT_PEER,
    PORT_ADMIN
};

struct arrival {
    enum port port;
    struct request *request; /* the exchange takes it over */
    struct body *upload;     /* relayed, and still empty; NULL if the request has no body */
    const char *client;      /* its address, which outlasts the exchange */
    struct task *wake;
};

struct reply {
    int status;
    struct span reason;
    struct span stored_fields; /* both as lines of HTTP/1.1, with no framing among them */
    struct buffer own_fields;
    int64_t length; /* what Content-Length is to say, or BODY_UNKNOWN_SIZE */
    bool has_body;
};

struct exchange *exchange_start(const struct service *service, const struct arrival *arrival);

/* An exchange that only says what is wrong with a request that could not be read. */
struct exchange *exchange_refuse(const struct service *service, enum port port, int status,
                                 const char *reason);

/* NULL until the head is ready. */
const struct reply *exchange_reply(struct exchange *exchange);

/* As body_reader_peek, for a reply that has a body. Advance by what was really sent. */
enum body_status exchange_peek(struct exchange *exchange, struct piece *piece);
void exchange_advance(struct exchange *exchange, size_t length);

/* At any point. `wake` is not posted afterwards, but may be in the mailbox still. */
void exchange_close(struct exchange *exchange);
