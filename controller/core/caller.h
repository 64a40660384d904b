/* Who makes a call, as its token or credential shows. */
#pragma once

#include <jansson.h>

#include "common/protocol/fleet.h"
#include "common/protocol/pki.h"

/* A caller has one. A route lets in a set of them. */
enum role {
    ROLE_ADMIN = 1,
    ROLE_READ = 2,
    ROLE_PURGE = 4,
    ROLE_JOIN = 8,
    ROLE_SURROGATE = 16,
    ROLE_ANYONE = 32, /* no token was asked for */
    ROLE_EDIT = 64,   /* always a tenant */
};

/* What does not apply to the role is "". */
struct caller {
    enum role role;
    char token[FLEET_MAX_NAME + 1];     /* the token's name */
    char site[FLEET_MAX_NAME + 1];      /* the one site of a purge token */
    char surrogate[FLEET_MAX_NAME + 1]; /* its own name, or the one that a join token is for */
    struct pki_key_id key_id;
    struct pki_digest digest; /* of the token or the credential */

    /*
     * NULL unless it is a tenant: a read or edit token for some sites. Else the caller owns this
     * object from each site's name to the result of caller_site_since.
     */
    json_t *sites;
};

/* The token's name if it is a tenant's, else NULL. Queries narrow their rows by it. */
const char *caller_tenant(const struct caller *caller);

/* False if its token is for other sites. Whether the site exists plays no part. */
bool caller_reaches(const struct caller *caller, const char *site);

/*
 * What was recorded under the site's name before this wall time is of a deleted site, and a tenant
 * must not see it. 0 if there is no such bound.
 */
int64_t caller_site_since(const struct caller *caller, const char *site);

const char *role_name(enum role role);

/* 0 if there is none. */
enum role role_named(const char *name);
