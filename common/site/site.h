/*
 * A site: the hosts that clients ask for, the origins that answer, and the rules for its requests.
 * It is compiled once, and never changes afterwards. plan.h applies it to a request.
 */
#pragma once

#include "common/site/named_rule.h"
#include "common/site/origin_networks.h"

enum {
    SITE_MAX_HOSTS = 256,
    SITE_MAX_POOLS = 32,
    SITE_MAX_ORIGIN_NETWORKS = 1024,
    SITE_MAX_PATHS = 256,
    SITE_MAX_RULES = 1000,
    SITE_MAX_PRESET_RULES = 24,
    SITE_MAX_CONDITIONAL_KEYS = 8, /* rules that look beyond the path and filter the query */
};

struct origin_pools {
    struct origin_pool *items;
    size_t count;
};

struct site {
    char *name;
    /* In lower case, without a port. "*" is any host that no site names; "*.a.example", any below.
     */
    struct words hosts;
    struct origin_pool pool;
    struct origin_pools pools; /* those with names */
    struct origin_networks origin_networks;
    bool preserve_host; /* ask the origin under the client's host, and key objects by it */
    char *probe_path;   /* what the RTT probe asks the origin for */
    int64_t connect_timeout;
    int64_t origin_timeout;  /* 0: the surrogate's own */
    int64_t max_connections; /* requests at its origins at once, from one surrogate; 0: any */
    char *preset;            /* or NULL */
    bool acme;               /* its certificates are obtained and renewed */

    /* These count in a fleet only. */
    char *consistency;
    bool is_strong; /* by its consistency */
    bool cooperate;
    bool shield;
    bool store_on_miss;
    char *routing_host; /* or NULL */

    struct rule rule;        /* for a path that no prefix matches */
    struct rule *path_keys;  /* longest prefix first, as they were given */
    struct rule *path_rules; /* the same, each with all that it inherits */
    size_t path_count;
    struct named_rule *rules; /* the preset's, and then its own */
    struct path_filter *rule_filters;
    size_t rule_count;

    /* These follow from the rest. */
    bool needs_planning; /* it has more than the keys for caching, in itself and in its paths */
    bool guards_paths;   /* who gets an object depends on its path */
    bool uses_country;
    bool has_signed_paths;
    bool compresses_uncached; /* for any request */

    json_t *definition; /* as it was given, but for the spelling of host names */
};

/*
 * Checks and copies a definition. A "name" key in it must equal `name`. On failure the message
 * starts with the field at fault, and there is nothing to free. The caller checks `name`.
 */
bool site_from_json(struct site *site, const char *name, const json_t *definition,
                    struct error *error);

/* The definition with its name, and with its hosts and origins in their usual spelling. */
json_t *site_to_json(const struct site *site);

/* site_to_json spells out "preserve_host", "default_ttl" and "probe_path" even if nobody set them.
 * This copy lacks each that the site would have anyway, so that it can follow another preset. */
json_t *site_without_implied(const json_t *stored);

/*
 * Replaces a definition's secrets by a word that site_from_json refuses: signing keys, password
 * hashes, S3 secret keys, and request_headers whose names suggest one.
 */
void site_hide_secrets(json_t *definition);

/* Of a line of request_headers: whether its name suggests a secret, and whether it also has a
 * value. */
bool site_header_has_secret_name(const json_t *line);
bool site_header_is_secret(const json_t *line);

/* Puts the stored secrets back where a definition has hidden ones. */
void site_restore_secrets(json_t *definition, const json_t *stored);

/* Add a settings file's `key = value` to a definition, or to a part of one, if it is valid. */
bool site_add_setting(json_t *definition, const char *key, const char *value, struct error *error);
bool site_add_path_setting(json_t *path, const char *key, const char *value, struct error *error);
bool site_add_rule_setting(json_t *rule, const char *key, const char *value, struct error *error);
bool site_add_pool_setting(json_t *pool, const char *key, const char *value, struct error *error);

/* Its own pool, and then those with names. NULL past the last. */
const struct origin_pool *site_pool(const struct site *site, size_t index);

static inline size_t site_pool_index(const struct site *site, const struct origin_pool *pool)
{
    return pool->name ? 1 + (size_t)(pool - site->pools.items) : 0;
}

/* Whether one of its hosts is this one, or a wildcard above it. "*" does not count. */
bool site_has_host(const struct site *site, struct span host);

/* Whether a public authority can certify the host: it is neither "*" nor an IP address. */
bool site_host_is_certifiable(const char *host);

/* The hosts that it claims: its own, and then its routing host. NULL past the last. */
const char *site_claim(const struct site *site, size_t index);

void site_free(struct site *site);
