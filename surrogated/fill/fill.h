/*
 * A fill gets one reply from a peer or an origin, and stores it if it may. It belongs to the cache:
 * it runs on the loop that started it whether or not that client stays, and requests on any loop
 * read from it through tickets.
 */
#pragma once

#include "surrogated/cache/cache.h"
#include "surrogated/fill/sites.h"
#include "surrogated/fill/transfer.h"
#include "surrogated/peers/content_map.h"

/* How a surrogate's member of CDN-Loop (RFC 8586) begins. Its boot id follows. */
#define FILL_LOOP_PREFIX "surrogated-"

struct fills;

struct fills_options {
    struct cache *cache;
    struct content_map *map;
    struct ledger *ledger;
    const char *name;
    const char *loop_mark; /* this surrogate's member of CDN-Loop */
    const char *origin_ca;
    int64_t origin_timeout;
    int64_t peer_timeout;
    size_t loop_count;
};

struct fills *fills_create(const struct fills_options *options);
void fills_free(struct fills *fills);

/* On each loop before it makes fills, and after its last ticket is closed. */
void fills_enter(struct fills *fills);
void fills_leave(struct fills *fills);

/* The calling loop's. */
struct transfers *fills_transfers(struct fills *fills);

enum fill_kind {
    FILL_SHARED, /* wait for a fill of the same object, if there is one */
    FILL_ALONE,  /* share only a reply that has arrived and suits */
    FILL_PASS,   /* send the request on as it is, and store nothing */
};

/* The fill copies or retains what it needs. */
struct fill_order {
    enum fill_kind kind;
    struct site_view *view;
    const struct served_site *site;
    struct request *request;
    const struct key *key;
    const struct cache_lookup *lookup; /* what the cache said; not for FILL_PASS */
    struct body *upload;               /* the request's body, if it has one */
    const char *client;                /* its address; NULL for a push */
};

struct fill_outcome {
    struct object *object;         /* NULL if no reply came */
    int status;                    /* as the source gave it; without a reply, 502 or 504 */
    const char *not_stored;        /* the reason, or NULL if it is stored or being stored */
    bool has_age;                  /* the source was a cache itself */
    bool verbatim;                 /* the origin saw the request's own range and conditions */
    char peer[FLEET_MAX_NAME + 1]; /* empty for the origin */
};

/* Zeroed when closed. An open one must not move. */
struct fill_ticket {
    struct fill *fill;
    struct body_reader reader; /* at the start of the fill's body */
    bool is_leader;            /* the fill was made for this request */
};

/*
 * Joins a fill or starts one. `wake` is posted when there is an outcome. False if the cache may
 * have got the object since `lookup`: look up again, and next time pass `insist`.
 */
bool fill_ticket_open(struct fill_ticket *ticket, struct fills *fills,
                      const struct fill_order *order, bool insist, struct task *wake);

/* NULL until the reply's head has come or the fill has failed. */
const struct fill_outcome *fill_ticket_outcome(const struct fill_ticket *ticket);

void fill_ticket_close(struct fill_ticket *ticket);

/* Whether a request other than the leader's may be given this reply. */
bool fill_outcome_suits(const struct fill_outcome *outcome, const struct request *request,
                        unsigned codings);
