/* Gets from a libpq URI to a connection. No message from here has the URI's password. */
#pragma once

#include <libpq-fe.h>
#include <stdatomic.h>
#include <stdint.h>

#include "common/base/error.h"

/* A database, as all connections to it share it. */
struct pg_target {
    const char *url;
    atomic_uint first_host;  /* of the URI's hosts, the one that answered last */
    atomic_bool is_stopping; /* from then on, a silent server is given up soon */
    atomic_bool is_given_up; /* it has been, so nobody waits for it any more */
};

enum pg_trouble {
    PG_UNREACHABLE, /* no connection, or no answer in time; a later try may work */
    PG_REFUSED      /* the server said no: to the login, or to a statement */
};

struct pg_failure {
    enum pg_trouble trouble;
    char state[6]; /* the SQLSTATE of a statement that failed, or "" */
    struct error error;
};

bool pg_check_url(const char *url, struct error *error);

/* Such as: database "cdn" on db1,db2. The caller frees it. */
char *pg_describe_url(const char *url);

/* NULL on failure, and at the latest by `deadline` on the steady clock. */
PGconn *pg_dial(struct pg_target *target, const char *application_name, int64_t deadline,
                struct pg_failure *failure);

/* Whether to go on with a wait that began at `since`. If not, it sets the failure. */
bool pg_may_wait(struct pg_target *target, int64_t since, int64_t deadline,
                 struct pg_failure *failure);

/* Sets the failure from a message, which it makes one line of. It yields false. */
bool pg_fail(struct pg_failure *failure, enum pg_trouble trouble, const char *message);
