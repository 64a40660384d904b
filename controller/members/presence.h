/* When each surrogate was last heard by this process. Each function takes the fleet's lock. */
#pragma once

#include "controller/core/fleet.h"

enum presence {
    PRESENCE_UNKNOWN, /* not heard since the controller started */
    PRESENCE_HEARD,
    PRESENCE_SILENT
};

enum presence presence_of(struct fleet *fleet, const char *name);

/* Those that have been heard, whether or not they are silent now. */
size_t presence_count(struct fleet *fleet);

/*
 * These stand around the handling of a report. A surrogate whose report waits for the database
 * cannot send the next one, so it counts as heard meanwhile. Only an accepted report adds a name.
 */
void presence_begin_report(struct fleet *fleet, const char *name);
void presence_end_report(struct fleet *fleet, const char *name, bool accepted);

/*
 * The wall time up to which its reports are known to cover what it saw, or 0. A surrogate begins a
 * report only when the one before has been answered.
 */
int64_t presence_reported_until(struct fleet *fleet, const char *name);

/* Logs each surrogate that has fallen silent, once. */
void presence_log_silences(struct fleet *fleet);

void presence_forget(struct fleet *fleet, const char *name);
void presence_free(struct fleet *fleet);
