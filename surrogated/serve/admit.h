/*
 * Decides whether a client's request may go on: which site and rule it is for, and whether the
 * surrogate must refuse or redirect it. It sends nothing and counts nothing, so `explain` uses it
 * too.
 */
#pragma once

#include "surrogated/serve/service.h"

#define ADMIT_UPLOAD_TOO_LARGE "The request's body is above the limit of --max-upload."

/* An answer that the surrogate gives by itself. Start with a zeroed one. */
struct own_answer {
    int status;
    const char *text;
    bool is_routed;         /* a redirect to another surrogate, and so no refusal */
    struct buffer location; /* of a redirect; the caller frees it */
};

/*
 * These two are false if they have filled in the answer. The first sets the context's view, which
 * the caller releases, its site and its rule, and makes the key.
 */
bool admit_find_site(const struct service *service, struct request_context *context,
                     struct key *key, struct own_answer *answer);
bool admit_past_guards(const struct service *service, const struct request_context *context,
                       struct own_answer *answer);

/* The request's host, or the site's first if that is its routing host or a name below it. */
struct span admit_site_host(const struct request_context *context);

/* Why the cache has no part in this GET or HEAD, as a sentence; NULL if it has. */
const char *admit_why_bypassed(const struct request_context *context);

/* Applies the rule's force_ttl and the site's consistency to what the request accepts as fresh. */
void admit_set_consistency(const struct service *service, const struct request_context *context);

/* Appends a scheme, and the host and port at which this client reaches the site under it. */
void admit_write_base_url(const struct service *service, const struct request *request,
                          bool is_secure, struct buffer *out);

enum lookup_action {
    ACTION_HIT,
    ACTION_HIT_AND_REFRESH,
    ACTION_REFUSE, /* with 504 and LOOKUP_NOT_CACHED */
    ACTION_FILL
};

#define LOOKUP_NOT_CACHED "It is not in the cache, and the request says only-if-cached."

/* What follows from a look-up that found this object, or NULL. */
enum lookup_action admit_choose_action(const struct request *request, const struct object *object,
                                       int64_t now);
