/* The surrogate's settings. docs/reference/surrogated.md explains each. */
#pragma once

#include <jansson.h>

#include "common/acme/settings.h"
#include "common/config/settings.h"
#include "common/policy/policy.h"
#include "surrogated/cache_folders.h"
#include "surrogated/runtime/config.h"
#include "surrogated/site_sections.h"

struct settings {
    struct address_list listen;
    struct address_list listen_tls;
    struct address_list listen_quic;
    struct words tls_certs;
    struct words tls_keys;
    struct acme_settings acme;
    struct server_url origin;
    char *origin_ca;
    struct address_list resolvers;
    char *name;
    int64_t workers;
    struct address admin_listen;
    char *access_log;
    char *access_log_format;
    int64_t recent_requests; /* bytes; 0: none are kept */
    char *set_cookie;
    int64_t drain_timeout;
    struct runtime_config config;

    struct words cache_dirs;
    char *state_dir;
    int64_t disk_timeout;
    int64_t disk_grace;
    int64_t capacity;
    int64_t memory;
    int64_t client_memory;
    double static_share;
    char *policy;
    char *objective_name;
    double origin_weight;
    int64_t rp_period;

    struct server_list controllers;
    char *token_file;
    struct address peer_listen;
    char *peer_advertise;
    bool allow_plaintext;
    struct origin_bias origin_bias; /* negative if it is not set */
    int64_t push_rate;
    int64_t probe_interval; /* 0: no probes */

    struct address_list dns_listen;
    int64_t dns_rate_limit; /* 0: none */
    struct words public_addresses;
    int64_t public_port;
    int64_t public_tls_port;
    char *location;
    char *geoip;

    /* These follow from the rest. */
    json_t *sites;               /* a list of named definitions; NULL in a fleet */
    json_t *sites_by_name;       /* those of the file */
    struct site_section section; /* while the file is read: the site or path that its keys go to */
    enum policy_objective objective;
    struct cache_folders cache_folders;
    char *token; /* NULL if it has joined before, and has none now */
};

static inline bool settings_name_a_fleet(const struct settings *settings)
{
    return settings->controllers.count > 0;
}

static inline bool settings_name_a_bias(const struct settings *settings)
{
    return settings->origin_bias.small >= 0;
}

/* As settings_read. Call surrogated_settings_free in either case. */
int surrogated_settings_read(int argc, char **argv, struct settings **settings);

/* NULL on failure. */
struct settings *surrogated_settings_read_again(int argc, char **argv, struct error *error);

/* Logs each setting that differs, and that only a restart can change. */
void surrogated_settings_warn_of_restart(const struct settings *running,
                                         const struct settings *wanted);

void surrogated_settings_free(struct settings *settings);

/* Blocks. Without --geoip it leaves `geo` as it is. */
bool settings_open_geo(const struct settings *settings, struct geo **geo, struct error *error);
