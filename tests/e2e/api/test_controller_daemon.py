"""The controller as a process: its settings, signals, folder and database."""

import resource
import signal
import sqlite3
import stat
from contextlib import closing

import pytest

from harness.controller import Controller
from harness.fake_fleet import SITE
from harness.process import ROOT, run, wait_until


def start_again(controller):
    return run("surrogate-controller", *controller.daemon.arguments)


def test_the_first_start_makes_private_tokens_that_later_starts_keep(processes):
    controller = Controller(processes)
    files = ["on-postgresql"] if controller.database else ["controller.db", "controller.db-wal"]
    for name in ("admin.token", "join.token", *files):
        assert stat.S_IMODE((controller.state_dir / name).stat().st_mode) == 0o600
    controller.daemon.restart()
    assert controller.admin_token_file.read_text().strip() == controller.admin_token
    assert controller.join_token_file.read_text().strip() == controller.join_token
    assert controller.admin_token not in controller.daemon.log
    assert controller.join_token not in controller.daemon.log


def test_a_deleted_token_is_replaced_and_stops_working(processes):
    controller = Controller(processes)
    controller.admin_token_file.unlink()
    controller.daemon.restart()
    controller.refusal(401, "GET", "/sites")
    assert controller.ctl("sites").returncode == 0


def test_one_token_cannot_serve_both_roles(processes):
    controller = Controller(processes)
    controller.daemon.stop()
    controller.join_token_file.write_text(controller.admin_token)
    result = start_again(controller)
    assert result.returncode == 1 and "are the same" in result.stderr


def test_sighup_is_survived_and_sigint_stops_it(processes):
    controller = Controller(processes)
    controller.daemon.reload()
    assert controller.request("GET", "/healthz").json == {"status": "ok"}
    controller.daemon.process.send_signal(signal.SIGINT)
    wait_until(lambda: controller.daemon.process.poll() is not None)
    assert controller.daemon.process.returncode == 0


@pytest.mark.parametrize("flags, named", [
    (["--algorithm", "best"], "il2p"),
    (["--placement-interval", "often"], "--placement-interval"),
    (["--tls-name", "a,b"], "--tls-name"),
    (["--certificate-lifetime", "1s"], "--certificate-lifetime"),
    (["--origin-ca", "/no/such/file"], "--origin-ca"),
])
def test_a_bad_setting_is_named(tmp_path, flags, named):
    result = run("surrogate-controller", "--check", "--state-dir", tmp_path, *flags)
    assert result.returncode == 2 and named in result.stderr


def test_the_state_folder_is_required_and_may_come_from_a_variable(tmp_path):
    assert "--state-dir" in run("surrogate-controller", "--check").stderr
    result = run("surrogate-controller", "--check", "--listen", "0.0.0.0:7480",
                 env={"SURROGATE_CONTROLLER_STATE_DIR": str(tmp_path)})
    assert result.returncode == 0


def test_the_sample_settings_are_valid():
    result = run("surrogate-controller", "--config", ROOT / "conf/surrogate-controller.conf",
                 "--check")
    assert result.returncode == 0, result.stderr


def test_a_folder_or_a_port_in_use_is_refused(processes, tmp_path):
    controller = Controller(processes)
    result = start_again(controller)
    assert result.returncode == 1 and "in use by another process" in result.stderr
    result = run("surrogate-controller", "--listen", f"127.0.0.1:{controller.port}",
                 "--state-dir", tmp_path / "other")
    assert result.returncode == 1
    assert f"cannot listen on 127.0.0.1:{controller.port}" in result.stderr


def execute(path, sql):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(sql)


def overwrite_the_middle(path):
    whole = path.read_bytes()
    path.write_bytes(whole[:8192] + b"\xa5" * 8192 + whole[16384:])


@pytest.mark.parametrize("harm, message", [
    (lambda path: path.write_bytes(b""), "is damaged"),
    (lambda path: path.write_bytes(b"not a database" * 100), "is damaged"),
    (lambda path: path.write_bytes(path.read_bytes()[:20000]), "is damaged"),
    (overwrite_the_middle, "is damaged"),
    (lambda path: execute(path, "PRAGMA user_version = 999"), "newer release"),
    (lambda path: execute(path, "PRAGMA application_id = 7"), "not a controller's database"),
], ids=["empty", "text", "shortened", "overwritten", "newer", "foreign"])
@pytest.mark.sqlite
def test_a_database_that_cannot_be_used_is_refused_and_left_alone(processes, harm, message):
    controller = Controller(processes)
    controller.put("/sites/shop", SITE)
    controller.daemon.stop()
    path = controller.state_dir / "controller.db"
    harm(path)
    before = path.read_bytes()
    result = start_again(controller)
    assert result.returncode == 1 and message in result.stderr and str(path) in result.stderr
    assert path.read_bytes() == before


@pytest.mark.sqlite
def test_a_log_without_its_database_is_not_thrown_away(processes):
    controller = Controller(processes)
    controller.put("/sites/shop", SITE)
    controller.daemon.kill()
    path = controller.state_dir / "controller.db"
    moved = path.rename(controller.state_dir / "elsewhere")
    assert "is missing" in start_again(controller).stderr
    moved.rename(path)
    controller.daemon.start()
    assert controller.get("/sites/shop")["hosts"] == SITE["hosts"]


@pytest.mark.sqlite
def test_a_full_disk_fails_the_change_and_loses_nothing(processes):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500000, 500000))

    controller = Controller(processes, before_exec=limit_files)
    controller.put("/sites/shop", SITE)
    controller.put("/sites/shop/objects", {"objects": [{"path": "/kept", "size": 1}]})
    many = [{"path": f"/{number}/" + "x" * 200, "size": 1} for number in range(3000)]
    assert "database" in controller.refusal(500, "PUT", "/sites/shop/objects", {"objects": many})
    controller.post("/sites/shop/objects", {"objects": [{"path": "/later", "size": 1}]})
    objects = controller.get("/sites/shop/objects")["objects"]
    assert [item["path"] for item in objects] == ["/kept", "/later"]
