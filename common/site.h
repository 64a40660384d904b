/*
 * A site: the hosts that clients ask for and the origins that answer. One table of keys serves
 * the controller's API, the fleet protocol and the [site NAME] sections of a settings file.
 */
#pragma once

#include <jansson.h>

#include "common/address.h"
#include "common/span.h"

enum {
    SITE_MAX_HOSTS = 256,
    SITE_MAX_ORIGINS = 16
};

struct site {
    char *name;
    char **hosts; /* lower case, without a port; "*" stands for any host that no site names */
    size_t host_count;
    struct server_url *origins; /* in order of preference */
    size_t origin_count;
    bool preserve_host;  /* ask the origin under the client's host, and key objects by it */
    int64_t default_ttl; /* the lifetime of a reply that states none; 0: guess from its age */
    char *probe_path;    /* what the RTT probe asks the origin for */
};

/*
 * Checks and copies a definition. A "name" key in it must equal `name`. On failure the message
 * starts with the field at fault, and there is nothing to free. The caller checks `name`.
 */
bool site_from_json(struct site *site, const char *name, const json_t *definition,
                    struct error *error);

/* The definition with its name and every default spelled out. */
json_t *site_to_json(const struct site *site);

/* Adds a settings file's `key = value` to a definition, after checking it. */
bool site_add_setting(json_t *definition, const char *key, const char *value, struct error *error);

/* The first host that both sites claim, or NULL. */
const char *site_shared_host(const struct site *a, const struct site *b);

void site_free(struct site *site);
