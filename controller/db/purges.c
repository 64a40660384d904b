#include "controller/db/purges.h"

#include <stdlib.h>

#include "controller/db/query.h"

#define SELECT_PURGE \
    "SELECT number, site, cause, created, complete, strong_since, request FROM purge"
#define SELECT_READER \
    "SELECT name, key_id, purge_number AS acknowledged, terms AS epoch FROM enrolment"

/* A token for some sites sees nothing of their deleted namesakes. */
#define VISIBLE(own_site, tenant)                                                                  \
    "((" own_site " IS NULL AND " tenant " IS NULL) OR ((" own_site " IS NULL OR site = " own_site \
    ")"                                                                                            \
    " AND " OF_TENANT(tenant, "site") " AND NOT EXISTS (SELECT 1 FROM former_site WHERE name = "   \
                                      "site AND last_purge >= number)))"

/* A request is parsed only if its JSON has the text, which may still be a key and not a value. */
// clang-format off
#define MENTIONS(search) \
    "(mentions(" search ", site) OR (mentions(trim(" \
    EITHER("json_quote(" search ")", "CAST(to_json(" search ") AS text)") ", '\"'), request)" \
    " AND EXISTS (SELECT 1 FROM " \
    EITHER("json_tree(request) WHERE type = 'text' AND mentions(" search ", atom)", \
           "jsonb_path_query(CAST(request AS jsonb), 'strict $.**') AS atom" \
           " WHERE jsonb_typeof(atom) = 'string' AND mentions(" search ", atom #>> '{}')") ")))"
// clang-format on

static const struct column purge_columns[] = {
    COLUMN(purge_row, number),  COLUMN(purge_row, site),     COLUMN(purge_row, cause),
    COLUMN(purge_row, created), COLUMN(purge_row, complete), COLUMN(purge_row, strong_since),
    COLUMN(purge_row, request),
};
static const struct row_shape purge_shape = SHAPE(purge_row, purge_columns);

static const struct column order_columns[] = {
    COLUMN(order_row, number),
    COLUMN(order_row, stamp),
    COLUMN(order_row, site),
    COLUMN(order_row, orders),
};
static const struct row_shape order_shape = SHAPE(order_row, order_columns);

static const struct column reader_columns[] = {
    COLUMN(reader_row, name),
    COLUMN(reader_row, key_id),
    COLUMN(reader_row, acknowledged),
    COLUMN(reader_row, epoch),
};
static const struct row_shape reader_shape = SHAPE(reader_row, reader_columns);

static const struct column lag_columns[] = {
    COLUMN(lag_row, name),
    COLUMN(lag_row, since),
};
static const struct row_shape lag_shape = SHAPE(lag_row, lag_columns);

void db_add_purge(struct transaction *transaction, const struct purge_entry *entry, int64_t now)
{
    char *request = json_dumps(entry->request, JSON_COMPACT);
    char *order = json_dumps(entry->order, JSON_COMPACT);
    query_run(transaction,
              "INSERT INTO purge (number, site, cause, created, strong_since, request, orders)"
              " VALUES (?1, ?2, ?3, ?4, (SELECT strong_since FROM site WHERE name = ?2), ?5, ?6)",
              WITH(INTEGER(entry->number), TEXT(entry->site), TEXT(entry->cause), INTEGER(now),
                   TEXT(request), TEXT(order)));
    free(order);
    free(request);
}

int64_t db_first_purge(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT min(number) FROM purge", NULL);
}

int64_t db_last_purge(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT max(number) FROM purge", NULL);
}

int64_t db_last_purge_of_cause(struct transaction *transaction, const char *cause)
{
    return query_integer(transaction,
                         "SELECT number FROM purge WHERE cause = ?1 ORDER BY number DESC LIMIT 1",
                         WITH(TEXT(cause)));
}

bool db_has_purge(struct transaction *transaction, int64_t number, const char *stamp)
{
    return query_integer(transaction, "SELECT 1 FROM purge WHERE number = ?1 AND stamp = ?2",
                         WITH(INTEGER(number), TEXT(stamp)));
}

bool db_site_has_purges(struct transaction *transaction, const char *site)
{
    return query_integer(transaction, "SELECT 1 FROM purge WHERE site = ?1 LIMIT 1",
                         WITH(TEXT(site)));
}

struct order_row *db_next_order(struct transaction *transaction, int64_t after)
{
    return query_row(transaction, &order_shape,
                     "SELECT number, stamp, site, orders FROM purge"
                     " WHERE number > ?1 ORDER BY number LIMIT 1",
                     WITH(INTEGER(after)));
}

struct purge_rows db_purges(struct transaction *transaction, const char *site, struct page page)
{
    struct purge_rows rows;
    rows.items = query_rows(transaction, &purge_shape,
                            SELECT_PURGE " WHERE number > 0 AND number < ?1 AND " VISIBLE(
                                "?2", "?5") " AND " MENTIONS("?4") " ORDER BY number DESC LIMIT ?3",
                            WITH(INTEGER(page_ceiling(page)), TEXT(site), INTEGER(page.limit),
                                 TEXT(page.search), TEXT(page.tenant)),
                            &rows.count);
    return rows;
}

struct purge_row *db_purge(struct transaction *transaction, int64_t number)
{
    return query_row(transaction, &purge_shape, SELECT_PURGE " WHERE number = ?1 AND number > 0",
                     WITH(INTEGER(number)));
}

bool db_purge_is_visible(struct transaction *transaction, int64_t number, const char *site,
                         const char *tenant)
{
    return query_integer(transaction,
                         "SELECT 1 FROM purge WHERE number = ?1 AND " VISIBLE("?2", "?3"),
                         WITH(INTEGER(number), TEXT(site), TEXT(tenant)));
}

void db_complete_purge(struct transaction *transaction, int64_t number)
{
    query_run(transaction, "UPDATE purge SET complete = TRUE WHERE number = ?1",
              WITH(INTEGER(number)));
}

/* A surrogate needs the entry that it has reached, too: its stamp shows that nothing is missing. */
void db_trim_purges(struct transaction *transaction, int64_t least, int64_t most)
{
    query_run(
        transaction,
        "DELETE FROM purge WHERE number < (SELECT greatest("
        "  coalesce((SELECT number FROM purge ORDER BY number DESC LIMIT 1 OFFSET ?2 - 1), 0),"
        "  least(kept, (SELECT min(purge_number) FROM enrolment)))"
        " FROM (SELECT number AS kept FROM purge ORDER BY number DESC LIMIT 1 OFFSET ?1 - 1)"
        "  AS newest)",
        WITH(INTEGER(least), INTEGER(most)));
}

struct reader_rows db_purge_readers(struct transaction *transaction)
{
    struct reader_rows rows;
    rows.items =
        query_rows(transaction, &reader_shape, SELECT_READER " ORDER BY name", NULL, &rows.count);
    return rows;
}

struct reader_row *db_purge_reader(struct transaction *transaction, const char *key_id)
{
    return query_row(transaction, &reader_shape, SELECT_READER " WHERE key_id = ?1",
                     WITH(TEXT(key_id)));
}

void db_acknowledge_purges(struct transaction *transaction, const char *key_id, int64_t number,
                           int64_t epoch)
{
    query_run(transaction,
              "UPDATE enrolment SET purge_number = greatest(purge_number, ?2), terms = ?3"
              " WHERE key_id = ?1",
              WITH(TEXT(key_id), INTEGER(number), INTEGER(epoch)));
}

struct lag_rows db_purge_lags(struct transaction *transaction)
{
    struct lag_rows rows;
    rows.items = query_rows(transaction, &lag_shape,
                            "SELECT name, (SELECT created FROM purge WHERE number > purge_number"
                            "  ORDER BY number LIMIT 1) AS since FROM enrolment ORDER BY name",
                            NULL, &rows.count);
    return rows;
}
