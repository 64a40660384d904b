/*
 * The controller's state on the disk. A small one is written whole, to fleet.json. When a large one
 * changes, that file becomes fleet.journal, and gets a line for each update. The state is written
 * whole again when those have grown long, and at the stop.
 *
 * So fleet.json is never out of date. If both exist it is the later one, and an earlier release,
 * which knows no other, finds the latest state or none.
 */
#pragma once

#include "common/base/span.h"
#include "surrogated/agent/fleet_state.h"
#include "surrogated/agent/saved.h"

#define STATE_FILE "fleet.json"
#define STATE_JOURNAL "fleet.journal"

struct state_file {
    const struct saved *saved;
    saved_sequel *sequel; /* whenever the last of the writes under way has ended */
    void *context;

    size_t whole_size;   /* 0 if the disk has no state to which lines can be added */
    size_t journal_size; /* of the lines */
    int writings;
    bool has_failed; /* the last write did */

    bool is_broken; /* the writing thread's own: the disk lacks an update */
};

/* Blocks. Fills a state that has had no update; it stays so if nothing usable was saved. */
void state_file_load(struct state_file *file, struct fleet_state *state);

/* After the update was applied to the state. With NULL, it writes the state whole. */
void state_file_save(struct state_file *file, const struct fleet_state *state,
                     const struct state_update *update);
void state_file_remove(struct state_file *file);

/* Leaves the state in fleet.json, once the thread for chores has done its work. */
void state_file_close(struct state_file *file, const struct fleet_state *state);

enum journal_condition {
    JOURNAL_INTACT,
    JOURNAL_TORN,   /* in its last line, which was then never counted as saved */
    JOURNAL_DAMAGED /* the state is of no use */
};

/* Applies the text of either file to a state that has had no update. */
enum journal_condition state_file_parse(struct span text, struct fleet_state *state);
