#include "controller/db/pins.h"

#include "controller/db/query.h"

/* An object has either one row for '*', or a row for each named surrogate. */
void db_add_pin(struct transaction *transaction, const struct replica *pin)
{
    if (!pin->surrogate)
        query_queue(transaction,
                    "DELETE FROM pin WHERE site = ?1 AND " PATH_IS_2 " AND surrogate != '*'",
                    WITH(TEXT(pin->site), TEXT(pin->path)));
    query_queue(transaction,
                "INSERT INTO pin (site, path, surrogate, size)"
                " SELECT ?1, ?2, coalesce(?3, '*'), ?4 WHERE NOT EXISTS"
                " (SELECT 1 FROM pin WHERE site = ?1 AND " PATH_IS_2 " AND surrogate = '*')"
                " ON CONFLICT DO NOTHING",
                WITH(TEXT(pin->site), TEXT(pin->path), TEXT(pin->surrogate), INTEGER(pin->size)));
    query_queue(
        transaction,
        "UPDATE pin SET size = ?3, head_size = (SELECT greatest(max(head_size), ?4)"
        "  FROM pin WHERE site = ?1 AND " PATH_IS_2 ") WHERE site = ?1 AND " PATH_IS_2,
        WITH(TEXT(pin->site), TEXT(pin->path), INTEGER(pin->size), INTEGER(pin->head_size)));
}

void db_mark_pin(struct transaction *transaction, const char *site, const char *path,
                 bool by_tenant)
{
    query_queue(transaction,
                "UPDATE pin SET by_tenant = ?3 WHERE site = ?1 AND " PATH_IS_2
                " AND by_tenant != ?3",
                WITH(TEXT(site), TEXT(path), BOOLEAN(by_tenant)));
}

int64_t db_tenant_pin_count(struct transaction *transaction, const char *site)
{
    return query_integer(transaction, "SELECT count(*) FROM pin WHERE site = ?1 AND by_tenant",
                         WITH(TEXT(site)));
}

int64_t db_tenant_pin_bytes(struct transaction *transaction, const char *site,
                            const char *surrogate)
{
    return query_integer(
        transaction,
        "SELECT sum(size) FROM pin WHERE site = ?1 AND by_tenant AND surrogate IN (?2, '*')",
        WITH(TEXT(site), TEXT(surrogate)));
}

bool db_remove_pin(struct transaction *transaction, const char *site, const char *path)
{
    return query_run(transaction, "DELETE FROM pin WHERE site = ?1 AND " PATH_IS_2,
                     WITH(TEXT(site), TEXT(path))) > 0;
}

bool db_resize_pin(struct transaction *transaction, const char *site, const char *path,
                   int64_t size)
{
    return query_run(transaction,
                     "UPDATE pin SET size = ?3 WHERE site = ?1 AND " PATH_IS_2 " AND size != ?3",
                     WITH(TEXT(site), TEXT(path), INTEGER(size))) > 0;
}

bool db_note_pin_head_size(struct transaction *transaction, const char *site, const char *path,
                           int64_t head_size, int64_t likely)
{
    int64_t changed = query_run(transaction,
                                "UPDATE pin SET head_size = ?3 WHERE site = ?1 AND " PATH_IS_2
                                " AND head_size < ?3",
                                WITH(TEXT(site), TEXT(path), INTEGER(head_size)));
    if (likely)
        changed += query_run(transaction,
                             "UPDATE pin SET head_size = ?2 WHERE site = ?1 AND head_size = 0",
                             WITH(TEXT(site), INTEGER(likely)));
    return changed > 0;
}

int64_t db_pin_count(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT count(*) FROM pin", NULL);
}

bool db_site_has_pins(struct transaction *transaction, const char *site)
{
    return query_integer(transaction, "SELECT 1 FROM pin WHERE site = ?1 LIMIT 1",
                         WITH(TEXT(site)));
}

// clang-format off
struct place_rows db_pins(struct transaction *transaction, const char *site, struct page page)
{
    return db_select_places(
        transaction,
        "SELECT site, path, size, nullif(surrogate, '*') AS surrogate FROM pin"
        " WHERE site = ?1 AND path IN (SELECT path FROM pin WHERE site = ?1 AND " PATH_AFTER("?2")
        "  AND mentions(?4, path) GROUP BY " BY_PATH " ORDER BY " BY_PATH " LIMIT ?3)"
        " ORDER BY path, pin.surrogate",
        WITH(TEXT(site), TEXT(page.after), INTEGER(page.limit), TEXT(page.search)));
}
// clang-format on

void db_walk_pins(struct transaction *transaction, const char *surrogate, int64_t tenant_room,
                  replica_visitor *visit, void *context)
{
    db_visit_replicas(
        transaction,
        "SELECT site, path, ?1 AS surrogate, size, TRUE AS pinned, head_size, FALSE AS on_demand"
        " FROM pin WHERE pin.surrogate IN (?1, '*') AND (NOT by_tenant OR id IN"
        " (SELECT id FROM (SELECT id, sum(size) OVER (PARTITION BY site ORDER BY id) AS taken"
        "   FROM pin WHERE by_tenant AND surrogate IN (?1, '*')) AS sums WHERE taken <= ?2))"
        " ORDER BY id",
        WITH(TEXT(surrogate), INTEGER(tenant_room)), visit, context);
}
