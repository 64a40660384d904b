/* The peers: probing each, and following the holdings of the nearest, for the content map. */
#pragma once

#include <jansson.h>

#include "surrogated/serve/service.h"

struct roster;

struct roster *roster_create(const struct service *service);
void roster_free(struct roster *roster);

/* Takes the state's "roster", and the manifest, which may be NULL. */
void roster_set_members(struct roster *roster, const json_t *members);
void roster_set_replicas(struct roster *roster, const json_t *manifest);

size_t roster_peer_count(const struct roster *roster);

/* A new {NAME: why} of some of the peers that have not answered for a while. */
json_t *roster_list_unreachable(const struct roster *roster);

/* Adds the RTT in ms of each peer that answers, under its name. */
void roster_report(const struct roster *roster, json_t *rtts);
