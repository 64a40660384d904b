/* One call of a route, as its handler sees it: checked input in, a reply or a fault out. */
#pragma once

#include "common/base/address.h"
#include "controller/api/schema.h"
#include "controller/core/caller.h"
#include "controller/core/fleet.h"
#include "controller/core/precondition.h"
#include "controller/core/shared_text.h"
#include "controller/core/waiter.h"
#include "controller/db/page.h"

struct call {
    struct fleet *fleet;
    struct call_tally *tally;
    struct caller caller;
    struct address_text client;
    bool is_local; /* from loopback, and not through a proxy that says so */
    char *segment; /* what stands for the {placeholder} in the route's path */
    json_t *query; /* an object, with the types that the route gives its parameters */
    json_t *body;
    bool is_dry_run; /* its body asks for one, and its route has_dry_run */
    struct precondition precondition;
    struct fault fault;
    struct waiter waiter; /* only the handler of a fleet route that is not audited may park it */

    char *reply;                    /* NULL for no body */
    struct shared_text *reply_rest; /* what follows it, or NULL */
    int reply_file;                 /* a descriptor to send in its place, or -1 */
    const char *reply_type;         /* if it is not the route's */
    char *location;
    json_t *reply_headers; /* others, as an object of strings; or NULL */
    struct error note;     /* the detail for the audit log; by default the location */
};

/* Never give it a secret. The first 200 bytes are kept. */
#define call_note(call, ...) error_set(&(call)->note, __VA_ARGS__)

/* Refuses with 403 if the caller's token is for other sites. Each route for ROLE_PURGE asks. */
bool call_check_site(struct call *call, const char *site);

/* False with the call's fault set, or with its waiter parked. */
typedef bool call_handler(struct call *call);

/* Takes over `reply`. It is false for NULL, so the result of an operation can be passed on. */
bool call_reply(struct call *call, json_t *reply);

/* The page that the query asks for, and one item more, which shows whether another follows. */
struct page call_page(const struct call *call);

/* Cuts the items of call_page to the page. Returns the cursor that follows, or JSON's null. */
json_t *call_cut_page(const struct call *call, json_t *items, const char *key,
                      const char *second_key);

/*
 * Replies with {`name`: items, "next": cursor or null}, given the items of call_page. The cursor
 * is the last item's fields `key` and, unless NULL, `second_key`. NULL is taken as by call_reply.
 */
bool call_reply_page(struct call *call, const char *name, json_t *items, const char *key,
                     const char *second_key);

/* For a segment that is a record's number: the check, and the number. */
bool call_check_number(const char *text, struct error *error);
int64_t call_number(const struct call *call);

void call_free(struct call *call);

enum {
    CALL_DEFAULT_LIMIT = 1000,
    CALL_MAX_LIMIT = 10000,
    CALL_LONGEST_SEARCH = 1024
};

/* For the schemas of a paged list's query and reply. */
/* clang-format off */
#define CALL_PAGE_PARAMETERS                                                            \
    {"limit", SCHEMA_INTEGER, .help = "Items in a page; 1000 by default", .least = 1,   \
     .most = CALL_MAX_LIMIT},                                                           \
    {"after", SCHEMA_TEXT, .help = "The \"next\" of the page before"}
#define CALL_SEARCH_PARAMETER                                                           \
    {"search", SCHEMA_TEXT, .help = "Only the items that have this text, in any case",  \
     .most = CALL_LONGEST_SEARCH}
#define CALL_NEXT_FIELD                                                                 \
    {"next", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_NULLABLE,                            \
     .help = "Pass it as \"after\" for the next page; null on the last"}
/* clang-format on */

extern const struct schema_field call_page_query[], call_search_query[];
