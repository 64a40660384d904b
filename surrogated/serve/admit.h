/*
 * Decides whether a client's request may go on: which site and rule it is for, and whether the
 * surrogate must refuse or redirect it. It sends nothing and counts nothing, so `explain` uses it
 * too.
 */
#pragma once

#include "surrogated/serve/service.h"

enum answer_kind {
    ANSWER_REFUSAL,
    ANSWER_ROUTED,  /* a redirect to another surrogate */
    ANSWER_OF_RULE, /* the rule's redirect, or its consent to a preflight */
    ANSWER_FIXED,   /* the rule's `respond` */
};

/* An answer that the surrogate gives by itself. Start with a zeroed one. */
struct own_answer {
    int status;
    const char *text;
    enum answer_kind kind;
    struct buffer fields; /* lines such as its Location; the caller frees them */
};

/*
 * These are false if they have filled in the answer, and are called in this order. The first sets
 * the context's view, which the caller releases, its site and its rule, and makes the request's
 * plan and its key. If the rule has basic_auth, the password is checked before the last.
 */
bool admit_find_site(const struct service *service, struct request_context *context,
                     struct key *key, struct own_answer *answer);
bool admit_past_guards(const struct service *service, const struct request_context *context,
                       struct own_answer *answer);
bool admit_by_password(const struct request_context *context, enum password_verdict verdict,
                       struct own_answer *answer);
bool admit_past_answers(const struct service *service, const struct request_context *context,
                        struct own_answer *answer);

static inline bool admit_refuse(struct own_answer *answer, int status, const char *text)
{
    answer->status = status;
    answer->text = text;
    return false;
}

/* Makes the plan of the context's request, which has none, and sets the context's rule. */
void admit_make_plan(struct request_context *context, enum plan_mode mode);

/* The key of that request, or of its fallback if its plan is for that. */
void admit_make_key(const struct request_context *context, struct key *key);

struct upload_limit {
    int64_t bytes;
    const char *refusal; /* what a larger body is told */
};

/* The rule's max_upload, or else the flag's. The context may lack a rule. */
struct upload_limit admit_upload_limit(const struct service *service,
                                       const struct request_context *context);

/* The request's host, or the site's first if that is its routing host or a name below it. */
struct span admit_site_host(const struct request_context *context);

/* Why the cache has no part in this GET or HEAD, as a sentence; NULL if it has. */
const char *admit_why_bypassed(const struct request_context *context);

/* Applies the rule's keys and the site's consistency to what the request accepts as fresh. */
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
