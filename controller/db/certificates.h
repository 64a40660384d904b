/* The sites' stored certificates and keys, in PEM. The caller owns what is returned. */
#pragma once

#include "controller/db/db.h"
#include "controller/db/rows.h"

struct certificate_row {
    const char *site;
    const char *chain;
    const char *key;
};

struct certificate_rows {
    struct certificate_row *items;
    size_t count;
};

/* By site. */
struct certificate_rows db_certificates(struct transaction *transaction);
struct certificate_row *db_certificate_with_key(struct transaction *transaction, const char *site);

/* The chain without its key, or NULL. */
char *db_certificate(struct transaction *transaction, const char *site);

/* The site exists. They go with it. */
void db_put_certificate(struct transaction *transaction, const char *site, const char *chain,
                        const char *key);

/* False if there was none. */
bool db_delete_certificate(struct transaction *transaction, const char *site);
