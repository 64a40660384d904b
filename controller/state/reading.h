/* Reads entries of the desired state from the database. */
#pragma once

#include "common/protocol/state_digest.h"
#include "controller/db/db.h"
#include "controller/state/touches.h"

/* The names of the stored values that go into the state. */
#define MANIFEST_VERSION_KEY "manifest_version"
#define ROUTING_KEY "routing"

struct state_reading {
    json_t *sections[STATE_SECTION_COUNT]; /* each {NAME: entry, or null for none} */
    bool is_whole[STATE_SECTION_COUNT];    /* there is no entry beside these */
};

/* What was `touched`, as touches_gather gives it, and the small values that any write may change.
 */
struct state_reading state_read(struct transaction *transaction,
                                json_t *const touched[TOUCH_KIND_COUNT]);
void state_reading_free(struct state_reading *reading);

/* The routing document, with the "serial" of its zones; NULL if none was ever put. */
json_t *routing_for_surrogates(struct transaction *transaction);
