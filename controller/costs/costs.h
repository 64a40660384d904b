/*
 * Publishes the costs by which surrogates choose sources and evict. docs/internals/protocol.md
 * gives the document. Call each function without the fleet's lock, and with no transaction open.
 */
#pragma once

#include "controller/core/fleet.h"
#include "controller/core/shared_text.h"

void costs_open(struct fleet *fleet);
void costs_close(struct fleet *fleet);

/* For a report that was committed. Its demand is passed only the first time that it comes. */
void costs_note_status(struct fleet *fleet, const char *surrogate, const json_t *report);
void costs_note_demand(struct fleet *fleet, const char *surrogate, const json_t *rows);

/* A chore of the upkeep: publishes a new version if one is due. It does not fail. */
bool costs_review(struct fleet *fleet, struct error *error);

json_t *costs_version(struct fleet *fleet);

/*
 * Unless the surrogate has that version of the popularity, `end` gets a hold on the text that adds
 * it to the document, in place of the closing brace.
 */
json_t *costs_for(struct fleet *fleet, const char *surrogate, const char *popularity_version,
                  struct shared_text **end);
