/* The parts that a request is served from. They outlive every loop. */
#pragma once

#include "common/plan/rate_table.h"
#include "surrogated/access/passwords.h"
#include "surrogated/fill/fill.h"
#include "surrogated/routing/dns_counters.h"
#include "surrogated/routing/router.h"
#include "surrogated/serve/purge_relay.h"
#include "surrogated/sites/certificates.h"
#include "surrogated/sites/challenges.h"
#include "surrogated/stats/access_log.h"
#include "surrogated/stats/demand.h"
#include "surrogated/stats/gauge.h"
#include "surrogated/stats/recent_requests.h"
#include "surrogated/stats/timings.h"

struct acme_board;

struct service {
    const char *name;
    const char *loop_mark;
    struct runtime_config *configs; /* one for each loop */
    struct cache *cache;
    struct content_map *map;
    struct keyring *keyring;
    struct consistency *consistency;
    struct site_counters *site_counters;
    struct sites *sites;
    struct certificates *certificates;
    struct challenges *challenges;
    struct fills *fills;
    struct access_log *access_log;
    struct purge_relay *purge_relay;
    struct gauge *gauge;
    struct budget *budget;
    struct rate_table *rate_table;
    struct passwords *passwords;
    struct timings *timings;            /* one for each worker */
    _Atomic int64_t certificate_expiry; /* the first among --tls-cert, as wall time; 0 for none */

    struct acme_board *acme_board; /* NULL in a fleet */

    /* These are NULL outside a fleet. */
    struct demand *demand;
    struct recent_requests *recent_requests; /* also if they are off */
    struct router *router;
    struct dns_counters *dns_counters;
};
