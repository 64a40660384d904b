/* Origins that serve the same content, and how they are asked. */
#pragma once

#include "common/base/address.h"
#include "common/base/words.h"
#include "common/site/site_schema.h"

/* The name by which a rule chooses the site's own origins. */
#define POOL_DEFAULT "default"

/* For `tls_name`: whatever the origin is asked under. */
#define POOL_TLS_NAME_OF_HOST "{host}"

enum {
    POOL_MAX_ORIGINS = 16
};

struct origin {
    struct server_url server;
    char *path; /* put before the target: empty, or with a slash first and none last */
};

struct origin_list {
    struct origin *items; /* in order of preference */
    size_t count;
};

enum balance {
    BALANCE_FAILOVER,
    BALANCE_ROUND_ROBIN,
    BALANCE_LEAST_BUSY,
    BALANCE_HASH,
};

/* It ends with NULL. */
extern const char *const balance_names[];

/* All are NULL unless requests are signed. */
struct s3_credentials {
    char *region;
    char *access_key;
    char *secret_key;
};

/* A host to which a redirect is followed. */
struct followed_host {
    char *name; /* in lower case; it may begin with "*." */
    int port;   /* 0: that of the redirect's scheme */
};

struct followed_hosts {
    struct followed_host *items;
    size_t count;
};

struct origin_pool {
    char *name; /* NULL for the site's own */
    struct origin_list origins;
    int balance;       /* enum balance */
    char *health_path; /* these three may be NULL */
    char *host_header;
    char *tls_name;
    struct s3_credentials s3;
    struct followed_hosts follow_redirects;

    /* These follow from the rest. */
    bool has_paths;
    uint64_t variant_hash; /* of all that decides what a target fetches; 0 for a site's plain own */
};

extern const struct site_key origin_pool_keys[];

/* Once its keys are read. */
void origin_pool_finish(struct origin_pool *pool);

/* The URL with its path, in its usual spelling. The caller frees it. */
char *origin_url(const struct origin *origin);

/* For SNI and verification, when the origin is asked with that Host header. */
struct span origin_pool_tls_name(const struct origin_pool *pool, const struct origin *origin,
                                 struct span host);

/* Whether follow_redirects allows this server. */
bool origin_pool_follows(const struct origin_pool *pool, const struct server_url *server);
