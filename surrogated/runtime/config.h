/*
 * The settings that a reload can change. Each loop has a copy that only it reads, and that is
 * replaced between two of its turns, so nothing may keep a pointer into one.
 */
#pragma once

#include "common/base/networks.h"
#include "common/site/cookie_handling.h"
#include "surrogated/runtime/loop.h"

struct geo;

enum log_format {
    LOG_OFF,
    LOG_COMBINED,
    LOG_COMBINED_IDS,
    LOG_JSON
};

struct runtime_config {
    int64_t client_timeout;
    int64_t origin_timeout;
    int64_t peer_timeout;
    int64_t max_upload;
    int64_t max_connections;
    int tls_port;          /* the first; 0 without TLS */
    int quic_port;         /* the same for HTTP/3 */
    bool quic_mirrors_tls; /* each TLS port has HTTP/3 under the same number */
    enum cookie_handling set_cookie;
    enum log_format log_format;
    const struct geo *geo; /* NULL without --geoip */
    struct networks purge_allow;
    struct networks trusted_proxies;
    struct networks proxy_protocol;
};

/* `configs` has one for each loop. */
static inline const struct runtime_config *config_now(const struct runtime_config *configs)
{
    return &configs[loop_index()];
}

/* From main: replaces the copy of a loop that runs. */
void config_apply(struct loop *loop, struct runtime_config *configs,
                  const struct runtime_config *config);
