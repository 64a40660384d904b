"""A fleet whose active controller, or whose database, is lost."""

import contextlib
import http.client
import json
import signal
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from harness.cluster import Cluster, await_active, epoch_of
from harness.controller import Controller
from harness.fake_fleet import SITE
from harness.origin import FRESH
from harness.postgres import Postgres, programs, shared_server
from harness.process import PATIENCE, free_port, run, wait_until
from harness.relay import Relays
from harness.replicated import Replicated


def cached(origin, *surrogates):
    origin.serve("/a", b"old", FRESH)
    assert all(one.get("/a").body == b"old" for one in surrogates)
    origin.serve("/a", b"new", FRESH)


def purge_with_ctl(cluster):
    done = cluster.ctl("purge", "shop", "/a", "--wait", "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["id"]


@pytest.fixture
def replicated(processes, origin):
    with Replicated() as database:
        with Cluster(processes, origin, [database.new_client(), database.new_client()]) as cluster:
            yield cluster, database


@pytest.mark.parametrize("fault", ["stop", "kill", "freeze"])
def test_surrogates_and_surrogatectl_find_the_successor(cluster, origin, fault):
    surrogates = [cluster.add("london"), cluster.add("paris")]
    cluster.settle()
    cached(origin, *surrogates)
    first = cluster.purge(paths=["/b"])
    getattr(cluster.controller.daemon, fault)()
    assert purge_with_ctl(cluster) == first + 1
    assert [one.get("/a").body for one in surrogates] == [b"new", b"new"]

    cluster.await_successor()
    cluster.configure(default_ttl="7s")
    cluster.add("rome")
    wait_until(lambda: [row["state"] for row in cluster.rows().values()] == ["up"] * 3)
    wait_until(lambda: cluster.controller.get("/status")["last_hour"]["requests"] == 4)


def test_a_surrogate_that_starts_catches_up_though_it_first_meets_a_standby(cluster, origin):
    paris = cluster.add("paris")
    cluster.settle()
    cached(origin, paris)
    paris.daemon.stop()
    cluster.purge(paths=["/a"])
    paris.link.relays[0].first_delay = 0.3
    paris.daemon.start()
    assert paris.get("/a").body == b"new"
    assert "stands by" not in paris.daemon.log


def test_a_controller_that_wakes_can_neither_change_nor_complete_anything(cluster, origin):
    """It is asked while it sleeps, so it meets the call before it has looked at its lease."""
    paris = cluster.add("paris")
    cluster.configure(consistency="strong")
    cluster.purge_all_through(paths=["/b"])
    sleeper = cluster.controller
    sleeper.daemon.freeze()
    successor = cluster.await_successor()
    cached(origin, paris)
    connection = http.client.HTTPConnection("127.0.0.1", sleeper.port, timeout=PATIENCE)
    connection.request("POST", "/api/v1/purges", json.dumps({"site": "shop", "paths": ["/a"]}),
                       {"Authorization": f"Bearer {sleeper.admin_token}"})
    sleeper.daemon.send(signal.SIGCONT)
    assert connection.getresponse().status == 503
    connection.close()
    wait_until(lambda: "standing by for" in sleeper.daemon.log)
    assert [purge["id"] for purge in successor.get("/purges")["purges"]] == [1]
    assert epoch_of(successor) and not epoch_of(sleeper)


def test_a_write_is_refused_by_the_database_itself_once_its_epoch_is_over(cluster):
    """Its renewals go on succeeding here, so only the check in the transaction can tell."""
    active = cluster.controller
    active.execute("CREATE OR REPLACE FUNCTION later(BIGINT) RETURNS BIGINT RETURN $1 + 1;"
                   "ALTER FUNCTION require_epoch RENAME TO real_check;"
                   "CREATE FUNCTION require_epoch(wanted BIGINT) RETURNS VOID LANGUAGE plpgsql AS"
                   " $$BEGIN IF current_setting('transaction_read_only') = 'off' THEN"
                   " PERFORM real_check(later(wanted)); END IF; END$$")

    def answer():
        with contextlib.suppress(ConnectionError):  # It may be changing its role.
            return active.request("PUT", "/api/v1/sites/blog", {**SITE, "hosts": ["blog.test"]},
                                  active.admin_token)

    assert wait_until(answer).status == 503
    assert active.query("SELECT name FROM site") == [("shop",)]


def test_a_controller_whose_transaction_was_fenced_does_not_sit_on_its_lease(cluster):
    """As when one of its connections has reached a former primary, and the election's has not."""
    epoch = epoch_of(cluster.controller)
    cluster.controller.execute(
        "ALTER FUNCTION require_epoch RENAME TO real_check;"
        "CREATE FUNCTION require_epoch(wanted BIGINT) RETURNS VOID LANGUAGE plpgsql AS"
        f" $$BEGIN PERFORM real_check(nullif(wanted, {epoch})); END$$")
    wait_until(lambda: max(map(epoch_of, cluster.controllers)) > epoch, "a new epoch")
    assert purge_with_ctl(cluster) == 1


def test_a_successor_ends_a_transaction_that_its_predecessor_left_open(cluster):
    """psql stands for a controller that froze in the middle of a write."""
    cluster.controller.daemon.kill()
    with subprocess.Popen([programs() / "psql", "-qAt", cluster.founder.database], text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as frozen:
        print("BEGIN; SELECT pg_advisory_xact_lock(1397901123); DELETE FROM site RETURNING name;",
              file=frozen.stdin, flush=True)
        assert [frozen.stdout.readline() for _ in range(2)] == ["\n", "shop\n"]
        successor = cluster.await_successor()
        frozen.communicate("COMMIT;", PATIENCE)
    assert successor.get("/sites/shop")["hosts"] == ["shop.test"]


@pytest.mark.slow
def test_a_successor_waits_out_the_leases_that_its_predecessor_granted(cluster, origin):
    london, paris = cluster.add("london"), cluster.add("paris")
    cluster.configure(consistency="strong")
    cluster.purge_all_through(paths=["/b"])
    cached(origin, london, paris)
    paris.link.sever()
    cluster.controller.daemon.stop()
    cluster.await_successor()
    cluster.purge_all_through(paths=["/a"])
    assert [one.get("/a").body for one in (london, paris)] == [b"new", b"new"]


@pytest.mark.slow
def test_it_also_waits_for_a_surrogate_that_its_predecessor_removed(cluster, origin):
    paris = cluster.add("paris")
    cluster.configure(consistency="strong")
    cluster.purge_all_through(paths=["/b"])
    cached(origin, paris)
    paris.link.sever()
    cluster.controller.delete("/surrogates/paris")
    cluster.controller.daemon.stop()
    cluster.await_successor()
    cluster.purge_all_through(paths=["/a"])
    assert paris.get("/a").body == b"new"


def test_a_surrogate_refuses_a_controller_of_an_older_epoch(cluster):
    paris = cluster.add("paris")
    first, second = cluster.controllers
    wait_until(cluster.rows)
    second.daemon.stop()
    first.restart_after("UPDATE leader SET epoch = 2 * epoch")
    wait_until(lambda: paris.daemon.log.count("in touch with the controller") >= 2)
    cluster.purge_all_through(paths=["/a"])
    first.restart_after("UPDATE leader SET epoch = 0")
    number = cluster.purge(paths=["/b"])
    wait_until(lambda: "another controller has taken over from it" in paris.daemon.log)
    assert cluster.pending(number) == ["paris"]


def test_surrogatectl_does_not_wait_for_ever_on_a_controller_that_freezes(cluster, origin):
    asked = threading.Event()

    @origin.script("/a")
    def freeze_the_asker(request):
        if not asked.is_set():
            cluster.founder.daemon.freeze()
        asked.set()
        request.reply(b"body", FRESH)

    cluster.add("paris")
    wait_until(cluster.rows)
    done = cluster.ctl("pins", "add", "shop", "/a")
    assert done.returncode == 1 and "may or may not have been carried out" in done.stderr
    assert cluster.ctl("pins", "add", "shop", "/a").returncode == 0


def test_surrogatectl_goes_on_looking_when_a_standby_drops_its_probe(cluster):
    """A standby closes its connections as it takes over. The other address is dead."""
    active, standby = cluster.controllers
    path = cluster.relay(standby.port)
    with ThreadPoolExecutor() as pool:
        asked = pool.submit(run, "surrogatectl", "--token-file", active.admin_token_file,
                            "--controller", f"http://127.0.0.1:{path.port},"
                            f"http://127.0.0.1:{free_port()}", "sites")
        wait_until(lambda: len(path.replies) >= 2, "two probes")
        path.target_port = free_port()
        wait([asked], timeout=1)
        path.target_port = active.port
        assert "shop" in asked.result().stdout, asked.result().stderr


def test_surrogatectl_says_that_it_has_tried_all_addresses(cluster):
    for scheme in "http", "https":
        done = run("surrogatectl", "--token-file", cluster.founder.admin_token_file, "--controller",
                   ",".join(f"{scheme}://127.0.0.1:{free_port()}" for _ in range(2)), "sites")
        assert done.returncode == 1 and "no active controller at the 2 addresses" in done.stderr


@pytest.mark.slow
def test_surrogatectl_waits_for_a_database_that_has_only_just_failed(processes, origin):
    """The controller's lease still runs, so it passes for the active one."""
    with Postgres() as server, ThreadPoolExecutor() as pool:
        with Cluster(processes, origin, [server.create_database()] * 2) as cluster:
            server.kill()
            wait_until(lambda: "cannot use the database" in cluster.controller.daemon.log)
            number = pool.submit(purge_with_ctl, cluster)
            wait_until(lambda: "its lease has run out" in cluster.controller.daemon.log)
            server.start()
            assert number.result() == 1


def test_a_surrogate_reports_to_a_slow_controller_that_it_knows_by_two_addresses(cluster):
    paris = cluster.add("paris")
    wait_until(cluster.rows)
    paris.daemon.stop()
    for relay in paris.link.relays:
        relay.target_port = cluster.controller.port
    cluster.controller.execute(
        "CREATE FUNCTION dawdle() RETURNS TRIGGER LANGUAGE plpgsql AS"
        " 'BEGIN PERFORM pg_sleep(1.5); RETURN NULL; END';"
        "CREATE TRIGGER slow AFTER UPDATE ON surrogate EXECUTE FUNCTION dawdle()")
    paris.daemon.start()
    wait_until(lambda: paris.daemon.log.count("in touch with the controller") >= 2)
    cluster.controller.execute("DROP TRIGGER slow ON surrogate")


def test_a_silent_database_does_not_hold_up_the_thread_that_feeds_the_watchdog(processes, tmp_path):
    """The same thread changes the role."""
    server = shared_server()
    paths = Relays([server.port])
    url = server.create_database().replace(f":{server.port}", f":{paths.relays[0].port}")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, contextlib.closing(paths):
        systemd.bind(address := f"\0{tmp_path.name}-{server.port}")
        systemd.settimeout(PATIENCE)
        controller = Controller(processes, database=url, env={
            "NOTIFY_SOCKET": "@" + address[1:], "WATCHDOG_USEC": "60000000"})
        paths.sever()
        notices = []
        wait_until(lambda: notices.append(systemd.recv(100)) or len(notices) > 25, "25 notices")
        assert notices[-1] == b"WATCHDOG=1"
        controller.daemon.stop()


@pytest.mark.slow
def test_a_controller_that_is_cut_off_from_the_database_gives_way(replicated, origin):
    cluster, database = replicated
    paris = cluster.add("paris")
    cluster.settle()
    cached(origin, paris)
    former = cluster.controller
    database.paths[0].sever()
    successor = cluster.await_successor()
    assert former.request("GET", "/readyz").status == 503
    purge_with_ctl(cluster)
    assert paris.get("/a").body == b"new"
    database.paths[0].heal()
    wait_until(lambda: former.request("GET", "/readyz").headers["Surrogate-Active-Controller"]
               == f"https://127.0.0.1:{successor.port}")


@pytest.mark.slow
def test_the_controllers_carry_on_when_the_database_fails_over(replicated, origin):
    cluster, database = replicated
    paris = cluster.add("paris")
    cluster.settle()
    for number in 1, 2:
        epoch = epoch_of(cluster.controller)
        cluster.controller.put(f"/sites/site{number}", {**SITE, "hosts": [f"{number}.test"]})
        cached(origin, paris)
        database.fail_over()
        wait_until(lambda: max(map(epoch_of, cluster.controllers)) > epoch, "a new epoch")
        cluster.controller = await_active(*cluster.controllers)
        assert cluster.controller.get(f"/sites/site{number}")["hosts"] == [f"{number}.test"]
        assert purge_with_ctl(cluster) == 2 * number - 1
        assert paris.get("/a").body == b"new"
        cluster.purge_all_through(paths=["/a"])
