#include "controller/db/certificates.h"

#include "controller/db/query.h"

static const struct column certificate_columns[] = {
    COLUMN(certificate_row, site),
    COLUMN(certificate_row, chain),
    COLUMN(certificate_row, key),
};
static const struct row_shape certificate_shape = SHAPE(certificate_row, certificate_columns);

struct certificate_rows db_certificates(struct transaction *transaction)
{
    struct certificate_rows rows;
    rows.items =
        query_rows(transaction, &certificate_shape,
                   "SELECT site, chain, key FROM certificate ORDER BY site", NULL, &rows.count);
    return rows;
}

struct certificate_row *db_certificate_with_key(struct transaction *transaction, const char *site)
{
    return query_row(transaction, &certificate_shape,
                     "SELECT site, chain, key FROM certificate WHERE site = ?1", WITH(TEXT(site)));
}

char *db_certificate(struct transaction *transaction, const char *site)
{
    return query_text(transaction, "SELECT chain FROM certificate WHERE site = ?1",
                      WITH(TEXT(site)));
}

void db_put_certificate(struct transaction *transaction, const char *site, const char *chain,
                        const char *key)
{
    query_run(transaction,
              "INSERT INTO certificate VALUES (?1, ?2, ?3)"
              " ON CONFLICT (site) DO UPDATE SET chain = ?2, key = ?3",
              WITH(TEXT(site), TEXT(chain), TEXT(key)));
}

bool db_delete_certificate(struct transaction *transaction, const char *site)
{
    return query_run(transaction, "DELETE FROM certificate WHERE site = ?1", WITH(TEXT(site))) > 0;
}
