"""The controller while its PostgreSQL server ends, freezes, fails over or lacks a standby."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import postgres
from harness.controller import Controller
from harness.fake_fleet import SITE
from harness.postgres import Postgres
from harness.process import wait_until

PURGE = {"site": "shop", "paths": ["/a"]}


@pytest.fixture
def server():
    """Its own setting is the weakest, which the controller must not take over."""
    with Postgres(synchronous_commit="off") as started:
        yield started


def start(processes, url):
    controller = Controller(processes, database=url)
    controller.put("/sites/shop", SITE)
    return controller


def try_purge(controller):
    return controller.request("POST", "/api/v1/purges", PURGE, controller.admin_token)


def purge(controller):
    """Returns its number, once one is accepted."""
    return wait_until(lambda: (reply := try_purge(controller)).status < 300 and reply).json["id"]


def test_a_crash_of_the_server_loses_no_purge_and_skips_no_number(server, processes):
    controller = start(processes, server.create_database())
    first = purge(controller)
    server.kill()
    reply = try_purge(controller)
    assert reply.status in (500, 503) and server.password.encode() not in reply.body
    wait_until(lambda: controller.request("GET", "/readyz").status == 503)
    server.start()
    assert purge(controller) == first + 1
    assert server.password not in controller.daemon.log


def test_connections_that_broke_while_idle_fail_no_call(processes):
    server = postgres.shared_server()
    controller = start(processes, server.create_database())
    for _ in range(3):
        assert controller.query("""
            SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE state = 'idle'
            AND datname = current_database() AND query = 'ROLLBACK'""")
        assert controller.get("/sites/shop")["name"] == "shop"


def test_a_frozen_server_does_not_hold_up_a_stop(server, processes):
    controller = start(processes, server.create_database() + "?connect_timeout=100")
    server.freeze()
    controller.daemon.stop()


@pytest.mark.slow
def test_it_follows_a_failover_from_a_frozen_primary(server, processes):
    server.create_database()
    with Postgres(standby_of=server) as standby:
        server.execute("ALTER SYSTEM SET synchronous_standby_names = '*'; SELECT pg_reload_conf()")
        wait_until(lambda: ("sync",) in server.query("SELECT sync_state FROM pg_stat_replication"))
        controller = start(processes, standby.url("fleet1", server) + "?connect_timeout=2")
        first = purge(controller)
        server.freeze()
        standby.promote()
        assert purge(controller) == first + 1
        controller.daemon.stop()


def test_a_commit_that_the_standbys_have_not_confirmed_is_no_success(server, processes):
    controller = start(processes, server.create_database())
    server.execute("ALTER SYSTEM SET synchronous_standby_names = 'absent'; SELECT pg_reload_conf()")
    cancel = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'"

    def change_is_in_doubt():
        call = pool.submit(controller.request, "PUT", "/api/v1/sites/shop",
                           {**SITE, "default_ttl": f"{next(seconds)}s"}, controller.admin_token)
        wait_until(lambda: call.done() or not server.execute(cancel) and call.done())
        return call.result().status >= 500 and call.result().json["detail"]

    seconds = iter(range(1, 10000))
    with ThreadPoolExecutor(1) as pool:
        detail = wait_until(change_is_in_doubt, "the setting to take effect")
    assert "may or may not have been made: the synchronous standbys have not" in detail


@pytest.mark.slow
def test_a_statement_may_take_long_while_the_server_works_on_it(processes):
    controller = start(processes, postgres.shared_server().create_database())
    controller.execute("""
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_sleep(6); RETURN NULL; END';
        CREATE TRIGGER dawdle AFTER INSERT ON host EXECUTE FUNCTION dawdle()""")
    controller.put("/sites/blog", {**SITE, "hosts": ["blog.test"]})
    assert controller.get("/sites/blog")["hosts"] == ["blog.test"]
