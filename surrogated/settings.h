/* The surrogate's settings. docs/surrogated.md explains each. */
#pragma once

#include <jansson.h>

#include "common/settings.h"

struct settings {
    struct address_list listen;
    struct server_url origin;
    char *origin_ca;
    char *name;
    int64_t workers;
    struct address admin_listen;

    char *cache_dir;
    int64_t capacity;
    int64_t memory;
    double static_share;
    char *policy;
    int64_t rp_period;

    struct server_url controller;
    char *token_file;
    struct address peer_listen;
    char *peer_advertise;
    bool allow_plaintext;
    int64_t origin_bias;
    int64_t push_rate;

    int64_t client_timeout;
    int64_t origin_timeout;
    int64_t peer_timeout;
    int64_t drain_timeout;

    /* These follow from the rest. */
    json_t *sites; /* a list of named definitions; NULL in a fleet */
    char *token;
};

/* As settings_read. Call surrogated_settings_free in either case. */
int surrogated_settings_read(int argc, char **argv, struct settings *settings);
void surrogated_settings_free(struct settings *settings);
