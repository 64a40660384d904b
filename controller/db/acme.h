/* What ACME keeps about each site, as acme_record_to_json gives it. The caller owns the rows. */
#pragma once

#include <jansson.h>

#include "controller/db/db.h"
#include "controller/db/rows.h"

struct acme_row {
    const char *site;
    json_t *record;
};

struct acme_rows {
    struct acme_row *items;
    size_t count;
};

/* By site. A record outlasts its site until the ACME manager has removed it. */
struct acme_rows db_acme_records(struct transaction *transaction);
struct acme_row *db_acme_record(struct transaction *transaction, const char *site);

/* NULL removes it. */
void db_put_acme_record(struct transaction *transaction, const char *site, const json_t *record);
