#include "controller/db/certificates.h"

#include "controller/db/query.h"

json_t *db_certificates(struct transaction *transaction)
{
    return query_json_list(transaction,
                           "SELECT json_object('site', site, 'certificate', chain, 'key', key)"
                           " FROM certificate ORDER BY site",
                           NULL);
}

char *db_certificate(struct transaction *transaction, const char *site)
{
    return query_text(transaction, "SELECT chain FROM certificate WHERE site = ?1",
                      WITH(TEXT(site)));
}

void db_put_certificate(struct transaction *transaction, const char *site, const char *chain,
                        const char *key)
{
    query_run(transaction, "REPLACE INTO certificate VALUES (?1, ?2, ?3)",
              WITH(TEXT(site), TEXT(chain), TEXT(key)));
}

bool db_delete_certificate(struct transaction *transaction, const char *site)
{
    return query_run(transaction, "DELETE FROM certificate WHERE site = ?1", WITH(TEXT(site))) > 0;
}
