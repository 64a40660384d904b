"""The controller on PostgreSQL: its schema, what it refuses, and moving a fleet there and back."""

import json
import os
import random
import re
import sqlite3
import string
import subprocess
import tarfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import quote

import pytest

from harness import postgres
from harness.controller import SQLITE, Controller
from harness.fake_fleet import SITE, FakeFleet
from harness.fleet import Fleet, assert_cooperate, pair
from harness.process import BIN, PATIENCE, ROOT, Daemon, free_port, run

# What has no like in SQLite, and so is in no backup.
ELECTION_TABLES = {"leader", "live_epoch", "candidate"}
OWN_TABLES = {"surrogate_format", "observed_share", *ELECTION_TABLES}
KINDS = {"text": "TEXT", "bigint": "INTEGER", "boolean": "INTEGER", "double precision": "REAL"}


@pytest.fixture
def server():
    return postgres.shared_server()


@pytest.fixture
def url(server):
    return server.create_database()


def attempt(folder, url, *flags):
    """A start that must fail. Returns the message."""
    done = run("surrogate-controller", "--state-dir", folder, "--listen",
               f"127.0.0.1:{free_port()}", *(["--database", url] if url else []), *flags)
    assert done.returncode in (1, 2), done.stderr
    return done.stderr


def back_up(controller, path):
    done = controller.ctl("backup", path)
    assert done.returncode == 0, done.stderr
    return path


def install(folder, url, backup):
    done = run("surrogate-controller", "--state-dir", folder, "--database", url,
               "--restore", backup)
    assert done.returncode == 0, done.stderr


def assert_same_rows(path, url, but=()):
    """Returns the names of the tables that have any."""
    with closing(sqlite3.connect(path)) as database:
        names = [name for name, in database.execute(
            "SELECT name FROM sqlite_schema WHERE type = 'table'") if name not in but]
        rows = {name: set(database.execute(f"SELECT * FROM {name}")) for name in names}
    stored = json.loads(postgres.execute(url, "SELECT json_build_array(" + ", ".join(
        f"(SELECT json_agg(t) FROM {name.replace('sqlite_sequence', 'last_id')} AS t)"
        for name in names) + ")"))
    for name, its_rows in zip(names, stored):
        assert {tuple(row.values()) for row in its_rows or ()} == rows[name], name
    return {name for name in names if rows[name]}


@pytest.mark.parametrize("program", ["test_tables", "test_transactions"])
def test_the_unit_tests_of_the_database_pass_on_it(url, program):
    done = subprocess.run([BIN.parent / "tests/unit/controller/db" / program], text=True,
                          capture_output=True, env={**os.environ, "SCRATCH_POSTGRES": url},
                          timeout=4 * PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr


def test_both_engines_have_the_same_schema(processes, url):
    lite, other = Controller(processes, database=SQLITE), Controller(processes, database=url)
    tables = "FROM sqlite_schema AS t, {} WHERE t.type = 'table' AND t.name NOT LIKE 'sqlite%'"
    columns = other.query("""
        SELECT table_name, ordinal_position - 1, column_name, data_type, is_nullable = 'NO',
            collation_name FROM information_schema.columns WHERE table_schema = 'public'""")
    columns = [row for row in columns if row[0] not in {*OWN_TABLES, "last_id"}]
    assert {(table, place, name, KINDS[kind], required or table == "observed")
            for table, place, name, kind, required, _ in columns} == set(lite.query(
                'SELECT t.name, cid, c.name, c.type, "notnull" OR pk '
                + tables.format("pragma_table_info(t.name) AS c")))
    assert {collation for *_, kind, _, collation in columns if kind == "text"} == {"C"}
    assert set(other.query("""
        SELECT CAST(conrelid AS regclass), CAST(confrelid AS regclass), confdeltype = 'c'
        FROM pg_constraint WHERE contype = 'f'""")) == set(lite.query(
            """SELECT t.name, "table", on_delete = 'CASCADE' """
            + tables.format("pragma_foreign_key_list(t.name)")))
    assert set(lite.query("SELECT name FROM sqlite_schema WHERE type IN ('index', 'trigger')"
                          " AND sql IS NOT NULL")) <= set(other.query(
                              "SELECT relname FROM pg_class UNION SELECT tgname FROM pg_trigger"))
    assert not other.query("SELECT 1 FROM pg_sequence")


def test_starts_at_the_same_time_make_the_schema_once(processes, url, tmp_path):
    daemons = [Daemon("surrogate-controller", [
        "--state-dir", tmp_path / str(number), "--listen", f"127.0.0.1:{free_port()}",
        "--database", url], tmp_path / f"{number}.log") for number in range(4)]
    processes.daemons += daemons
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(Daemon.start, daemons))
    assert not [daemon.log for daemon in daemons if "already exists" in daemon.log]
    assert len(postgres.query(url, "SELECT * FROM surrogate_format")) == 1


def test_opening_a_current_database_writes_only_for_the_election(processes, url):
    def stored():
        flags = [f"--exclude-table-data={table}" for table in ELECTION_TABLES]
        return postgres.dump(url, *flags), controller.query("SELECT xmin FROM surrogate_format")

    controller = Controller(processes, database=url)
    controller.daemon.stop()
    before = stored()
    assert "no key is lost" in controller.run_once("--recover-ca").stderr
    assert stored() == before


@pytest.mark.parametrize("sql, message", [
    ("CREATE TABLE invoice (id int)", "it is not a controller's, since it has the table"),
    ("CREATE TABLE surrogate_format AS SELECT 999 AS steps", "newer release (format 999"),
])
def test_a_database_that_is_not_ours_is_refused_and_left_alone(url, tmp_path, sql, message):
    postgres.execute(url, sql)
    before = postgres.dump(url)
    assert message in attempt(tmp_path / "state", url)
    assert postgres.dump(url) == before and not list((tmp_path / "state").iterdir())


def test_another_encoding_is_refused(server, tmp_path):
    server.execute(f"CREATE DATABASE fleet_latin OWNER {postgres.ROLE} ENCODING 'LATIN1'"
                   " TEMPLATE template0")
    assert "ENCODING 'UTF8'" in attempt(tmp_path, server.url("fleet_latin"))


def test_a_schema_of_its_own_can_lie_beside_other_tables(processes, url):
    postgres.execute(url, "CREATE TABLE site (id int); CREATE SCHEMA cdn")
    controller = Controller(processes, database=url + "?options=-csearch_path%3Dcdn")
    controller.put("/sites/shop", SITE)
    assert postgres.query(url, "SELECT name FROM cdn.site") == [("shop",)]


def test_a_refusal_is_told_from_an_outage_and_neither_shows_the_password(server, url, tmp_path):
    for wrong, words in [
        (url.replace(server.password, "open-sesame"), "cannot use the PostgreSQL database fleet"),
        (server.url("missing"), "cannot use the PostgreSQL database missing on 127.0.0.1"),
        (url + "?sslmode=require", "cannot use"),
        *((url.replace(server.password, password), "--database: is not a URI") for password in
          ("open@sesame", "open/sesame", "sesame/open", "open%sesame", "sesame/o?pen")),
        (url + "?sesame", "--database: is not a URI"),
        ("host=127.0.0.1 password=sesame", "must start with postgresql://"),
    ]:
        message = attempt(tmp_path, wrong)
        assert words in message and "sesame" not in message and server.password not in message
    message = attempt(tmp_path, url.replace(f":{server.port}", f":{free_port()}"), "--recover-ca")
    assert "cannot reach" in message and server.password not in message


def test_a_fleet_is_not_silently_left_behind(processes, server, url, tmp_path):
    controller = Controller(processes, database=SQLITE)
    backup = back_up(controller, tmp_path / "backup")
    controller.daemon.stop()
    assert "--restore FILE --database URL" in attempt(controller.state_dir, url)
    assert not postgres.query(url, "SELECT 1 FROM pg_tables WHERE schemaname = 'public'")
    install(controller.state_dir, url, backup)
    assert "give --database" in attempt(controller.state_dir, None)
    assert "check --database" in attempt(controller.state_dir, server.create_database())


def test_a_restore_that_fails_midway_leaves_the_database_empty(processes, url, tmp_path):
    backup = back_up(Controller(processes, database=SQLITE), tmp_path / "backup")
    with closing(sqlite3.connect(backup)) as database, database:
        database.execute("INSERT INTO token_site VALUES ('nobody', 'nothing')")
    assert "cannot restore into" in attempt(tmp_path / "state", url, "--restore", backup)
    assert not postgres.query(url, "SELECT 1 FROM pg_tables WHERE schemaname = 'public'")
    assert not list((tmp_path / "state").iterdir())


@pytest.mark.slow
def test_a_fleet_moves_to_postgres_and_back_without_joining_again(processes, origin, url, tmp_path):
    with Fleet(processes, origin, database=SQLITE) as fleet:
        controller = fleet.controller
        london, paris = pair(fleet)
        arguments = controller.daemon.arguments
        purges = [fleet.purge(prefix="/")]
        for number, flags in enumerate([["--database", url], []]):
            joined = controller.query("SELECT name, key_id, joined FROM enrolment ORDER BY name")
            backup = back_up(controller, tmp_path / f"backup-{number}")
            controller.daemon.stop()
            if not flags:
                controller.lose_database()
            controller.database, controller.database_flags = flags and url, flags
            controller.restore(backup)
            controller.daemon.arguments = arguments + flags
            controller.daemon.start()
            fleet.configure(default_ttl=f"{number + 7}s")
            purges.append(fleet.purge(prefix="/"))
            fleet.await_pending(purges[-1])
            assert_cooperate(london, paris, origin, f"/{number}")
            assert controller.query(
                "SELECT name, key_id, joined FROM enrolment ORDER BY name") == joined
        assert purges == sorted(set(purges))


@pytest.mark.parametrize("archive", sorted((ROOT / "tests/e2e/released").glob("*.tar.xz")),
                         ids=lambda path: path.name)
def test_the_rows_of_a_release_are_installed_unchanged(server, url, tmp_path, archive):
    with tarfile.open(archive) as packed:
        packed.extraction_filter = lambda member, _: member
        packed.extractall(tmp_path)
    released, migrated = tmp_path / "controller/controller.db", tmp_path / "lite/controller.db"
    done = run("surrogate-controller", "--state-dir", migrated.parent, "--restore", released)
    assert done.returncode == 0, done.stderr
    install(tmp_path / "one", url, migrated)
    assert assert_same_rows(migrated, url) >= {"object", "replica", "bucket", "sqlite_sequence"}
    # Migrations draw stamps and names by chance.
    direct = server.create_database()
    install(tmp_path / "other", direct, released)
    assert_same_rows(migrated, direct, but=["token", "site_version", "former_site"])


def test_a_backup_from_postgres_has_its_rows_unchanged(processes, url, tmp_path):
    with FakeFleet(processes) as fakes:
        controller = fakes.start(database=url)
        [paris] = fakes.join_measured("paris")
        fakes.list_objects({f"/{number}": number / 7 for number in range(2100)}, size=1)
        paris.observe({"/1": 3, "/seen": 1})
        paris.account(requests=2 ** 53 - 1)
        fakes.place(algorithm="popularity")
        paris.shut_down()
        backup = back_up(controller, tmp_path / "backup")
    assert assert_same_rows(backup, url, but=["token", "value", "audit"]) >= {
        "object", "demand", "observed", "replica", "bucket", "purge", "sqlite_sequence"}


def test_paths_beyond_the_size_of_an_index_key_sort_by_their_bytes(processes, url):
    dice = random.Random(1)
    stem = "/" + "".join(dice.choices(string.ascii_letters, k=4000))
    paths = sorted(["/B", "/a", "/_", "/a\\b", stem[:500], stem[:501],
                    *(stem + end for end in ("", "B", "a", "_", "\\", "aa", "Z"))])

    def pages(route, key):
        found, page = [], {"next": ""}
        while page.get("next") is not None:
            page = controller.get(f"{route}?limit=2&after={quote(page['next'])}")
            found += [item["path"] for item in page[key]]
        return found

    with FakeFleet(processes) as fakes:
        controller = fakes.start(database=url)
        [paris] = fakes.join_measured("paris", static_capacity=10 ** 9)
        fakes.list_objects(dict.fromkeys(reversed(paths), 1))
        paris.observe(dict.fromkeys(paths, 1))
        assert pages("/sites/shop/objects", "objects") == paths
        fakes.place(algorithm="popularity")
        assert pages("/placements/current/objects", "objects") == paths
        controller.post("/sites/shop/pins", {"objects": [{"path": path, "size": 1000}
                                                         for path in paths]})
        assert pages("/sites/shop/pins", "pins") == paths


def test_text_that_is_not_utf8_fails_no_transaction(processes, url):
    controller = Controller(processes, database=url)
    controller.put("/sites/shop", SITE)
    for route in ("/sites", "/sites/shop/objects", "/purges", "/audit", "/tokens"):
        for text in ("%FF", "%C3", "%ED%A0%80", "%00", "%5Cu0000"):
            reply = controller.request("GET", f"/api/v1{route}?search={text}",
                                       token=controller.admin_token)
            assert reply.status in (200, 400), (route, text, reply.body)
    for name in ("%FF", "%00"):
        reply = controller.request("DELETE", f"/api/v1/sites/{name}", token=controller.admin_token)
        assert reply.status in (400, 404), reply.body
    metrics = controller.request("GET", "/metrics").body.decode()
    assert re.search(r"_write_failures\w* 0\n", metrics)
    assert re.search(r"_database_bytes [1-9]\d{5}", metrics)
