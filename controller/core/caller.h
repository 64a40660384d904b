/* Who makes a call, as its token or credential shows. */
#pragma once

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
};

/* What does not apply to the role is "". */
struct caller {
    enum role role;
    char token[FLEET_MAX_NAME + 1];     /* the token's name */
    char site[FLEET_MAX_NAME + 1];      /* the one site of a purge token */
    char surrogate[FLEET_MAX_NAME + 1]; /* its own name, or the one that a join token is for */
    struct pki_key_id key_id;
    struct pki_digest digest; /* of the token or the credential */
};

const char *role_name(enum role role);

/* 0 if there is none. */
enum role role_named(const char *name);
