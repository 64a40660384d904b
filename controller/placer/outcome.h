/* Stores how a placement job ended, and applies its result. Only the placer's thread calls these.
 */
#pragma once

#include "controller/db/placements.h"
#include "controller/placer/snapshot.h"

/* Makes the job planned, or makes it the applied placement. A scheduled job is stored only now. */
bool outcome_store(struct fleet *fleet, struct placement_job *job, const struct snapshot *snapshot,
                   const struct placement *placement, const json_t *result, struct error *error);

/* For a scheduled job that would move nothing. It leaves no record of its own. */
bool outcome_store_no_change(struct fleet *fleet, struct error *error);

/* Makes the job failed. The applied placement stays. */
bool outcome_store_failure(struct fleet *fleet, struct placement_job *job, const char *reason,
                           struct error *error);

/* Deletes old records, and the layouts that none refers to. */
bool outcome_trim_history(struct fleet *fleet, struct error *error);
