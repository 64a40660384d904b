/* What a shared cache may store (RFC 9111 section 3), and for how long it may use it (4.2). */
#pragma once

#include "surrogated/http/request.h"
#include "surrogated/http/response.h"

struct freshness {
    int64_t received;    /* wall time plus clock_setback, so that no age ever falls */
    int64_t initial_age; /* its age then */
    int64_t lifetime;
    bool never_stale; /* the origin forbids its use when stale, even if a client would accept */
    int64_t stale_while_revalidate; /* both may be DIRECTIVE_ABSENT */
    int64_t stale_if_error;
};

/* The age of a reply that was asked for at `requested` and arrived at `received` (4.2.3). */
int64_t freshness_initial_age(const struct response *response, int64_t requested, int64_t received);

/* The same by its Age alone, which no clock but our own enters. */
int64_t freshness_stated_age(const struct response *response, int64_t requested, int64_t received);

struct freshness freshness_of(const struct response *response, int64_t received,
                              int64_t initial_age, const struct plan *plan);

/* Without the `delay` between request and reply, which a slow origin adds to the age. */
struct freshness freshness_as_sent(const struct freshness *freshness, int64_t delay);

int64_t freshness_age(const struct freshness *freshness, int64_t now);

/* The wall times at which it arrived, and at which it turns stale. */
int64_t freshness_arrival(const struct freshness *freshness);
int64_t freshness_end(const struct freshness *freshness);

/* Makes it stale from that wall time on, if it is not by then. */
void freshness_expire(struct freshness *freshness, int64_t time);

/* Whether it may answer the request without asking the origin. */
bool freshness_satisfies(const struct freshness *freshness, const struct request *request,
                         int64_t now);

/* Whether it may answer while it is revalidated in the background (RFC 5861 section 3). */
bool freshness_allows_while_revalidating(const struct freshness *freshness,
                                         const struct request *request, int64_t now);

/*
 * Whether it may answer in place of an error (RFC 5861 section 4). `allowance` is how stale it may
 * be if neither the reply nor the request says.
 */
bool freshness_allows_on_error(const struct freshness *freshness, const struct request *request,
                               int64_t allowance, int64_t now);

/* Whether the reply states its lifetime itself. */
bool freshness_is_explicit(const struct response *response);

/* Why the reply to this GET may not be stored, as a phrase for a log; NULL if it may. */
const char *freshness_why_not_storable(const struct request *request,
                                       const struct response *response,
                                       const struct freshness *freshness);
