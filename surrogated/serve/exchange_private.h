/* What the handlers of the three ports share. */
#pragma once

#include "common/memory.h"
#include "surrogated/serve/exchange.h"

/* A step answers, or names the next step, or leaves itself in place and waits for `wake`. */
typedef void exchange_step(struct exchange *exchange);

struct exchange {
    const struct service *service;
    struct arrival arrival;
    exchange_step *step; /* NULL once the reply is ready */
    exchange_step *on_close;

    struct site_view *view;
    const struct served_site *site;
    struct key key;
    struct cache_lookup lookup;
    struct fill_ticket ticket;

    /* For the client port. */
    const char *forward_reason; /* as Cache-Status names it; NULL for a hit */
    int look_ups;
    int waits;             /* for fills that turned out not to suit */
    uint64_t variant_hash; /* learnt from such a fill */
    bool owes_demand;      /* until the body's size is known */

    struct feed_poll *poll; /* for the peer port */

    struct reply reply;
    struct object *object; /* what the reply is made of, unless it is our own text */
    struct body_reader own_reader;
    struct body_reader *reader; /* that one, or the ticket's */
};

/* The first steps. */
exchange_step client_begin, peer_begin, admin_begin;

/* ---- respond.c. Each makes the reply ready; more may be added to its `own_fields`. ---- */

void respond_with_bytes(struct exchange *exchange, int status, const char *type, struct span bytes);

/* A line of text for a person. */
void respond_with_text(struct exchange *exchange, int status, const char *text);

/* With `narrow`, it heeds the request's conditions and range. */
void respond_with_object(struct exchange *exchange, struct object *object, bool narrow);

void respond_add_age(struct exchange *exchange);

/* Adds this surrogate's member of Cache-Status (RFC 9211). `parameters` start with "; ". */
void respond_add_cache_status(struct exchange *exchange, struct span parameters);
