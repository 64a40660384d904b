#include "controller/db/acme.h"

#include <stdlib.h>

#include "controller/db/query.h"

#define SELECT_RECORD "SELECT site, record FROM acme_site"

static const struct column acme_columns[] = {
    COLUMN(acme_row, site),
    COLUMN(acme_row, record),
};
static const struct row_shape acme_shape = SHAPE(acme_row, acme_columns);

struct acme_rows db_acme_records(struct transaction *transaction)
{
    struct acme_rows rows;
    rows.items =
        query_rows(transaction, &acme_shape, SELECT_RECORD " ORDER BY site", NULL, &rows.count);
    return rows;
}

struct acme_row *db_acme_record(struct transaction *transaction, const char *site)
{
    return query_row(transaction, &acme_shape, SELECT_RECORD " WHERE site = ?1", WITH(TEXT(site)));
}

void db_put_acme_record(struct transaction *transaction, const char *site, const json_t *record)
{
    if (!record) {
        query_run(transaction, "DELETE FROM acme_site WHERE site = ?1", WITH(TEXT(site)));
        return;
    }
    char *text = json_dumps(record, JSON_COMPACT);
    query_run(transaction,
              "INSERT INTO acme_site VALUES (?1, ?2) ON CONFLICT (site) DO UPDATE SET record = ?2",
              WITH(TEXT(site), TEXT(text)));
    free(text);
}
