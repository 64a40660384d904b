"""What can be wrong in a fleet: the status names it, and stops naming it once it is mended."""

import shutil

import pytest

from harness.bad_disk import BadDisk
from harness.certificates import make_certificate, trusting
from harness.client import Client
from harness.clock import faked_clock
from harness.credentials import make_identity
from harness.fake_fleet import SITE, FakeFleet
from harness.fleet import Fleet, pair
from harness.isolated import SmallDisk, run_isolated
from harness.origin import Origin, content
from harness.process import Processes, free_port, wait_until
from harness.prometheus import promtool
from harness.status import await_no_problem, await_problem, problems
from test_metrics import ask_admin, health, read


@pytest.fixture
def fakes(processes):
    with FakeFleet(processes) as fleet:
        fleet.start()
        yield fleet


def alter(controller, table, column, value):
    """Changes the database as only another release of the controller could."""
    controller.daemon.stop()
    [before] = controller.query(f"SELECT {column} FROM {table}")
    controller.execute(f"UPDATE {table} SET {column} = {value}")
    assert controller.query(f"SELECT {column} FROM {table}") != [before]
    controller.daemon.start()


def test_a_copy_of_a_surrogate_serves_nothing_until_it_has_the_name(fleet, origin, processes):
    paris = fleet.add("paris")
    fleet.settle()
    origin.serve("/a", b"old")
    paris.get("/a")
    paris.await_metric("dynamic_objects", 1)
    paris.daemon.stop()
    shutil.copytree(paris.cache_dir, processes.folder / "cache-copy")
    paris.daemon.start()
    wait_until(lambda: fleet.rows()["paris"]["state"] == "up")
    copy = fleet.add("paris", folder="copy")
    assert f"127.0.0.1:{copy.relay.port}" in await_problem(fleet.controller, "are named paris")
    wait_until(lambda: health(copy) == (200, 503))
    assert b"has the name" in ask_admin(copy, "/readyz").body
    origin.serve("/a", b"new")
    fleet.purge_all_through(paths=["/a"])
    assert (copy.get("/a").status, paris.get("/a").body, health(paris)) == (503, b"new", (200, 200))

    paris.daemon.stop()
    assert wait_until(lambda: (reply := copy.get("/a")).status == 200 and reply).body == b"new"
    assert health(copy) == (200, 200)
    await_no_problem(fleet.controller)


def test_a_second_surrogate_that_asks_to_join_under_a_name_in_use(fakes):
    fakes.join("paris")
    assert fakes.controller.join("paris", make_identity()).status == 409
    await_problem(fakes.controller, "are named paris")
    await_no_problem(fakes.controller)


def test_peers_that_cannot_reach_one_that_runs(fleet):
    london, paris, tokyo = (fleet.add(name) for name in ("london", "paris", "tokyo"))
    fleet.settle()
    tokyo.relay.target_port = free_port()
    tokyo.daemon.restart()
    await_problem(fleet.controller, "london and 1 more cannot reach peer tokyo at 127.0.0.1:")
    tokyo.daemon.stop()
    assert ["tokyo is down" in problem for problem in problems(fleet.controller)] == [True]
    tokyo.relay.target_port = tokyo.peer_port
    tokyo.daemon.start()
    await_no_problem(fleet.controller)


def test_an_origin_that_a_surrogate_cannot_reach_though_no_client_has_come(fleet):
    fleet.add("paris")
    fleet.configure(origins=[f"http://127.0.0.1:{free_port()}"])
    await_problem(fleet.controller, "paris cannot reach the origin of site shop")
    fleet.configure()
    await_no_problem(fleet.controller)


def test_a_disk_with_less_room_than_the_capacity(fleet):
    paris = fleet.add("paris", "--capacity", 2 * shutil.disk_usage(fleet.processes.folder).total)
    assert "--capacity" in await_problem(fleet.controller, "paris has room on its disk for only")
    paris.daemon.arguments += ["--capacity", "8M"]
    paris.daemon.restart()
    await_no_problem(fleet.controller)


@pytest.mark.slow
def test_a_disk_that_fails(fleet, origin, tmp_path):
    disk = BadDisk(tmp_path)
    paris = fleet.add("paris", "--memory", "1M", env=disk.env)
    fleet.settle()
    paths = [f"/{number}" for number in range(24)]
    for path in paths:
        origin.serve(path, content(50_000))
    for path in paths[:12]:
        paris.get(path)
    paris.await_metric("dynamic_objects", 12)
    paris.daemon.restart()
    for kind, some, words in [("reads", paths[:12], "cannot read stored objects"),
                              ("writes", paths[12:], "cannot write objects")]:
        disk.fail(kind)
        for path in some:
            assert paris.get(path).status == 200
        await_problem(fleet.controller, f"paris {words}")
    wait_until(lambda: fleet.purge(paths=["/a"]) and "paris cannot save its own records" in "".join(
        problems(fleet.controller)), "one of the failures to fall on the file of purges")
    disk.heal()
    await_no_problem(fleet.controller)
    assert paris.metric("incidents_total") > 0


def test_an_access_log_that_loses_lines(fleet):
    paris = fleet.add("paris", "--access-log", "/dev/full")
    fleet.settle()
    paris.get("/a")
    await_problem(fleet.controller, "paris loses lines of its access log")


def test_a_site_that_a_surrogate_does_not_understand(fleet):
    fleet.add("paris")
    fleet.settle()
    alter(fleet.controller, "site", "definition", """'{"novelty":1,' || substr(definition, 2)""")
    assert "novelty" in await_problem(fleet.controller, "paris has not applied the current sites")
    alter(fleet.controller, "site", "definition", """replace(definition, '"novelty":1,', '')""")
    await_no_problem(fleet.controller)


def test_a_certificate_that_a_surrogate_cannot_read(fleet, tmp_path):
    paris = fleet.add("paris")
    made = make_certificate(tmp_path / "shop")
    fleet.controller.put_certificate("shop", made)
    wait_until(lambda: paris.saved("fleet.json").get("certificates"), "paris to have it")
    alter(fleet.controller, "certificate", "key", "'of a kind unknown'")
    await_problem(fleet.controller, "paris cannot use a certificate: that of site shop")
    fleet.controller.put_certificate("shop", made)
    await_no_problem(fleet.controller)


def test_a_certificate_that_a_surrogates_openssl_refuses(fleet, tmp_path):
    strict, port = tmp_path / "openssl.cnf", free_port()
    strict.write_text("openssl_conf = a\n[a]\nssl_conf = b\n[b]\nsystem_default = c\n"
                      "[c]\nCipherString = DEFAULT:@SECLEVEL=3\n")
    fleet.controller.put_certificate("shop", make_certificate(tmp_path / "weak", kind="rsa"))
    fleet.add("paris", "--listen-tls", f"127.0.0.1:{port}",
              *make_certificate(tmp_path / "own").flags, env={"OPENSSL_CONF": str(strict)})
    fleet.settle()
    with Client(port, tls=trusting()):
        await_problem(fleet.controller, "paris cannot show a site's certificate")


@pytest.mark.parametrize("days, words", [
    (-2, "certificate of site shop is not valid before"), (-400, "authority is valid only from"),
    (29.5 * 365, "authority is valid only until")])
def test_certificates_outside_their_time(fakes, tmp_path, days, words):
    fakes.controller.put_certificate("shop", make_certificate(tmp_path / "shop"))
    assert problems(fakes.controller) == []
    fakes.controller.daemon.env.update(faked_clock(f"{days:+.0f}d"))
    fakes.controller.daemon.restart()
    await_problem(fakes.controller, words)


def test_a_purge_that_waits_for_a_surrogate_which_never_reported(fakes):
    controller = fakes.controller
    assert controller.join("paris", make_identity()).status == 200
    controller.post("/purges", {"site": "shop", "prefix": "/"})
    await_problem(controller, "paris has joined but never reported")
    controller.delete("/surrogates/paris")
    assert problems(controller) == []


@pytest.mark.parametrize("failures, words", [
    ({"errors": 20}, "paris has answered 20 of 100 requests"),
    ({"origin_failures": 20}, "paris has failed 20 of 100 requests to origins")])
def test_one_surrogates_failures_show_beside_the_others_successes(fakes, failures, words):
    paris, london = fakes.join("paris"), fakes.join("london")
    london.account(requests=9000, origin_requests=9000, errors=20, origin_failures=20)
    paris.account(requests=100, origin_requests=100, **failures)
    assert [words in problem for problem in problems(fakes.controller)] == [True]
    fakes.controller.daemon.env.update(faked_clock("+7m"))
    fakes.controller.daemon.restart()
    await_no_problem(fakes.controller)


def test_a_surrogates_own_words_are_bounded_and_become_metrics(fakes):
    controller, paris = fakes.controller, fakes.join("paris")
    paris.update(problems=[{"kind": "long", "text": "x" * 5000},
                           *[{"kind": 'new"\n', "text": "has news."}] * 99],
                 unreachable={"nobody": "?"})
    assert problems(controller) == ["Surrogate paris has news."] * 31
    promtool("check", "metrics", text=controller.request("GET", "/metrics").body.decode())
    assert read(controller).items() >= {
        "problems": 31, r'problem{kind="new\"\n",subject="paris"}': 1}.items()
    paris.update(problems=None)
    assert problems(controller) == [] and read(controller)["problems"] == 0


def restart_on_a_full_disk(folder):
    disk = SmallDisk(folder / "disk", "64m")
    with (Origin() as origin, Processes(folder) as processes,
          Fleet(processes, origin, state_dir=disk.path / "state") as fleet):
        controller = fleet.controller
        london, paris = pair(fleet)
        origin.serve("/a", b"a")
        for end in controller.daemon.kill, controller.daemon.stop:
            end()
            disk.fill()
            controller.daemon.start()
            assert controller.get("/sites/shop")["hosts"] == SITE["hosts"]
            assert controller.ctl("sites").returncode == 0 and controller.ca_file.read_text()
            await_problem(controller, "The controller's disk has only 0 B left")
        await_problem(controller, "The controller cannot write its database")
        controller.refusal(500, "PUT", "/sites/blog", {**SITE, "hosts": ["blog.test"]})
        paris.daemon.restart()
        paris.await_metric("controller_in_touch", 1)
        assert paris.get("/a").body == b"a"
        wait_until(lambda: controller.get("/status")["surrogates"]["up"] == 2)
        disk.free()
        fleet.purge_all_through(prefix="/")
        assert controller.ctl("backup", folder / "backup.db").returncode == 0
        await_no_problem(controller)
        controller.daemon.kill()
        controller.daemon.start()
        assert fleet.rows()["paris"]["requests"] == 1


@pytest.mark.slow
def test_the_controller_restarts_on_a_full_disk(tmp_path):
    run_isolated(restart_on_a_full_disk, tmp_path, "--mount")


def restart_a_surrogate_on_a_full_disk(folder):
    disk = SmallDisk(folder / "cache-paris", "32m")
    with Origin() as origin, Processes(folder) as processes, Fleet(processes, origin) as fleet:
        paris = fleet.add("paris", "--capacity", "8M")
        fleet.settle()
        origin.serve("/a", b"a")
        for end in paris.daemon.kill, paris.daemon.stop:
            end()
            disk.fill()
            paris.daemon.start()
            assert paris.get("/a").body == b"a"
            await_problem(fleet.controller, "Free some space")
        disk.free()
        fleet.purge_all_through(prefix="/")
        await_no_problem(fleet.controller)


@pytest.mark.slow
def test_a_surrogate_restarts_on_a_full_disk(tmp_path):
    run_isolated(restart_a_surrogate_on_a_full_disk, tmp_path, "--mount")
