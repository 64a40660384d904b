/* A request's head, whichever version of HTTP brought it. It never changes once it is shared. */
#pragma once

#include "common/base/address.h"
#include "common/base/words.h"
#include "common/plan/plan.h"
#include "surrogated/http/cache_control.h"
#include "surrogated/http/coding.h"
#include "surrogated/runtime/references.h"

/* What the origin gets for a weak tag in If-Match, which compressing may have made of its own. */
enum weak_tags {
    WEAK_TAGS_KEPT,
    WEAK_TAGS_MADE_STRONG,
    WEAK_TAGS_IN_BOTH_FORMS
};

struct request {
    struct references references;
    size_t size; /* of its memory */
    struct span method;
    struct span target;    /* a path and query as typed, or "*" */
    struct span authority; /* the host and port as typed */
    struct span host;      /* in lower case, without the port or a final dot */
    int port;              /* 0 if it names none */
    struct fields fields;  /* end-to-end fields only */
    struct cache_control cache_control;
    unsigned codings;           /* those that an origin may be asked for on its behalf */
    unsigned preferred_codings; /* those that we may compress its reply with */
    int64_t body_length;        /* 0 without a body; -1 if it has one of unknown length */
    bool expects_continue;      /* its client waits for a 100 before it sends that body */
    struct span upgrade;        /* the protocol that it asks to switch to, if any */
    const char *version;        /* for the log: "HTTP/1.1" */

    /* As a trusted proxy tells them, if it came through one. */
    struct address client; /* not set for a push */
    bool is_secure;
    bool is_from_proxy;

    /* Once its site is known. But for its variant, the plan lasts only as long as the site. */
    struct plan plan;
    char country[3];          /* empty unless the site asks for it */
    struct span path_token;   /* the first segment, with its slash, if that was a signed token */
    struct request *original; /* that this one was derived from, and points into; or NULL */

    enum weak_tags weak_tags;
    bool is_push;
    bool is_for_peer; /* it came to this surrogate as the shield, and goes to no other */
    bool lacks_lease; /* its site is strong, and no stored reply may be trusted */
};

/*
 * To build a request: allocate it, which copies `text` into it; fill in the method, target,
 * authority and fields from that copy; then seal it.
 */
struct request *request_allocate(struct span text, size_t most_fields, char **copy);

/* Sets `body_length` from Content-Length, or to -1 without one. Returns what is wrong, or NULL. */
const char *request_read_length(struct request *request);

/* Checks what was filled in and derives the rest. Returns what is wrong, or NULL. */
const char *request_seal(struct request *request);

/* Replaces the authority by one that outlasts the request. False if it is not valid. */
bool request_set_authority(struct request *request, struct span authority);

/* The host, with the port unless that is the scheme's own. */
struct span request_host_and_port(const struct request *request);

/* The request that a push makes. Both arguments are known to be valid. */
struct request *request_for_push(struct span host, struct span target, bool is_secure);

/* The same request without a plan. */
struct request *request_derive(struct request *original);

/* What rules see of it. That points into it. */
struct request_facts request_facts(const struct request *request);

/* Before it is shared: removes every field of that kind. */
void request_drop_field(struct request *request, enum field_id id);

struct request *request_retain(struct request *request);
void request_release(struct request *request);

static inline bool request_is(const struct request *request, const char *method)
{
    return span_equal(request->method, span_of(method));
}

static inline bool request_is_get_or_head(const struct request *request)
{
    return request_is(request, "GET") || request_is(request, "HEAD");
}

/* RFC 9110 sections 9.2.1 and 9.2.2. */
bool method_is_safe(struct span method);

/* Whether a stored reply must be checked with the origin, however fresh it is. */
bool request_demands_validation(const struct request *request);

/* Whether its Authorization may be a signature of its method, target and fields. */
bool request_is_signed(const struct request *request);

/* Whether it has a cookie whose name one of the patterns matches. */
bool request_has_cookie(const struct request *request, const struct words *patterns);
