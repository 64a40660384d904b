/*
 * The state that the controller has given, as its entries. A reply is turned into the changes that
 * it makes, whether it has those or the whole state. It does no I/O.
 */
#pragma once

#include <stdbool.h>

#include "common/base/error.h"
#include "common/protocol/state_digest.h"

struct fleet_state {
    char version[128]; /* empty before the first update */
    int64_t purge_number;
    json_t *sections[STATE_SECTION_COUNT]; /* each {NAME: entry} */
    struct state_digest digest;
};

/* It shares values with its reply. */
struct state_update {
    json_t *record;                       /* as a reply with changes, and with nothing else */
    json_t *changes[STATE_SECTION_COUNT]; /* in the record: each {NAME: entry, or null} */
    struct state_digest digest;           /* of the result */
};

void fleet_state_init(struct fleet_state *state);
void fleet_state_free(struct fleet_state *state);

/* Whether the version is the content's digest, so that changes to it can be verified. */
bool fleet_state_is_verified(const struct fleet_state *state);

bool fleet_state_reply_has_changes(const json_t *reply);

/* Fails if the reply is malformed, or if its changes do not lead from the state to its version. */
bool fleet_state_prepare(const struct fleet_state *state, json_t *reply,
                         struct state_update *update, struct error *error);
void fleet_state_apply(struct fleet_state *state, const struct state_update *update);

bool state_update_is_empty(const struct state_update *update);
void state_update_free(struct state_update *update);

/* Both are new, and share the entries. The list is by name, and the whole is as a reply has it. */
json_t *fleet_state_list(const struct fleet_state *state, enum state_section section);
json_t *fleet_state_whole(const struct fleet_state *state);
