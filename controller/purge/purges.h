/* Making purges, and telling how far each has got. purge_feed.h hands them to the surrogates. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"
#include "controller/db/page.h"

/* For the API's request. Returns {"id"}. */
json_t *purges_request(struct fleet *fleet, const json_t *request, struct fault *fault);

/*
 * For a list of {"site", "soft", and "path", "prefix" or "tags"} that a surrogate took from
 * clients. It gives the others a moment to apply them, and returns {"number"}, which is the last
 * one's.
 */
json_t *purges_relay(struct fleet *fleet, const struct caller *surrogate, const json_t *list,
                     struct fault *fault);

/* In the transaction that deletes the site, before it does. */
void purges_add_for_site(struct transaction *transaction, const char *site);

/*
 * The log has lost its end, and with it what surrogates may have missed. So numbers go on above
 * `reached`, with a purge that has all that is stored checked with its origin.
 */
void purges_add_for_restore(struct transaction *transaction, int64_t reached);
bool purges_have_restore_above(struct transaction *transaction, int64_t number);

/* Commits and ends a write that added purges, and wakes the polls. */
bool purges_publish(struct fleet *fleet, struct transaction *transaction, struct error *error);

/* With a purge token's `site`, or a tenant, only the purges of that token's sites are seen. */
json_t *purges_list(struct fleet *fleet, const char *site, struct page page, struct fault *fault);
json_t *purges_show(struct fleet *fleet, const char *site, const char *tenant, int64_t id,
                    struct fault *fault);

bool purges_trim(struct fleet *fleet, struct error *error);
