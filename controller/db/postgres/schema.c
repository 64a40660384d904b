/* The tables are those of sqlite/migrations.c, which says what their columns mean. */
#include "controller/db/postgres/schema.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

// clang-format off

/* Text is sorted and compared by its bytes, whatever the database's locale. */
#define STRING " TEXT COLLATE \"C\""
#define COUNT " BIGINT NOT NULL DEFAULT 0"
#define FLAG " BOOLEAN NOT NULL DEFAULT FALSE"
#define AMOUNT " DOUBLE PRECISION NOT NULL"
#define OF_SITE " REFERENCES site ON DELETE CASCADE"
#define OF_PREFETCH " REFERENCES prefetch ON DELETE CASCADE"
#define INDEXED_PATH "path_head(path), path_digest(path)"

#define PURE " LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN "
#define HAS(text) " OR coalesce(strpos(lower(" text " COLLATE \"C\"), lower(search COLLATE \"C\")) > 0, FALSE)"
#define MENTIONS(texts, tests) \
    "CREATE FUNCTION mentions(search TEXT, " texts ") RETURNS BOOLEAN" PURE \
    "search IS NULL OR search = ''" tests ";"

/* 500 characters take 2,000 bytes at most, and a key of an index may have 2,704. */
#define FUNCTIONS \
    "CREATE FUNCTION path_head(path TEXT) RETURNS TEXT" PURE "left(path, 500);" \
    "CREATE FUNCTION path_digest(path TEXT) RETURNS BYTEA" PURE \
    "  CASE WHEN octet_length(path) <= 500 THEN CAST('' AS BYTEA)" \
    "  ELSE sha256(decode(replace(path, '\\', '\\\\'), 'escape')) END;" \
    /* A product that is too small for a double would be an error. */ \
    "CREATE FUNCTION decayed(amount DOUBLE PRECISION, age DOUBLE PRECISION," \
    "  half_life DOUBLE PRECISION) RETURNS DOUBLE PRECISION" PURE \
    "  CASE WHEN amount < 1e-290 THEN amount" \
    "  ELSE amount * power(2, -least(greatest(age / half_life, 0), 40)) END;" \
    MENTIONS("a TEXT", HAS("a")) \
    MENTIONS("a TEXT, b TEXT", HAS("a") HAS("b")) \
    MENTIONS("a TEXT, b TEXT, c TEXT", HAS("a") HAS("b") HAS("c")) \
    MENTIONS("a TEXT, b TEXT, c TEXT, d TEXT", HAS("a") HAS("b") HAS("c") HAS("d")) \
    MENTIONS("a TEXT, b TEXT, c TEXT, d TEXT, e TEXT", HAS("a") HAS("b") HAS("c") HAS("d") HAS("e"))

/* Ids come from rows, as in SQLite. A sequence would jump after a crash or a failover. */
#define ID_ABOVE_ALL(table) \
    "CREATE FUNCTION next_" table "_id() RETURNS BIGINT LANGUAGE plpgsql AS" \
    "  'BEGIN RETURN (SELECT coalesce(max(id), 0) + 1 FROM " table "); END';" \
    "ALTER TABLE " table " ALTER id SET DEFAULT next_" table "_id();"

/* For the tables whose ids are never used again. It is SQLite's sqlite_sequence. */
#define LAST_IDS \
    "CREATE TABLE last_id (name" STRING " PRIMARY KEY, seq BIGINT NOT NULL);" \
    "CREATE FUNCTION fresh_id(of_table TEXT) RETURNS BIGINT LANGUAGE sql AS" \
    "  'INSERT INTO last_id VALUES (of_table, 1)" \
    "   ON CONFLICT (name) DO UPDATE SET seq = last_id.seq + 1 RETURNING seq';"

#define SITES \
    "CREATE TABLE value (name" STRING " PRIMARY KEY, value" STRING " NOT NULL);" \
    "CREATE TABLE site (name" STRING " PRIMARY KEY, definition" STRING " NOT NULL," \
    "  strong_since BIGINT);" \
    "CREATE INDEX site_by_strong_since ON site (strong_since);" \
    "CREATE TABLE host (name" STRING " PRIMARY KEY, site" STRING " NOT NULL" OF_SITE ");" \
    "CREATE INDEX host_by_site ON host (site);" \
    "CREATE TABLE site_version (site" STRING ", version BIGINT, stamp" STRING " NOT NULL," \
    "  created BIGINT NOT NULL, token" STRING ", size BIGINT NOT NULL, retired BIGINT," \
    "  definition" STRING ", is_former" FLAG ", PRIMARY KEY (site, version));" \
    "CREATE INDEX current_site_version ON site_version (site, size) WHERE retired IS NULL;" \
    "CREATE INDEX earlier_site_version ON site_version (retired, size) WHERE retired IS NOT NULL;" \
    "CREATE TABLE approval (site" STRING " PRIMARY KEY" OF_SITE ", definition" STRING " NOT NULL);" \
    "CREATE TABLE former_site (name" STRING " PRIMARY KEY, ended BIGINT NOT NULL," \
    "  last_purge BIGINT NOT NULL);" \
    "CREATE TABLE certificate (site" STRING " PRIMARY KEY" OF_SITE ", chain" STRING " NOT NULL," \
    "  key" STRING " NOT NULL);" \
    "CREATE TABLE acme_site (site" STRING " PRIMARY KEY, record" STRING " NOT NULL);"

#define CATALOGUE \
    "CREATE TABLE object (id BIGINT PRIMARY KEY, site" STRING " NOT NULL" OF_SITE "," \
    "  path" STRING " NOT NULL, size BIGINT NOT NULL, coded" FLAG ", listed" FLAG "," \
    "  listed_requests" AMOUNT " DEFAULT 0, observed_requests" AMOUNT " DEFAULT 0," \
    "  recent_requests" AMOUNT " DEFAULT 0, last_request" COUNT ", worth" COUNT "," \
    "  head_size" COUNT ", lifetime" COUNT ", footprint" COUNT ");" \
    ID_ABOVE_ALL("object") \
    "CREATE UNIQUE INDEX object_by_path ON object (site, " INDEXED_PATH ");" \
    "CREATE INDEX coded_object_by_site ON object (site) WHERE coded;" \
    "CREATE INDEX object_by_worth ON object (worth, id) WHERE NOT listed;" \
    "CREATE INDEX long_object_by_worth ON object (worth, id)" \
    "  WHERE NOT listed AND octet_length(path) > 512;" \
    "CREATE TABLE demand (object BIGINT REFERENCES object ON DELETE CASCADE, surrogate" STRING "," \
    "  requests" AMOUNT ", recent_requests" AMOUNT ", last_request BIGINT NOT NULL," \
    "  PRIMARY KEY (object, surrogate));"

#define COUNT_OBSERVED(sign, row) \
    " IF NOT " row ".listed THEN INSERT INTO observed_share AS share" \
    "  VALUES (octet_length(" row ".path) > 512, " row ".id % 1024, " sign "1, " sign row ".footprint)" \
    "  ON CONFLICT (is_long, slot) DO UPDATE SET objects = share.objects + excluded.objects," \
    "  bytes = share.bytes + excluded.bytes; END IF;"
#define TRIGGER(name, event, condition, body) \
    "CREATE FUNCTION " name "() RETURNS TRIGGER LANGUAGE plpgsql AS" \
    "  'BEGIN" body " RETURN NULL; END';" \
    "CREATE TRIGGER " name " AFTER " event " FOR EACH ROW WHEN (" condition ")" \
    "  EXECUTE FUNCTION " name "();"

/*
 * Each update of a row is slower than the one before it in the same transaction. So the sums are
 * spread over many rows, and `observed` is a view.
 */
#define FOOTPRINTS \
    "CREATE TABLE observed_share (is_long BOOLEAN, slot BIGINT, objects BIGINT NOT NULL," \
    "  bytes BIGINT NOT NULL, PRIMARY KEY (is_long, slot));" \
    "CREATE VIEW observed AS SELECT is_long, CAST(sum(objects) AS BIGINT) AS objects," \
    "  CAST(sum(bytes) AS BIGINT) AS bytes FROM observed_share GROUP BY is_long;" \
    "CREATE RULE adding AS ON INSERT TO observed" \
    "  DO INSTEAD INSERT INTO observed_share VALUES (new.is_long, 0, new.objects, new.bytes);" \
    "CREATE RULE deleting AS ON DELETE TO observed" \
    "  DO INSTEAD DELETE FROM observed_share WHERE is_long = old.is_long;" \
    "INSERT INTO observed VALUES (FALSE, 0, 0), (TRUE, 0, 0);" \
    TRIGGER("object_added", "INSERT ON object", "NOT new.listed", COUNT_OBSERVED("+", "new")) \
    TRIGGER("object_deleted", "DELETE ON object", "NOT old.listed", COUNT_OBSERVED("-", "old")) \
    TRIGGER("object_changed", "UPDATE OF listed, footprint ON object", \
            "NOT (old.listed AND new.listed)", COUNT_OBSERVED("-", "old") COUNT_OBSERVED("+", "new")) \
    TRIGGER("demand_added", "INSERT ON demand", "TRUE", \
            " UPDATE object SET footprint = footprint + 64 WHERE id = new.object;") \
    TRIGGER("demand_deleted", "DELETE ON demand", "TRUE", \
            " UPDATE object SET footprint = footprint - 64 WHERE id = old.object;")

#define MEMBERS \
    "CREATE TABLE surrogate (name" STRING " PRIMARY KEY, peer_address" STRING " NOT NULL," \
    "  last_report BIGINT NOT NULL, status" STRING " NOT NULL);" \
    "CREATE TABLE rtt (asker" STRING " REFERENCES surrogate ON DELETE CASCADE, target" STRING "," \
    "  time BIGINT NOT NULL, PRIMARY KEY (asker, target));" \
    "CREATE TABLE enrolment (name" STRING " PRIMARY KEY, key_id" STRING " NOT NULL UNIQUE," \
    "  credential" STRING " NOT NULL UNIQUE, joined BIGINT NOT NULL, drained" FLAG "," \
    "  certificate" STRING ", fingerprint" STRING ", issued BIGINT, expires BIGINT," \
    "  terms" COUNT ", purge_number" COUNT ");" \
    "CREATE TABLE revocation (digest" STRING " PRIMARY KEY, cause" STRING " NOT NULL);"

#define COUNTER_COLUMNS \
    " requests" COUNT ", static_hits" COUNT ", dynamic_hits" COUNT ", peer_misses" COUNT "," \
    " origin_misses" COUNT ", errors" COUNT ", uploaded_bytes" COUNT ", downloaded_bytes" COUNT "," \
    " client_bytes" COUNT ", hit_bytes" COUNT ", origin_bytes" COUNT ", responses" COUNT "," \
    " response_microseconds" COUNT ", origin_requests" COUNT ", origin_failures" COUNT "," \
    " statuses_2xx" COUNT ", statuses_3xx" COUNT ", statuses_4xx" COUNT ", statuses_5xx" COUNT ","

#define ACCOUNTS \
    "CREATE TABLE boot (surrogate" STRING ", id" STRING ", demand_batch BIGINT NOT NULL," \
    "  PRIMARY KEY (surrogate, id));" \
    "CREATE TABLE account (surrogate" STRING ", boot" STRING ", site" STRING "," \
    "  heard BIGINT NOT NULL," COUNTER_COLUMNS " PRIMARY KEY (surrogate, boot, site));" \
    "CREATE TABLE bucket (grain BIGINT, start BIGINT, surrogate" STRING ", site" STRING "," \
    COUNTER_COLUMNS " PRIMARY KEY (grain, start, surrogate, site));" \
    "CREATE TABLE surrogate_bucket (grain BIGINT, start BIGINT, surrogate" STRING "," \
    COUNTER_COLUMNS " PRIMARY KEY (grain, start, surrogate));"

#define PLACEMENTS \
    "CREATE TABLE placement (id BIGINT PRIMARY KEY DEFAULT fresh_id('placement')," \
    "  state" STRING " NOT NULL, algorithm" STRING " NOT NULL, algorithm_named BOOLEAN NOT NULL," \
    "  dry_run BOOLEAN NOT NULL, compare BOOLEAN NOT NULL, objective" STRING " NOT NULL," \
    "  seed BIGINT NOT NULL, cause" STRING " NOT NULL, created BIGINT NOT NULL, attempts" COUNT "," \
    "  intervals_kept" COUNT ", layout" COUNT ", result" STRING " NOT NULL DEFAULT '{}'," \
    "  footprint" COUNT ");" \
    "CREATE INDEX placement_by_state ON placement (state);" \
    "CREATE TABLE replica (layout BIGINT NOT NULL, site" STRING " NOT NULL," \
    "  path" STRING " NOT NULL, surrogate" STRING " NOT NULL, size BIGINT NOT NULL," \
    "  rank BIGINT NOT NULL, pinned BOOLEAN NOT NULL);" \
    "CREATE UNIQUE INDEX replica_by_path ON replica (layout, site, " INDEXED_PATH ", surrogate);" \
    "CREATE INDEX replica_by_surrogate ON replica (layout, surrogate, rank);" \
    "CREATE TABLE pin (id BIGINT PRIMARY KEY, site" STRING " NOT NULL" OF_SITE "," \
    "  path" STRING " NOT NULL, surrogate" STRING " NOT NULL, size BIGINT NOT NULL," \
    "  head_size" COUNT ", by_tenant" FLAG ");" \
    ID_ABOVE_ALL("pin") \
    "CREATE UNIQUE INDEX pin_by_path ON pin (site, " INDEXED_PATH ", surrogate);"

#define PREFETCHES \
    "CREATE TABLE prefetch (id BIGINT PRIMARY KEY DEFAULT fresh_id('prefetch')," \
    "  site" STRING " NOT NULL" OF_SITE ", state" STRING " NOT NULL, created BIGINT NOT NULL," \
    "  sitemaps" STRING " NOT NULL, objects" COUNT ", bytes" COUNT "," \
    "  warnings" STRING " NOT NULL DEFAULT '[]', error" STRING ");" \
    "CREATE TABLE prefetch_object (id BIGINT PRIMARY KEY, prefetch BIGINT NOT NULL" OF_PREFETCH "," \
    "  path" STRING " NOT NULL, size BIGINT, head_size" COUNT ");" \
    ID_ABOVE_ALL("prefetch_object") \
    "CREATE UNIQUE INDEX prefetch_object_by_path ON prefetch_object (prefetch, " INDEXED_PATH ");" \
    "CREATE INDEX prefetch_object_in_order ON prefetch_object (prefetch, id);" \
    "CREATE INDEX unsized_prefetch_object ON prefetch_object (prefetch, id) WHERE size IS NULL;" \
    "CREATE TABLE prefetch_part (prefetch BIGINT" OF_PREFETCH ", surrogate" STRING "," \
    "  done" COUNT ", batch" COUNT ", fetched" COUNT ", failed" COUNT "," \
    "  PRIMARY KEY (prefetch, surrogate));" \
    "CREATE TABLE prefetch_failure (prefetch BIGINT NOT NULL" OF_PREFETCH "," \
    "  surrogate" STRING " NOT NULL, path" STRING " NOT NULL, reason" STRING " NOT NULL);" \
    "CREATE UNIQUE INDEX prefetch_failure_by_path" \
    "  ON prefetch_failure (prefetch, surrogate, " INDEXED_PATH ");"

#define ACCESS \
    "CREATE TABLE token (name" STRING " PRIMARY KEY, digest" STRING " NOT NULL UNIQUE," \
    "  role" STRING " NOT NULL, site" STRING OF_SITE ", surrogate" STRING "," \
    "  created BIGINT NOT NULL, is_tenant" FLAG ", allow_hosts" STRING " NOT NULL DEFAULT '[]'," \
    "  allow_origins" STRING " NOT NULL DEFAULT '[]');" \
    "CREATE TABLE token_site (token" STRING " REFERENCES token ON DELETE CASCADE," \
    "  site" STRING OF_SITE ", PRIMARY KEY (token, site));" \
    "CREATE INDEX token_by_site ON token_site (site);" \
    "CREATE TABLE audit (id BIGINT PRIMARY KEY, time BIGINT NOT NULL, token" STRING " NOT NULL," \
    "  client" STRING " NOT NULL, action" STRING " NOT NULL, target" STRING " NOT NULL," \
    "  outcome BIGINT, detail" STRING ", pool" STRING ", place BIGINT);" \
    ID_ABOVE_ALL("audit") \
    "CREATE INDEX audit_by_pool ON audit (pool, place);"

#define PURGES \
    "CREATE TABLE purge (number BIGINT PRIMARY KEY, stamp" STRING " NOT NULL" \
    "  DEFAULT upper(left(encode(sha256(uuid_send(gen_random_uuid())), 'hex'), 16))," \
    "  site" STRING ", cause" STRING " NOT NULL, created BIGINT NOT NULL, strong_since BIGINT," \
    "  complete" FLAG ", request" STRING " NOT NULL, orders" STRING " NOT NULL);" \
    "INSERT INTO purge (number, cause, created, request, orders) VALUES (0, '', 0, '{}', '{}');"

/*
 * Who is the active controller; SQLite has nothing like it. An unlogged table is empty after a crash
 * and on a promoted standby, so an epoch does not outlive the commits that those may have lost.
 */
#define ELECTION \
    "CREATE TABLE leader (epoch" COUNT ", renewals" COUNT ", id" STRING ", seat" STRING "," \
    "  url" STRING ", founder" STRING ", is_shared" FLAG ", one BOOLEAN PRIMARY KEY CHECK (one));" \
    "INSERT INTO leader (one) VALUES (TRUE);" \
    "CREATE UNLOGGED TABLE live_epoch (epoch BIGINT PRIMARY KEY);" \
    "CREATE TABLE candidate (id" STRING " PRIMARY KEY, url" STRING " NOT NULL," \
    "  heard TIMESTAMPTZ NOT NULL);" \
    "CREATE FUNCTION require_epoch(wanted BIGINT) RETURNS VOID LANGUAGE plpgsql AS $$BEGIN" \
    "  IF NOT EXISTS (SELECT 1 FROM live_epoch WHERE epoch = wanted) THEN" \
    "  RAISE 'this controller is no longer the active one' USING ERRCODE = '" PG_FENCED "';" \
    "  END IF; END$$;"

static const char first_schema[] =
    "CREATE TABLE surrogate_format (steps BIGINT NOT NULL); INSERT INTO surrogate_format VALUES (0);"
    FUNCTIONS LAST_IDS SITES CATALOGUE FOOTPRINTS MEMBERS ACCOUNTS PLACEMENTS PREFETCHES ACCESS PURGES
    ELECTION;

static const char job_schema[] =
    "ALTER TABLE object DROP CONSTRAINT object_site_fkey;"
    "CREATE TABLE catalogue_job (id BIGINT PRIMARY KEY, site" STRING " NOT NULL,"
    "  kind" STRING " NOT NULL, upload BIGINT NOT NULL, head_size BIGINT NOT NULL,"
    "  path" STRING " NOT NULL, changes_manifests BOOLEAN NOT NULL);"
    "CREATE TABLE list_part (upload BIGINT, number BIGINT, objects" STRING " NOT NULL,"
    "  PRIMARY KEY (upload, number));";

// clang-format on

/* surrogate_format counts the steps that a database has had. Append; never edit a released one. */
static const char *const steps[] = {first_schema, job_schema};

/*
 * The catalogue is read by a query, which sees what another controller has just committed. A lookup
 * by name could be answered from the session's cache.
 */
#define IN_SCHEMA                                                                  \
    " FROM pg_class WHERE relnamespace = (SELECT oid FROM pg_namespace"            \
    "  WHERE nspname = current_schema()) AND relkind IN ('r', 'p', 'v', 'm', 'f')" \
    " AND NOT EXISTS (SELECT 1 FROM pg_depend WHERE objid = pg_class.oid AND deptype = 'e')"

static int64_t steps_taken(struct transaction *transaction)
{
    if (!query_integer(transaction, "SELECT 1" IN_SCHEMA " AND relname = 'surrogate_format'", NULL))
        return 0;
    return query_integer(transaction, "SELECT steps FROM surrogate_format", NULL);
}

static bool check_vacant(struct transaction *transaction, struct error *error)
{
    char *table = query_text(transaction, "SELECT relname" IN_SCHEMA " ORDER BY 1 LIMIT 1", NULL);
    bool is_vacant =
        !table || FAIL(error,
                       "it is not a controller's, since it has the table \"%s\"; name an "
                       "empty database in --database",
                       table);
    free(table);
    return is_vacant &&
           (query_integer(transaction,
                          "SELECT current_setting('server_encoding') IN ('UTF8', 'SQL_ASCII')",
                          NULL) ||
            FAIL(error, "its encoding is not UTF8; create it with ENCODING 'UTF8'"));
}

enum schema_state schema_inspect(struct transaction *transaction, struct error *error)
{
    int64_t taken = steps_taken(transaction);
    bool is_usable = taken > 0 || check_vacant(transaction, error);
    if (taken > (int64_t)COUNT_OF(steps))
        is_usable =
            FAIL(error,
                 "it was written by a newer release (format %" PRId64 "; this one reads up to "
                 "%zu); run that release, or restore an older backup",
                 taken, COUNT_OF(steps));
    if (transaction->failed)
        is_usable = FAIL(error, "%s", transaction->failure.message);
    if (!is_usable)
        return SCHEMA_UNUSABLE;
    return taken <= 0                         ? SCHEMA_EMPTY
           : taken < (int64_t)COUNT_OF(steps) ? SCHEMA_OLDER
                                              : SCHEMA_CURRENT;
}

void schema_apply(struct transaction *transaction)
{
    for (size_t taken = (size_t)steps_taken(transaction); taken < COUNT_OF(steps);) {
        query_script(transaction, steps[taken++]);
        query_run(transaction, "UPDATE surrogate_format SET steps = ?1",
                  WITH(INTEGER((int64_t)taken)));
        /* An active controller of the earlier release steps down. */
        query_run(transaction, "DELETE FROM live_epoch", NULL);
    }
}
