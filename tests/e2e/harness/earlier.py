"""Takes a controller's database back to its earlier formats."""

import sqlite3
from contextlib import closing

COUNTERS = """requests static_hits dynamic_hits peer_misses origin_misses errors uploaded_bytes
    downloaded_bytes client_bytes hit_bytes origin_bytes responses response_microseconds
    origin_requests origin_failures statuses_2xx statuses_3xx statuses_4xx statuses_5xx""".split()
SUMS = ", ".join(f"sum({name})" for name in COUNTERS)

# For SQL that has written an earlier time into `bucket`.
RECOUNT_SURROGATES = f"""
    DELETE FROM surrogate_bucket;
    INSERT INTO surrogate_bucket (grain, start, surrogate, {", ".join(COUNTERS)})
    SELECT grain, start, surrogate, {SUMS} FROM bucket GROUP BY 1, 2, 3;
    WITH bundles (of_grain, number, width) AS (VALUES (1, 11, 900000000), (2, 12, 43200000000))
    INSERT INTO surrogate_bucket (grain, start, surrogate, {", ".join(COUNTERS)})
    SELECT number, start - start % width, surrogate, {SUMS}
    FROM bundles JOIN surrogate_bucket ON grain = of_grain GROUP BY 1, 2, 3;"""

NO_JOBS = "DROP TABLE catalogue_job; DROP TABLE list_part; PRAGMA user_version = 10;"

NO_SURROGATE_BUCKETS = NO_JOBS + "DROP TABLE surrogate_bucket; PRAGMA user_version = 9;"

NO_STATUSES = NO_SURROGATE_BUCKETS + "".join(
    f"ALTER TABLE {table} DROP statuses_{digit}xx;"
    for table in ("account", "bucket") for digit in "2345") + "PRAGMA user_version = 8;"

NO_TENANTS = NO_STATUSES + """
    DROP TABLE token_site; DROP TABLE approval; DROP TABLE former_site;
    ALTER TABLE token DROP is_tenant; ALTER TABLE token DROP allow_hosts;
    ALTER TABLE token DROP allow_origins; ALTER TABLE site_version DROP is_former;
    ALTER TABLE pin DROP by_tenant;
    PRAGMA user_version = 7;"""

NO_ACME = NO_TENANTS + "DROP TABLE acme_site; PRAGMA user_version = 6;"

NO_VERSIONS = NO_ACME + """
    DROP TABLE site_version; DROP INDEX site_by_strong_since;
    PRAGMA user_version = 5;"""

NO_FOOTPRINTS = NO_VERSIONS + """
    DROP TRIGGER object_added; DROP TRIGGER object_deleted; DROP TRIGGER object_changed;
    DROP TRIGGER demand_added; DROP TRIGGER demand_deleted;
    DROP TABLE observed; DROP INDEX long_object_by_worth;
    ALTER TABLE object DROP head_size; ALTER TABLE object DROP lifetime;
    ALTER TABLE object DROP footprint; ALTER TABLE placement DROP footprint;
    ALTER TABLE pin DROP head_size; ALTER TABLE prefetch_object DROP head_size;
    PRAGMA user_version = 4;"""

NARROW_ACCOUNTS = NO_FOOTPRINTS + """
    DROP TABLE account; DROP TABLE bucket;
    CREATE TABLE account (surrogate TEXT, boot TEXT, site TEXT, counter TEXT,
        total INTEGER NOT NULL, PRIMARY KEY (surrogate, boot, site, counter)) STRICT, WITHOUT ROWID;
    CREATE TABLE bucket (width INTEGER, start INTEGER, surrogate TEXT, site TEXT, counter TEXT,
        amount INTEGER NOT NULL, PRIMARY KEY (width, start, surrogate, site, counter))
        STRICT, WITHOUT ROWID;
    PRAGMA user_version = 3;"""


def write_narrow_accounts(controller, accounts=(), buckets=()):
    """Format 3, with a row for each counter."""
    with closing(sqlite3.connect(controller.state_dir / "controller.db")) as database, database:
        database.executescript(NARROW_ACCOUNTS)
        database.executemany("INSERT INTO account VALUES (?, ?, ?, ?, ?)", accounts)
        database.executemany("INSERT INTO bucket VALUES (?, ?, ?, ?, ?, ?)", buckets)
