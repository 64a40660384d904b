/* The desired state that POST /state gives to surrogates, and the stored values that go into it. */
#pragma once

#include "controller/core/fleet.h"
#include "controller/core/shared_text.h"
#include "controller/state/reading.h"

/*
 * Without the lock or a transaction. Has the view show at least that many changes. It reads only
 * what those have touched.
 */
bool fleet_renew_view(struct fleet *fleet, int64_t changes, struct error *error);

/* With the lock held, after fleet_renew_view. Whether the published state has that version. */
bool view_is_at(const struct fleet *fleet, const char *version);

/* Gives a {"version", "sites"} the sites of an older format, and if they differ another version. */
typedef void view_adapter(json_t *state, int64_t format);

/*
 * Without the lock, after fleet_renew_view. A hold on the end of a reply, from its "version" to its
 * closing brace. It has the changes since that version if it can, and else the whole state.
 */
struct shared_text *view_describe(struct fleet *fleet, const char *since, int64_t format,
                                  view_adapter *adapt, int64_t *purge_number);

/* Without the lock or a transaction. Renews the view, and then is as state_log_follow. */
bool view_follow(struct fleet *fleet, int64_t *step, struct state_reading *reading,
                 struct error *error);

/* Once the fleet's threads have ended. */
void view_close(struct fleet *fleet);

/* The version that all manifests share. NULL until there has been a placement, a pin or a prefetch.
 * The caller frees it. */
char *manifest_version(struct transaction *transaction);

/* Called in the transaction that changes any manifest, which then ends with fleet_publish. */
void manifest_renew(struct transaction *transaction);
