/* The sites' stored certificates and keys, in PEM. The caller owns what is returned. */
#pragma once

#include <jansson.h>

#include "controller/db/db.h"

/* [{"site", "certificate", "key"}], ordered by site. */
json_t *db_certificates(struct transaction *transaction);

/* The chain without its key, or NULL. */
char *db_certificate(struct transaction *transaction, const char *site);

/* The site exists. They go with it. */
void db_put_certificate(struct transaction *transaction, const char *site, const char *chain,
                        const char *key);

/* False if there was none. */
bool db_delete_certificate(struct transaction *transaction, const char *site);
