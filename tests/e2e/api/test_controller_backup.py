"""Backups of a running controller, and restoring them."""

import sqlite3
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from harness.credentials import make_identity
from harness.earlier import write_narrow_accounts
from harness.fake_fleet import SITE, FakeFleet
from harness.process import run

FIRST_TABLES = set("""value site host object demand surrogate rtt boot account bucket placement
    replica pin prefetch prefetch_object prefetch_part prefetch_failure""".split())


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        fakes.start()
        yield fakes


def query(path, sql):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(sql).fetchall()


def back_up(controller, path, *flags):
    result = controller.ctl("backup", path, *flags)
    assert result.returncode == 0, result.stderr
    return path


def restore(folder, path):
    return run("surrogate-controller", "--state-dir", folder, "--restore", path)


def token_names(controller):
    return [row["name"].split("-")[0] for row in controller.get("/tokens")["tokens"]]


def test_a_backup_alone_brings_back_the_authority_the_tokens_and_the_members(fleet, tmp_path):
    controller = fleet.controller
    paris, london = fleet.join("paris"), fleet.join("london")
    controller.delete("/surrogates/london")
    reader = controller.make_token("reader", "read")
    before = controller.ca_file.read_text(), paris.state()
    path = back_up(controller, tmp_path / "backup", "--controller",
                   f"https://127.0.0.1:{controller.port}")
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    controller.put("/sites/later", {**SITE, "hosts": ["later.test"]})
    controller.daemon.stop()
    marked = "SELECT value FROM value WHERE name = 'restored'"
    assert (query(path, marked), controller.query(marked)) == ([("1",)], [])

    controller.lose_state()
    controller.restore(path)
    assert {stat.S_IMODE(file.stat().st_mode) for file in controller.state_dir.iterdir()} == {0o600}
    for _ in range(2):
        controller.daemon.start()
        assert controller.ca_file.read_text() == before[0]
        assert [paris.state()[key] for key in ("sites", "roster")] == [
            before[1][key] for key in ("sites", "roster")]
        assert london.request("POST", "/state").status == 410
        assert controller.request("GET", "/api/v1/sites", token=reader).status == 200
        assert token_names(controller) == ["admin.token", "admin.token.restored", "join.token",
                                           "join.token.restored", "reader"]
        assert controller.ctl("sites").returncode == 0
        controller.daemon.stop()
    controller.daemon.start()
    assert controller.join("oslo", make_identity()).status == 200
    controller.delete(f"/tokens/{controller.get('/tokens')['tokens'][1]['name']}")
    controller.refusal(401, "GET", "/sites")
    assert controller.ctl("sites").returncode == 0


def test_token_files_that_survived_keep_their_names(fleet, tmp_path):
    controller = fleet.controller
    path = back_up(controller, tmp_path / "backup")
    controller.daemon.stop()
    before = controller.stored_bytes()
    result = controller.run_once("--restore", path)
    assert result.returncode == 1
    assert ("has a fleet already" if controller.database else "move it away") in result.stderr
    assert controller.stored_bytes() == before
    controller.lose_database()
    controller.restore(path)
    controller.daemon.start()
    assert token_names(controller) == ["admin.token", "join.token"]


def test_a_file_that_is_not_a_whole_backup_is_not_installed(fleet, tmp_path):
    whole = back_up(fleet.controller, tmp_path / "backup").read_bytes()
    for contents in (b"", b"not a database" * 100, whole[:len(whole) // 2],
                     whole[:8192] + b"\xa5" * 8192 + whole[16384:]):
        (tmp_path / "bad").write_bytes(contents)
        result = restore(tmp_path / "state", tmp_path / "bad")
        assert result.returncode == 1 and "nothing was restored" in result.stderr
        assert list((tmp_path / "state").iterdir()) == []


def test_backups_are_consistent_while_changes_go_on(fleet, tmp_path):
    controller = fleet.controller
    paris = fleet.join("paris")
    with ThreadPoolExecutor(2) as pool:
        copies = [pool.submit(back_up, controller, tmp_path / f"copy-{number}")
                  for number in range(6)]
        size = 0
        while not all(copy.done() for copy in copies):
            size += 1
            fleet.list_objects({f"/{number}": 1 for number in range(2000)}, size=size)
            paris.report()
    for copy in copies:
        assert query(copy.result(), "PRAGMA integrity_check") == [("ok",)]
        assert query(copy.result(), "SELECT count(*), count(DISTINCT size) FROM object") in (
            [(0, 0)], [(2000, 1)])
    assert not list(controller.state_dir.glob("backup*"))


def test_a_download_that_fails_leaves_the_earlier_backup(fleet, origin, tmp_path):
    controller = fleet.controller
    folder = tmp_path / "backups"
    folder.mkdir()
    path = back_up(controller, folder / "backup")
    whole = path.read_bytes()
    (tmp_path / "read.token").write_text(controller.make_token("reader", "read"))

    def cut(request):
        request.head({"Content-Type": "application/vnd.sqlite3", "Content-Length": len(whole)})
        request.write(whole[:5000])
        request.hang_up()

    for script, flags, words in [
        (cut, ["--controller", origin.url], "was cut short"),
        (lambda request: request.reply(b"{}"), ["--controller", origin.url], "not as a controller"),
        (cut, ["--token-file", tmp_path / "read.token"], "role read"),
    ]:
        origin.script("/api/v1/backup")(script)
        result = controller.ctl("backup", path, *flags)
        assert result.returncode == 1 and words in result.stderr
        assert list(folder.iterdir()) == [path] and path.read_bytes() == whole
    assert controller.ctl("backup", folder).returncode == 2


@pytest.mark.sqlite
def test_a_database_from_before_enrolments_keeps_its_surrogates_and_lets_them_join(fleet):
    controller = fleet.controller
    fleet.join("paris").shut_down()
    controller.daemon.stop()
    write_narrow_accounts(controller)
    with closing(sqlite3.connect(controller.state_dir / "controller.db")) as database:
        tables = {name for name, in database.execute(
            "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'")}
        database.executescript("".join(f"DROP TABLE {name};" for name in tables - FIRST_TABLES) +
                               "ALTER TABLE site DROP COLUMN strong_since;"
                               "DELETE FROM value; PRAGMA user_version = 1")
    controller.daemon.start()
    assert controller.get("/surrogates/paris")["key_id"] is None
    london = fleet.join("london")
    assert [entry["name"] for entry in london.state()["roster"]] == ["london"]
    paris = fleet.join("paris", identity=make_identity())
    assert london.state()["roster"][1]["key_id"] == paris.identity.key_id
