"""What other authorities do, and Pebble does not."""

import json
import threading

from harness.acme import names_in
from harness.pebble import problem
from harness.process import wait_until


def add_site(edge, host):
    site = edge.settings.read_text().split("[site ")[1].split("\n", 2)[2]
    with edge.settings.open("a") as settings:
        settings.write(f"[site {host}]\nhosts = {host}\n{site}")
    edge.daemon.reload()


def hang_up(exchange):
    raise ConnectionResetError


def test_an_order_that_gets_no_response_holds_up_no_other_site(pebble, lone):
    asked = threading.Event()
    pebble.before = lambda exchange: (
        exchange.step == "new order" and exchange.names == ["shop.test"]
        and (asked.set() or hang_up(exchange)))
    edge = lone(pebble)
    wait_until(asked.is_set)
    add_site(edge, "other.test")
    pebble.await_served(edge.tls_port, "other.test")


def test_an_error_in_a_challenge_that_stays_pending_is_the_hosts_failure(pebble, lone):
    def note_error(path, content):
        if path.startswith("/authZ") and told.is_set():
            authorization = json.loads(content)
            for challenge in authorization.get("challenges", []):
                challenge["error"] = json.loads(problem(400, "connection", "no route")[2])
            return json.dumps(authorization)

    told = threading.Event()
    pebble.before = lambda exchange: exchange.step == "challenge" and (
        told.set() or hang_up(exchange))
    pebble.rewrite = note_error
    assert lone(pebble).await_state("shop.test", "failed")["cause"] == "unreachable"


def test_a_host_that_fails_its_orders_without_a_reason_is_found_by_halves(pebble, lone):
    def spoil(path, content):
        if path.startswith("/my-order") and "bad.test" in content:
            return json.dumps({**json.loads(content), "status": "invalid"})

    def hurry():
        edge.daemon.reload()
        return pebble.served(edge.tls_port, "shop.test")

    pebble.rewrite = spoil
    edge = lone(pebble, "bad.test", "shop.test")
    assert "CAA" in edge.await_state("shop.test", "failed")["error"]
    assert names_in(wait_until(hurry)) == ["shop.test"]


def test_a_deactivated_account_is_replaced_although_challenges_are_pending(pebble, lone):
    def refuse(exchange):
        """Both orders wait, until the account is deactivated. A new account is served."""
        accounts = [one.status for one in pebble.seen("account")]
        if accounts.count(201) > 1:
            return None
        if exchange.step == "challenge":
            return 200, {}, "{}"
        is_deactivated = len({one.path for one in pebble.seen("challenge")}) > 1
        if is_deactivated and (exchange.step == "authorization"
                               or exchange.payload.get("onlyReturnExisting")):
            return problem(403, "unauthorized", "Account is not valid")

    pebble.before = refuse
    edge = lone(pebble)
    add_site(edge, "other.test")
    for host in "shop.test", "other.test":
        pebble.await_served(edge.tls_port, host)


def test_the_limit_of_one_authority_does_not_hold_at_another(start_pebble, lone):
    first = start_pebble()
    first.before = lambda exchange: exchange.step == "new order" and problem(
        429, "rateLimited", "too many certificates for this exact set", retry_after=86400)
    edge = lone(first)
    assert edge.await_state("shop.test", "failed")["cause"] == "rate_limit"
    edge.daemon.stop()
    second = start_pebble()
    second.await_served(lone(second).tls_port, "shop.test")
