/*
 * The agent: one loop that joins the fleet, reports, applies what the controller wants, and keeps
 * the content map. It is off the path of every request. All calls are from main.
 */
#pragma once

#include "surrogated/serve/service.h"

struct agent;

/* In the state folder. With it, a surrogate needs no token. */
#define AGENT_IDENTITY_FILE "identity.json"

/* What they point to outlives the agent. */
struct agent_options {
    const struct service *service;
    size_t loop_index;
    const struct server_list *controllers;
    const char *token; /* to join with, or NULL */
    const char *boot_id;
    const char *peer_address;
    json_t *public; /* for the reports; the agent takes it over */
    const char *folder;
    double origin_weight; /* until the controller has told its own */
    int64_t push_rate;
    int64_t probe_interval; /* 0: no probes */
    bool answers_dns;
};

/*
 * Returns once the sites, peers and manifest that it last knew are in force again, and it has
 * caught up with the purges that it missed, or has found the controller out of reach.
 */
struct agent *agent_start(const struct agent_options *options);

/* Gives its loop new settings, and takes over `public`. */
void agent_tune(struct agent *agent, const struct runtime_config *config, json_t *public);

void agent_probe(struct agent *agent);

/* Tells the controller that this surrogate is about to stop. */
void agent_drain(struct agent *agent);

/* Gives a last report a moment to get through, and frees the agent. */
void agent_stop(struct agent *agent);
