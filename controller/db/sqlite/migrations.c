#include "controller/db/sqlite/migrations.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "controller/db/engine.h"

enum {
    APPLICATION_ID = 0x53524743 /* "SRGC" */
};

/* Instants and durations are microseconds. */
static const char first_schema[] =
    "CREATE TABLE value (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT, WITHOUT ROWID;"

    "CREATE TABLE site (name TEXT PRIMARY KEY, definition TEXT NOT NULL) STRICT;"
    "CREATE TABLE host (name TEXT PRIMARY KEY,"
    "  site TEXT NOT NULL REFERENCES site ON DELETE CASCADE) STRICT, WITHOUT ROWID;"
    "CREATE INDEX host_by_site ON host (site);"

    "CREATE TABLE object (id INTEGER PRIMARY KEY,"
    "  site TEXT NOT NULL REFERENCES site ON DELETE CASCADE, path TEXT NOT NULL,"
    "  size INTEGER NOT NULL, coded INTEGER NOT NULL DEFAULT 0, listed INTEGER NOT NULL DEFAULT 0,"
    "  listed_requests REAL NOT NULL DEFAULT 0, observed_requests REAL NOT NULL DEFAULT 0,"
    "  recent_requests REAL NOT NULL DEFAULT 0," /* decayed until last_request, here and below */
    "  last_request INTEGER NOT NULL DEFAULT 0, worth INTEGER NOT NULL DEFAULT 0,"
    "  UNIQUE (site, path)) STRICT;"
    "CREATE INDEX coded_object_by_site ON object (site) WHERE coded;"
    "CREATE INDEX object_by_worth ON object (worth) WHERE NOT listed;"
    "CREATE TABLE demand (object INTEGER REFERENCES object ON DELETE CASCADE, surrogate TEXT,"
    "  requests REAL NOT NULL, recent_requests REAL NOT NULL, last_request INTEGER NOT NULL,"
    "  PRIMARY KEY (object, surrogate)) STRICT, WITHOUT ROWID;"

    "CREATE TABLE surrogate (name TEXT PRIMARY KEY, peer_address TEXT NOT NULL,"
    "  last_report INTEGER NOT NULL, status TEXT NOT NULL) STRICT;"
    "CREATE TABLE rtt (asker TEXT REFERENCES surrogate ON DELETE CASCADE, target TEXT,"
    "  time INTEGER NOT NULL, PRIMARY KEY (asker, target)) STRICT, WITHOUT ROWID;"

    /* These outlast a surrogate's removal, since it may return and repeat its totals. */
    "CREATE TABLE boot (surrogate TEXT, id TEXT, demand_batch INTEGER NOT NULL,"
    "  PRIMARY KEY (surrogate, id)) STRICT, WITHOUT ROWID;"
    "CREATE TABLE account (surrogate TEXT, boot TEXT, site TEXT, counter TEXT,"
    "  total INTEGER NOT NULL, PRIMARY KEY (surrogate, boot, site, counter)) STRICT, WITHOUT ROWID;"
    "CREATE TABLE bucket (width INTEGER, start INTEGER, surrogate TEXT, site TEXT, counter TEXT,"
    "  amount INTEGER NOT NULL, PRIMARY KEY (width, start, surrogate, site, counter))"
    "  STRICT, WITHOUT ROWID;"

    "CREATE TABLE placement (id INTEGER PRIMARY KEY AUTOINCREMENT, state TEXT NOT NULL,"
    "  algorithm TEXT NOT NULL, algorithm_named INTEGER NOT NULL, dry_run INTEGER NOT NULL,"
    "  compare INTEGER NOT NULL, objective TEXT NOT NULL, seed INTEGER NOT NULL,"
    "  cause TEXT NOT NULL, created INTEGER NOT NULL, attempts INTEGER NOT NULL DEFAULT 0,"
    "  intervals_kept INTEGER NOT NULL DEFAULT 0,"
    "  layout INTEGER NOT NULL DEFAULT 0, result TEXT NOT NULL DEFAULT '{}') STRICT;"
    "CREATE INDEX placement_by_state ON placement (state);"
    "CREATE TABLE replica (layout INTEGER, site TEXT, path TEXT, surrogate TEXT,"
    "  size INTEGER NOT NULL, rank INTEGER NOT NULL, pinned INTEGER NOT NULL,"
    "  PRIMARY KEY (layout, site, path, surrogate)) STRICT, WITHOUT ROWID;"
    "CREATE INDEX replica_by_surrogate ON replica (layout, surrogate, rank, size, pinned);"

    "CREATE TABLE pin (id INTEGER PRIMARY KEY,"
    "  site TEXT NOT NULL REFERENCES site ON DELETE CASCADE, path TEXT NOT NULL,"
    "  surrogate TEXT NOT NULL, size INTEGER NOT NULL, UNIQUE (site, path, surrogate)) STRICT;"

    "CREATE TABLE prefetch (id INTEGER PRIMARY KEY AUTOINCREMENT,"
    "  site TEXT NOT NULL REFERENCES site ON DELETE CASCADE, state TEXT NOT NULL,"
    "  created INTEGER NOT NULL, sitemaps TEXT NOT NULL, objects INTEGER NOT NULL DEFAULT 0,"
    "  bytes INTEGER NOT NULL DEFAULT 0, warnings TEXT NOT NULL DEFAULT '[]', error TEXT) STRICT;"
    "CREATE TABLE prefetch_object (id INTEGER PRIMARY KEY,"
    "  prefetch INTEGER NOT NULL REFERENCES prefetch ON DELETE CASCADE, path TEXT NOT NULL,"
    "  size INTEGER, UNIQUE (prefetch, path)) STRICT;"
    "CREATE INDEX prefetch_object_in_order ON prefetch_object (prefetch);"
    "CREATE INDEX unsized_prefetch_object ON prefetch_object (prefetch) WHERE size IS NULL;"
    /* `done` and `batch` are the last objects of the closed batches and of the open one. */
    "CREATE TABLE prefetch_part (prefetch INTEGER REFERENCES prefetch ON DELETE CASCADE,"
    "  surrogate TEXT, done INTEGER NOT NULL DEFAULT 0, batch INTEGER NOT NULL DEFAULT 0,"
    "  fetched INTEGER NOT NULL DEFAULT 0, failed INTEGER NOT NULL DEFAULT 0,"
    "  PRIMARY KEY (prefetch, surrogate)) STRICT, WITHOUT ROWID;"
    "CREATE TABLE prefetch_failure (prefetch INTEGER REFERENCES prefetch ON DELETE CASCADE,"
    "  surrogate TEXT, path TEXT, reason TEXT NOT NULL,"
    "  PRIMARY KEY (prefetch, surrogate, path)) STRICT, WITHOUT ROWID;";

/* A `digest` or a `credential` is a secret's SHA-256. */
static const char trust_schema[] =
    "DELETE FROM value WHERE name = 'peer_secret';"

    "CREATE TABLE token (name TEXT PRIMARY KEY, digest TEXT NOT NULL UNIQUE, role TEXT NOT NULL,"
    "  site TEXT REFERENCES site ON DELETE CASCADE, surrogate TEXT, created INTEGER NOT NULL)"
    "  STRICT;"

    "CREATE TABLE enrolment (name TEXT PRIMARY KEY, key_id TEXT NOT NULL UNIQUE,"
    "  credential TEXT NOT NULL UNIQUE, joined INTEGER NOT NULL,"
    "  drained INTEGER NOT NULL DEFAULT 0, certificate TEXT, fingerprint TEXT, issued INTEGER,"
    "  expires INTEGER) STRICT;"
    /* Of credentials and key ids. They stay for good, since their holders may return any time. */
    "CREATE TABLE revocation (digest TEXT PRIMARY KEY, cause TEXT NOT NULL) STRICT, WITHOUT ROWID;"

    "CREATE TABLE certificate (site TEXT PRIMARY KEY REFERENCES site ON DELETE CASCADE,"
    "  chain TEXT NOT NULL, key TEXT NOT NULL) STRICT;"

    "CREATE TABLE audit (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, token TEXT NOT NULL,"
    "  client TEXT NOT NULL, action TEXT NOT NULL, target TEXT NOT NULL, outcome INTEGER,"
    "  detail TEXT, pool TEXT, place INTEGER) STRICT;"
    "CREATE INDEX audit_by_pool ON audit (pool, place);";

static const char purge_schema[] =
    "CREATE TABLE purge (number INTEGER PRIMARY KEY,"
    "  stamp TEXT NOT NULL DEFAULT (hex(randomblob(8))), site TEXT, cause TEXT NOT NULL,"
    "  created INTEGER NOT NULL, strong_since INTEGER, complete INTEGER NOT NULL DEFAULT 0,"
    "  request TEXT NOT NULL, orders TEXT NOT NULL) STRICT;"
    "INSERT INTO purge (number, cause, created, request, orders) VALUES (0, '', 0, '{}', '{}');"

    /* NULL unless it is strong. A surrogate whose `terms` (its epoch) is not below it knows that it
       is. */
    "ALTER TABLE site ADD COLUMN strong_since INTEGER;"
    "ALTER TABLE enrolment ADD COLUMN terms INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE enrolment ADD COLUMN purge_number INTEGER NOT NULL DEFAULT 0;";

#define COUNT " INTEGER NOT NULL DEFAULT 0,"
#define COUNTER_COLUMNS                                                                      \
    " requests" COUNT " static_hits" COUNT " dynamic_hits" COUNT " peer_misses" COUNT        \
    " origin_misses" COUNT " errors" COUNT " uploaded_bytes" COUNT " downloaded_bytes" COUNT \
    " client_bytes" COUNT " hit_bytes" COUNT " origin_bytes" COUNT " responses" COUNT        \
    " response_microseconds" COUNT " origin_requests" COUNT " origin_failures" COUNT
#define FIRST_COUNTERS                                                                          \
    " requests, static_hits, dynamic_hits, peer_misses, origin_misses, errors, uploaded_bytes," \
    " downloaded_bytes"
#define PICK(name) ", sum(iif(counter = '" name "', amount, 0))"
#define PICK_FIRST_COUNTERS \
    PICK("requests")        \
    PICK("static_hits")     \
    PICK("dynamic_hits")    \
    PICK("peer_misses")     \
    PICK("origin_misses") PICK("errors") PICK("uploaded_bytes") PICK("downloaded_bytes")

/* A column for each counter in place of a row, and each amount in every grain from its own up. */
// clang-format off
static const char account_schema[] =
    "ALTER TABLE account RENAME TO narrow_account;"
    "CREATE TABLE account (surrogate TEXT, boot TEXT, site TEXT, heard INTEGER NOT NULL,"
    COUNTER_COLUMNS " PRIMARY KEY (surrogate, boot, site)) STRICT, WITHOUT ROWID;"
    "INSERT INTO account (surrogate, boot, site, heard," FIRST_COUNTERS ")"
    " SELECT surrogate, boot, site, unixepoch() * 1000000" PICK_FIRST_COUNTERS
    " FROM (SELECT *, total AS amount FROM narrow_account) GROUP BY 1, 2, 3;"
    "DROP TABLE narrow_account;"

    "ALTER TABLE bucket RENAME TO narrow_bucket;"
    "CREATE TABLE bucket (grain INTEGER, start INTEGER, surrogate TEXT, site TEXT,"
    COUNTER_COLUMNS " PRIMARY KEY (grain, start, surrogate, site)) STRICT, WITHOUT ROWID;"
    "WITH grains (grain, span) AS (VALUES (0, 1000000), (1, 60000000), (2, 3600000000),"
    "  (3, 86400000000), (4, NULL))"
    " INSERT INTO bucket (grain, start, surrogate, site," FIRST_COUNTERS ")"
    " SELECT grain, coalesce(start - start % span,"
    "  unixepoch(start / 1000000, 'unixepoch', 'start of month') * 1000000), surrogate, site"
    PICK_FIRST_COUNTERS " FROM narrow_bucket JOIN grains ON span IS NULL OR span >= width"
    " GROUP BY 1, 2, 3, 4;"
    "DROP TABLE narrow_bucket;";
// clang-format on

#define IS_LONG(row) "(length(CAST(" row "path AS BLOB)) > 512)"
#define COUNT_OBSERVED(sign, row)                                                                \
    " UPDATE observed SET objects = objects " sign " 1, bytes = bytes " sign " " row "footprint" \
    " WHERE NOT " row "listed AND is_long = " IS_LONG(row) ";"

/*
 * A `head_size` or a `lifetime` of 0 is not known. A `footprint` is what rows take of this
 * database: an object's with those of its demand, or a layout's. `observed` sums up the unlisted
 * objects.
 */
// clang-format off
static const char footprint_schema[] =
    "ALTER TABLE object ADD COLUMN head_size INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE pin ADD COLUMN head_size INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE prefetch_object ADD COLUMN head_size INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE object ADD COLUMN lifetime INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE object ADD COLUMN footprint INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE placement ADD COLUMN footprint INTEGER NOT NULL DEFAULT 0;"
    "UPDATE object SET footprint = 160 + 3 * length(CAST(path AS BLOB))"
    "  + iif(length(CAST(path AS BLOB)) > 900, 4096, 0)"
    "  + 64 * (SELECT count(*) FROM demand WHERE object = id);"
    "CREATE INDEX long_object_by_worth ON object (worth) WHERE NOT listed AND " IS_LONG("") ";"

    "CREATE TABLE observed (is_long INTEGER PRIMARY KEY, objects INTEGER NOT NULL,"
    "  bytes INTEGER NOT NULL) STRICT;"
    "INSERT INTO observed SELECT column1, count(id), coalesce(sum(footprint), 0)"
    "  FROM (VALUES (0), (1)) LEFT JOIN object ON NOT listed AND column1 = " IS_LONG("")
    "  GROUP BY column1;"
    "CREATE TRIGGER object_added AFTER INSERT ON object BEGIN" COUNT_OBSERVED("+", "new.") " END;"
    "CREATE TRIGGER object_deleted AFTER DELETE ON object BEGIN" COUNT_OBSERVED("-", "old.") " END;"
    "CREATE TRIGGER object_changed AFTER UPDATE OF listed, footprint ON object BEGIN"
    COUNT_OBSERVED("-", "old.") COUNT_OBSERVED("+", "new.") " END;"
    "CREATE TRIGGER demand_added AFTER INSERT ON demand BEGIN"
    "  UPDATE object SET footprint = footprint + 64 WHERE id = new.object; END;"
    "CREATE TRIGGER demand_deleted AFTER DELETE ON demand BEGIN"
    "  UPDATE object SET footprint = footprint - 64 WHERE id = old.object; END;";
// clang-format on

/*
 * A site's versions outlast it. `retired` numbers the earlier versions of all sites, in the order
 * in which they were replaced or deleted. For a current version it is NULL, and so is `definition`,
 * which is in `site`. The index on `site` spares reading past each long definition.
 */
static const char version_schema[] =
    "CREATE TABLE site_version (site TEXT NOT NULL, version INTEGER NOT NULL, stamp TEXT NOT NULL,"
    "  created INTEGER NOT NULL, token TEXT, size INTEGER NOT NULL, retired INTEGER,"
    "  definition TEXT, PRIMARY KEY (site, version)) STRICT;"
    "CREATE INDEX current_site_version ON site_version (site, size) WHERE retired IS NULL;"
    "CREATE INDEX earlier_site_version ON site_version (retired, size) WHERE retired IS NOT NULL;"
    "INSERT INTO site_version (site, version, stamp, created, size)"
    "  SELECT name, 1, lower(hex(randomblob(8))), unixepoch() * 1000000,"
    "  length(CAST(definition AS BLOB)) FROM site;"
    "CREATE INDEX site_by_strong_since ON site (strong_since);";

/* It does not refer to `site`, since only the ACME manager may remove what it holds in memory. */
static const char acme_schema[] =
    "CREATE TABLE acme_site (site TEXT PRIMARY KEY, record TEXT NOT NULL) STRICT;";

/*
 * `former_site` has the names that were ever deleted: when the name's earlier history `ended`, and
 * its last purge. A version `is_former` if its site was deleted since. An `approval` is a site as
 * an admin last stored it, kept once a tenant has changed the site.
 */
static const char tenant_schema[] =
    "ALTER TABLE token ADD COLUMN is_tenant INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE token ADD COLUMN allow_hosts TEXT NOT NULL DEFAULT '[]';"
    "ALTER TABLE token ADD COLUMN allow_origins TEXT NOT NULL DEFAULT '[]';"
    "CREATE TABLE token_site (token TEXT REFERENCES token ON DELETE CASCADE,"
    "  site TEXT REFERENCES site ON DELETE CASCADE, PRIMARY KEY (token, site))"
    "  STRICT, WITHOUT ROWID;"
    "CREATE INDEX token_by_site ON token_site (site);"
    "ALTER TABLE pin ADD COLUMN by_tenant INTEGER NOT NULL DEFAULT 0;"
    "CREATE TABLE approval (site TEXT PRIMARY KEY REFERENCES site ON DELETE CASCADE,"
    "  definition TEXT NOT NULL) STRICT;"

    "CREATE TABLE former_site (name TEXT PRIMARY KEY, ended INTEGER NOT NULL,"
    "  last_purge INTEGER NOT NULL) STRICT, WITHOUT ROWID;"
    "INSERT INTO former_site SELECT site, max(created), max(number) FROM purge"
    "  WHERE cause = 'site deleted' GROUP BY site;"
    "INSERT OR REPLACE INTO former_site"
    "  SELECT site, unixepoch() * 1000000, (SELECT max(number) FROM purge)"
    "  FROM (SELECT site FROM site_version UNION SELECT site FROM bucket WHERE grain = 4"
    "   EXCEPT SELECT name FROM site);"
    "ALTER TABLE site_version ADD COLUMN is_former INTEGER NOT NULL DEFAULT 0;"
    "UPDATE site_version SET is_former = 1 WHERE retired IS NOT NULL"
    "  AND (site NOT IN (SELECT name FROM site)"
    "   OR created <= (SELECT ended FROM former_site WHERE name = site));";

#define ADD_COUNTER(name)                                                 \
    "ALTER TABLE account ADD COLUMN " name " INTEGER NOT NULL DEFAULT 0;" \
    "ALTER TABLE bucket ADD COLUMN " name " INTEGER NOT NULL DEFAULT 0;"

static const char status_schema[] = ADD_COUNTER("statuses_2xx") ADD_COUNTER("statuses_3xx")
    ADD_COUNTER("statuses_4xx") ADD_COUNTER("statuses_5xx");

#define TOTAL(name) ", capped_sum(" name ")"
// clang-format off
#define TOTALS \
    TOTAL("requests") TOTAL("static_hits") TOTAL("dynamic_hits") TOTAL("peer_misses") \
    TOTAL("origin_misses") TOTAL("errors") TOTAL("uploaded_bytes") TOTAL("downloaded_bytes") \
    TOTAL("client_bytes") TOTAL("hit_bytes") TOTAL("origin_bytes") TOTAL("responses") \
    TOTAL("response_microseconds") TOTAL("origin_requests") TOTAL("origin_failures") \
    TOTAL("statuses_2xx") TOTAL("statuses_3xx") TOTAL("statuses_4xx") TOTAL("statuses_5xx")

/* Each surrogate's `bucket` rows summed over the sites, and the bundles of those sums. */
static const char surrogate_bucket_schema[] =
    "CREATE TABLE surrogate_bucket (grain INTEGER, start INTEGER, surrogate TEXT," COUNTER_COLUMNS
    " statuses_2xx" COUNT " statuses_3xx" COUNT " statuses_4xx" COUNT " statuses_5xx" COUNT
    " PRIMARY KEY (grain, start, surrogate)) STRICT, WITHOUT ROWID;"
    "INSERT INTO surrogate_bucket SELECT grain, start, surrogate"
    TOTALS " FROM bucket GROUP BY 1, 2, 3;"
    "WITH bundles (of_grain, number, width) AS (VALUES (1, 11, 900000000), (2, 12, 43200000000))"
    " INSERT INTO surrogate_bucket SELECT number, start - start % width, surrogate"
    TOTALS " FROM bundles JOIN surrogate_bucket ON grain = of_grain GROUP BY 1, 2, 3;";
// clang-format on

/*
 * A `catalogue_job` changes a site's objects over many transactions, and has got as far as `path`.
 * A `list_part` has some of the objects of an upload, as JSON. A deleted site's objects go by such
 * a job, so `object` no longer refers to `site`. SQLite's manual gives that edit of the schema for
 * a constraint that does not affect what is stored.
 */
static const char job_schema[] =
    "PRAGMA writable_schema = ON;"
    "UPDATE sqlite_schema SET sql = replace(sql, ' REFERENCES site ON DELETE CASCADE', '')"
    "  WHERE name = 'object';"
    "PRAGMA writable_schema = RESET;"
    "CREATE TABLE catalogue_job (id INTEGER PRIMARY KEY, site TEXT NOT NULL, kind TEXT NOT NULL,"
    "  upload INTEGER NOT NULL, head_size INTEGER NOT NULL, path TEXT NOT NULL,"
    "  changes_manifests INTEGER NOT NULL) STRICT;"
    "CREATE TABLE list_part (upload INTEGER, number INTEGER, objects TEXT NOT NULL,"
    "  PRIMARY KEY (upload, number)) STRICT;";

/*
 * A database's user_version counts the steps that it has had. Append; never edit a released one.
 * Each new step needs its like in postgres/schema.c.
 */
static const char *const steps[] = {
    first_schema,   trust_schema, purge_schema,  account_schema, footprint_schema,
    version_schema, acme_schema,  tenant_schema, status_schema,  surrogate_bucket_schema,
    job_schema};

static bool check_integrity(struct transaction *transaction, struct error *error)
{
    char *verdict = query_text(transaction, "PRAGMA quick_check(1)", NULL);
    bool whole = !transaction->failed && verdict && strcmp(verdict, "ok") == 0;
    if (!whole)
        error_set(error,
                  "is damaged (%.150s); restore it from a backup, or move it and its -wal file "
                  "away to start empty",
                  verdict ? verdict : transaction->failure.message);
    free(verdict);
    return whole;
}

bool migrations_check(struct transaction *transaction, struct error *error)
{
    int64_t application = query_integer(transaction, "PRAGMA application_id", NULL);
    int64_t version = query_integer(transaction, "PRAGMA user_version", NULL);
    if (!transaction->failed && (application != APPLICATION_ID || version < 1))
        return FAIL(error, "is not a controller's database; choose another --state-dir");
    if (version > (int64_t)COUNT_OF(steps))
        return FAIL(error,
                    "was written by a newer release (format %" PRId64 "; this one reads up to "
                    "%zu); run that release, or restore an older backup",
                    version, COUNT_OF(steps));
    return check_integrity(transaction, error);
}

void migrations_apply(struct transaction *transaction)
{
    size_t version = (size_t)query_integer(transaction, "PRAGMA user_version", NULL);
    while (version < COUNT_OF(steps)) {
        query_script(transaction, steps[version++]);
        char stamp[96];
        snprintf(stamp, sizeof stamp, "PRAGMA application_id = %d; PRAGMA user_version = %zu",
                 APPLICATION_ID, version);
        query_script(transaction, stamp);
    }
}
