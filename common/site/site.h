/*
 * A site: the hosts that clients ask for, the origins that answer, and the rules for its paths.
 * One table of keys serves the controller's API, the fleet protocol and the settings file.
 */
#pragma once

#include <jansson.h>

#include "common/base/address.h"
#include "common/site/rule.h"

enum {
    SITE_MAX_HOSTS = 256,
    SITE_MAX_ORIGINS = 16,
    SITE_MAX_PATHS = 256,
};

struct site {
    char *name;
    char **hosts; /* lower case, without a port; "*" stands for any host that no site names */
    size_t host_count;
    struct server_url *origins; /* in order of preference */
    size_t origin_count;
    bool preserve_host; /* ask the origin under the client's host, and key objects by it */
    char *probe_path;   /* what the RTT probe asks the origin for */
    int64_t connect_timeout;
    int64_t origin_timeout;  /* 0: the surrogate's own */
    int64_t max_connections; /* requests at its origins at once, from one surrogate; 0: any */

    /* These count in a fleet only. */
    char *consistency;
    bool is_strong; /* by its consistency */
    bool cooperate;
    bool shield;
    bool store_on_miss;
    char *routing_host; /* or NULL */

    struct rule rule;        /* for a path that no prefix matches */
    struct rule *path_rules; /* longest prefix first, each with all that it inherits */
    size_t path_count;

    json_t *definition; /* as it was given */
};

/*
 * Checks and copies a definition. A "name" key in it must equal `name`. On failure the message
 * starts with the field at fault, and there is nothing to free. The caller checks `name`.
 */
bool site_from_json(struct site *site, const char *name, const json_t *definition,
                    struct error *error);

/* The definition with its name, and with its hosts and origins in their usual spelling. */
json_t *site_to_json(const struct site *site);

/* Replaces the signing keys in a definition by a word that site_from_json refuses. */
void site_hide_secrets(json_t *definition);

/* Puts the stored keys back into each list of a definition that has only hidden ones. */
void site_restore_secrets(json_t *definition, const json_t *stored);

/* Add a settings file's `key = value` to a definition, or to one of its "paths", if it is valid. */
bool site_add_setting(json_t *definition, const char *key, const char *value, struct error *error);
bool site_add_path_setting(json_t *path, const char *key, const char *value, struct error *error);

/* The rule for a request's target, by the loosest reading of its path. */
const struct rule *site_rule(const struct site *site, struct span target);

/*
 * Whether some origin could read the path as one of another rule. They differ on "/a/../b", and on
 * whether "//", "%2F", a backslash or ";" parts two segments.
 */
bool site_rule_is_in_doubt(const struct site *site, struct span target, const struct rule *rule);

bool site_has_signed_paths(const struct site *site);

/* The hosts that it claims: its own, and then its routing host. NULL past the last. */
const char *site_claim(const struct site *site, size_t index);

void site_free(struct site *site);
