/* Follows the push of the applied placement, by what the surrogates acknowledge. */
#pragma once

#include "controller/members/roster.h"

/* In a write: makes a placement that is pushing active, if no surrogate is still awaited. */
void rollout_settle(struct fleet *fleet, struct transaction *transaction);

/* The "push" of the applied placement, as the API shows it. */
json_t *rollout_progress(struct fleet *fleet, struct transaction *transaction);

struct push_totals {
    int64_t held;
    int64_t pending;
    int64_t failed;
};

/* The sums of that progress over all surrogates; 0 if no placement is applied. */
struct push_totals rollout_totals(struct fleet *fleet, struct transaction *transaction);

/* What the member last reported of the manifest of that version. It is all 0 if nothing. */
const struct push_progress *rollout_progress_of(const struct member *member, const char *version);

/* Whether it has tried every object. */
bool rollout_is_done(const struct member *member, const char *version);

/* Why it could not fetch an object, or NULL. A report names only the first so many failures. */
const char *rollout_failure(const struct member *member, const char *version, const char *site,
                            const char *path);
bool rollout_names_all_failures(const struct member *member, const char *version);

/* Whether the member has acknowledged an object that its manifest of that version lists. */
bool rollout_confirms(const struct member *member, const char *version, const char *site,
                      const char *path);
bool rollout_confirms_pin(const struct member *member, const char *version, const char *site,
                          const char *path);
