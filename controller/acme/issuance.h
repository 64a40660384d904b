/* The fleet's ACME manager: its state in the database, and its challenges on the surrogates. */
#pragma once

#include "common/acme/board.h"
#include "controller/core/fleet.h"

/* Call issuance_close either way, once no other thread uses the fleet. */
bool issuance_open(struct fleet *fleet, struct error *error);
void issuance_close(struct fleet *fleet);

/* After the fleet's settings have changed. */
void issuance_reconfigure(struct fleet *fleet);

/* For the upkeep. Tells the manager of the sites, if they may have changed. */
bool issuance_follow_sites(struct fleet *fleet, struct error *error);

/* The pending challenges for the reply to a report; NULL if the surrogate has them, or cannot. */
json_t *issuance_challenges_for(struct fleet *fleet, const json_t *report);

struct acme_board *issuance_board(const struct fleet *fleet);

/* How each host of the site stands. */
json_t *issuance_show(struct fleet *fleet, const char *site, struct fault *fault);

/* As acme_manager_hurry. Returns what issuance_show would. */
json_t *issuance_renew(struct fleet *fleet, const char *site, bool replaces_all,
                       struct fault *fault);

/* As acme_manager_replace_key. Returns the account as it was before. */
json_t *issuance_replace_key(struct fleet *fleet, struct fault *fault);
