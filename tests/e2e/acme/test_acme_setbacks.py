"""Kills, rate limits, a failing authority, and an authority that says when to renew."""

import json
import queue
import threading
import time
from base64 import urlsafe_b64decode
from datetime import datetime, timezone

import pytest

from harness.pebble import problem
from harness.process import PATIENCE, wait_until
from harness.status import await_problem

ORDER_STEPS = ["account", "new order", "authorization", "challenge", "authorization", "order",
               "finalize", "certificate"]


def kill_at_each_step(pebble, daemon, begin):
    """Each kill comes when the authority has done the step, and the daemon has not heard so."""
    steps, kills = list(ORDER_STEPS), queue.Queue()

    def kill(exchange):
        if steps[:1] == [exchange.step]:
            wait_until(lambda: len(started) > len(ORDER_STEPS) - len(steps))
            daemon.kill()
            kills.put(steps.pop(0))

    started = []
    pebble.after = kill
    begin()
    for step in ORDER_STEPS:
        started.append(step)
        assert kills.get(timeout=PATIENCE) == step
        daemon.start()


def assert_nothing_was_repeated(pebble):
    """Only the order whose URL never arrived is made again."""
    assert [exchange.status for exchange in pebble.seen("account")] == [201, 200]
    assert (len(pebble.seen("new order")), len(pebble.seen("finalize"))) == (2, 1)


@pytest.mark.slow
def test_an_order_survives_a_kill_of_the_controller_at_each_step(fleet, pebble):
    fleet.add("paris"), fleet.add("london")
    kill_at_each_step(pebble, fleet.controller.daemon, lambda: fleet.want("shop.test"))
    fleet.await_served("shop.test")
    assert_nothing_was_repeated(pebble)


def test_an_order_survives_a_kill_of_a_lone_surrogate_at_each_step(pebble, lone):
    def begin():
        edge.settings.write_text("acme_agree_terms = yes\n" + edge.settings.read_text())
        edge.daemon.reload()

    edge = lone(pebble, flags=pebble.flags[1:])
    kill_at_each_step(pebble, edge.daemon, begin)
    pebble.await_served(edge.tls_port, "shop.test")
    assert_nothing_was_repeated(pebble)


def test_a_lost_response_to_the_finalization_costs_no_second_certificate(pebble, lone):
    def drop(exchange):
        if exchange.step == "finalize" and exchange.status == 200:
            raise ConnectionResetError

    pebble.after = drop
    pebble.await_served(lone(pebble).tls_port, "shop.test")
    assert len(pebble.seen("new order")) == 1


def test_the_account_gets_a_new_key_also_if_the_controller_is_killed_meanwhile(fleet, pebble):
    def renew():
        old = fleet.await_served("shop.test")
        controller.post("/sites/shop/acme/renew", {"all": True})
        fleet.await_served("shop.test", unless=old)
        return controller.get("/acme")

    controller = fleet.controller
    assert "no ACME account" in controller.refusal(404, "POST", "/acme/replace-key")
    fleet.add("paris")
    fleet.want("shop.test")
    accounts = [renew()]
    assert controller.ctl("acme", "replace-key").returncode == 0
    accounts.append(renew())

    kills, is_asked = queue.Queue(), threading.Event()
    pebble.after = lambda exchange: (exchange.step, exchange.status) == ("key change", 200) and (
        is_asked.wait(PATIENCE), kills.put(controller.daemon.kill()))
    controller.post("/acme/replace-key")
    is_asked.set()
    kills.get(timeout=PATIENCE)
    controller.daemon.start()
    accounts.append(renew())
    assert len({one["thumbprint"] for one in accounts}) == 3
    assert len({one["account"] for one in accounts}) == 1

    pebble.before = lambda exchange: exchange.step == "key change" and problem(
        400, "malformed", "no")
    refused = controller.ctl("acme", "replace-key")
    assert (refused.returncode, "not replaced" in refused.stderr) == (1, True)
    assert renew() == accounts[-1]


def test_a_backup_from_before_a_new_account_key_gets_a_new_account(fleet, pebble, tmp_path):
    controller = fleet.controller
    fleet.add("paris")
    fleet.want("shop.test")
    first, account = fleet.await_served("shop.test"), controller.get("/acme")["account"]
    assert controller.ctl("backup", tmp_path / "backup").returncode == 0
    assert controller.ctl("acme", "replace-key").returncode == 0
    controller.daemon.stop()
    controller.lose_database()
    controller.restore(tmp_path / "backup")
    controller.daemon.start()
    controller.post("/sites/shop/acme/renew", {"all": True})
    fleet.await_served("shop.test", unless=first)
    assert controller.get("/acme")["account"] != account


def want_many(fleet, hosts):
    fleet.controller.post("/apply", {"sites": [
        {**fleet.site, "name": host, "hosts": [host], "acme": True} for host in hosts]})


def row_of(fleet, site):
    return fleet.controller.get(f"/sites/{site}/acme")["hosts"][0]


def await_a_turn(fleet):
    """The manager has looked at all sites once it shows one that was added after them."""
    name = f"mark{time.monotonic_ns()}.test"
    want_many(fleet, [name])
    wait_until(lambda: name in fleet.controller.request("GET", "/metrics").body.decode())


THOUSAND = [f"s{n}.test" for n in range(1000)]


@pytest.mark.slow
def test_a_thousand_sites_obey_one_retry_after_also_over_a_restart(fleet, pebble):
    fleet.add("paris")
    pebble.before = lambda exchange: exchange.step == "new order" and problem(
        429, "rateLimited", "too many new orders (300) from this account", retry_after=3600)
    want_many(fleet, THOUSAND)
    assert "too many new orders" in await_problem(fleet.controller, "and 999 more cannot get")
    requests, row = len(pebble.exchanges), row_of(fleet, "s999.test")
    assert datetime.fromisoformat(row["next_attempt"]).timestamp() == pytest.approx(
        pebble.exchanges[-1].time + 3600, abs=PATIENCE)
    fleet.controller.daemon.kill()
    fleet.controller.daemon.start()
    assert fleet.controller.post("/sites/s999.test/acme/renew")["hosts"] == [row]
    await_a_turn(fleet)
    await_a_turn(fleet)
    assert (len(pebble.exchanges), len(pebble.seen("new order"))) == (requests, 1)


@pytest.mark.slow
def test_a_thousand_sites_share_one_budget_of_orders_also_over_a_restart(start_fleet, pebble):
    fleet = start_fleet(pebble, "--acme-max-orders", 5)
    fleet.add("paris")
    want_many(fleet, THOUSAND)
    wait_until(lambda: len(pebble.seen("certificate")) == 5)
    fleet.controller.daemon.kill()
    fleet.controller.daemon.start()
    await_a_turn(fleet)
    await_a_turn(fleet)
    assert len(pebble.seen("new order")) == 5
    waiting = row_of(fleet, "s999.test")
    assert datetime.fromisoformat(waiting["next_attempt"]).timestamp() == pytest.approx(
        pebble.seen("new order")[0].time + 3 * 3600 / 5, abs=PATIENCE)


def test_a_limit_on_one_domain_stops_only_that_domain(fleet, pebble):
    fleet.add("paris")
    pebble.before = lambda exchange: (
        exchange.step == "new order" and exchange.names[0].endswith(".big.test") and problem(
            429, "rateLimited", 'too many certificates (50) already issued for "big.test" in the '
            "last 168h0m0s", retry_after=86400))
    want_many(fleet, [*(f"s{n}.big.test" for n in range(20)), "small.test"])
    fleet.await_served("small.test")
    wait_until(lambda: row_of(fleet, "s9.big.test").get("cause") == "rate_limit")
    assert len(pebble.seen("new order")) == 2


def test_a_failing_authority_is_asked_ever_more_rarely_and_the_order_goes_on(pebble, lone):
    pebble.before = lambda exchange: exchange.step == "finalize" and (503, {}, "<h1>Down</h1>")
    failures = []
    pebble.after = lambda exchange: exchange.status == 503 and failures.append(exchange.time)
    edge = lone(pebble)
    assert "status 503" in edge.await_state("shop.test", "failed")["error"]
    pebble.before = lambda exchange: None
    assert [later - earlier >= least for earlier, later, least
            in zip(failures, failures[1:], (1, 2))] == [True, True]
    pebble.await_served(edge.tls_port, "shop.test")
    assert len(pebble.seen("new order")) == 1


def test_a_host_that_the_authority_refuses_by_name_is_left_out(pebble, lone):
    pebble.before = lambda exchange: (
        exchange.step == "new order" and "bank.test" in exchange.names and problem(
            400, "rejectedIdentifier", "Some names are refused", subproblems=[{
                "type": "urn:ietf:params:acme:error:rejectedIdentifier",
                "detail": "by policy\n\x1b[2J",
                "identifier": {"type": "dns", "value": "bank.test"}}]))
    edge = lone(pebble, "a.test", "bank.test", "b.test")
    pebble.await_served(edge.tls_port, "b.test")
    assert '"by policy ?[2J"' in edge.await_state("bank.test", "failed")["error"]
    assert pebble.seen("new order")[1].names == ["a.test", "b.test"]


def test_renewal_follows_the_window_that_the_authority_gives(pebble, lone):
    def window(start):
        return 200, {"Retry-After": "1"}, json.dumps({"suggestedWindow": {
            name: datetime.fromtimestamp(time, timezone.utc).isoformat()
            for name, time in (("start", start), ("end", start + 60))}})

    late, recalled = int(time.time()) + 4 * 365 * 86400, []
    pebble.has_renewal_info = True
    pebble.before = lambda exchange: (
        exchange.step == "renewal" and window(1e9 if exchange.path in recalled else late)
        or "replaces" in exchange.payload and problem(409, "alreadyReplaced", "claimed already"))
    edge = lone(pebble)
    first = pebble.await_served(edge.tls_port, "shop.test")
    wait_until(lambda: 0 <= datetime.fromisoformat(
        edge.await_state("shop.test", "valid")["renews"]).timestamp() - late <= 60, "the window")
    path = pebble.seen("renewal")[0].path
    serial = urlsafe_b64decode(path.rpartition(".")[2] + "==")
    assert int.from_bytes(serial, "big", signed=True) == int(first["serialNumber"], 16)

    recalled.append(path)
    pebble.await_served(edge.tls_port, "shop.test", unless=first)
    assert [exchange.payload.get("replaces") for exchange in pebble.seen("new order")] == [
        None, path.rpartition("/")[2], None]
