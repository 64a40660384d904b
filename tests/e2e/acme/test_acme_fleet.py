"""The controller gets certificates for the fleet, by HTTP-01 and by DNS-01."""

import collections
import threading
import time

import pytest

from harness.acme import names_in
from harness.certificates import make_certificate, trusting
from harness.client import Client
from harness.credentials import make_identity
from harness.fake_fleet import FakeSurrogate
from harness.pebble import problem
from harness.process import wait_until
from harness.status import await_no_problem, await_problem, problems


def metrics(controller):
    return controller.request("GET", "/metrics").body.decode()


def test_every_surrogate_answers_the_challenge_and_serves_the_certificate(fleet, pebble):
    controller = fleet.controller
    for name in "paris", "london", "tokyo":
        fleet.add(name)
    assert "no certificate" in controller.refusal(404, "GET", "/sites/shop/certificate")
    assert "acme" in controller.refusal(409, "POST", "/sites/shop/acme/renew", {})
    fleet.want("shop.test", redirect="https://elsewhere.test/", redirect_https=True)
    done = controller.ctl("acme", "status", "shop", "--wait")
    assert (done.returncode, done.stdout.split("\n")[1].split()[:2]) == (0, ["shop.test", "valid"])
    first = fleet.await_served("shop.test")
    assert {port for _, port in pebble.port80.seen} == {one.port for one in fleet.surrogates}
    assert len(pebble.seen("challenge")) == 1

    shown = controller.get("/sites/shop/certificate")
    assert (shown["names"], shown["acme"], shown["warnings"]) == (["shop.test"], True, [])
    assert "no uploaded" in controller.refusal(404, "DELETE", "/sites/shop/certificate")
    for series in ('acme_host_failing{site="shop",host="shop.test",cause=""} 0',
                   'acme_host_expiry_timestamp_seconds{site="shop",host="shop.test"} 1',
                   'site_certificate_expiry_timestamp_seconds{site="shop"} 1',
                   'acme_orders_total{outcome="issued"} 1'):
        wait_until(lambda: series in metrics(controller), series)
    assert "PRIVATE" not in str(controller.get("/sites/shop/acme")) + controller.daemon.log

    controller.daemon.stop()
    fleet.surrogates[0].daemon.restart()
    assert fleet.await_served("shop.test") == first


def test_a_wildcard_and_a_host_that_is_live_elsewhere_pass_by_dns(fleet, pebble):
    fleet.add("paris", dns=True), fleet.add("london", dns=True)
    fleet.want("*.shop.test")
    assert "no DNS zone" in fleet.await_state("*.shop.test", "failed")["error"]
    assert not pebble.exchanges

    moving = [f"old{n}.test" for n in range(8)]  # more than are offered at once
    pebble.port80.elsewhere.update(moving)
    for host in *moving, "shop.test":
        pebble.resolver.aliases[f"_acme-challenge.{host}"] = "_acme-challenge.cdn.test"
    fleet.controller.put("/routing", {"names": ["cdn.test"]})
    fleet.want("*.shop.test", *moving, routing_host="cdn.test")
    for host in "a.shop.test", "paris.cdn.test", "cdn.test":
        fleet.await_served(host)
    assert names_in(fleet.await_served("old0.test")) == moving
    assert fleet.await_state("old0.test", "valid")["method"] == "dns-01"
    assert "warning" not in fleet.controller.daemon.log


def test_a_host_whose_dns_is_not_here_yet_is_named_with_what_to_do(fleet, pebble):
    controller = fleet.controller
    fleet.add("paris", dns=True)
    controller.put("/routing", {"names": ["cdn.test"]})
    pebble.port80.elsewhere.add("www.shop.test")
    fleet.want("shop.test", "www.shop.test")
    done = controller.ctl("acme", "status", "shop", "--wait")
    assert (done.returncode, "1 host has no new certificate" in done.stderr) == (1, True)
    for text in done.stdout, await_problem(controller, "Host www.shop.test of site shop"):
        assert "DNS does not point here yet" in text
        assert '"_acme-challenge.www.shop.test CNAME _acme-challenge.cdn.test"' in text
    assert 'host="www.shop.test",cause="elsewhere"} 1' in metrics(controller)
    fleet.await_served("shop.test")

    row, orders = fleet.await_state("www.shop.test", "failed"), len(pebble.seen("new order"))
    controller.daemon.restart()
    wait_until(lambda: fleet.await_state("www.shop.test", "failed") == row)
    assert len(pebble.seen("new order")) == orders

    pebble.port80.elsewhere.clear()
    assert controller.ctl("acme", "renew", "shop", "--wait").returncode == 0
    fleet.await_served("www.shop.test")
    await_no_problem(controller)


@pytest.mark.slow
def test_a_site_with_over_a_hundred_hosts_gets_several_certificates(fleet):
    fleet.add("paris")
    hosts = [f"h{n:03}.{'long' * 15}.test" for n in range(103)]
    fleet.want(*hosts)
    wait_until(lambda: len(fleet.pebble.seen("challenge")) > 50)
    assert names_in(fleet.await_served(hosts[0])) == hosts[:100]
    assert names_in(fleet.await_served(hosts[-1])) == hosts[100:]


def test_renewals_under_load_fail_no_handshake(fleet, pebble, origin):
    def visit(surrogate):
        deadline = time.monotonic() + 120
        while not ended.wait(0.005) and time.monotonic() < deadline:
            try:
                with Client(surrogate.tls_port, tls=pebble.trusting) as client:
                    assert client.request("/a").body == b"body"
                    outcomes[surrogate.name].add(client.socket.getpeercert()["serialNumber"])
            except Exception as failure:
                outcomes["failures"].add(repr(failure))

    origin.serve("/a", b"body")
    fleet.add("paris"), fleet.add("london")
    fleet.want("shop.test")
    certificate = fleet.await_served("shop.test")
    outcomes, ended = collections.defaultdict(set), threading.Event()
    threads = [threading.Thread(target=visit, args=[one]) for one in fleet.surrogates * 2]
    for thread in threads:
        thread.start()
    try:
        for _ in range(3):
            wait_until(lambda: all(certificate["serialNumber"] in outcomes[name]
                                   for name in ("paris", "london")))
            fleet.controller.post("/sites/shop/acme/renew", {"all": True})
            certificate = fleet.await_served("shop.test", unless=certificate)
    finally:
        ended.set()
        for thread in threads:
            thread.join()
    assert not outcomes["failures"]
    assert len(fleet.surrogates[0].saved("fleet.json")["certificates"]) == 1


def test_the_old_certificate_serves_while_its_renewal_fails(fleet, pebble):
    fleet.add("paris")
    fleet.want("shop.test")
    first = fleet.await_served("shop.test")
    pebble.before = lambda exchange: exchange.step == "finalize" and problem(
        403, "caa", "Rechecking CAA for \"shop.test\" failed")
    fleet.controller.post("/sites/shop/acme/renew", {"all": True})
    assert "CAA records" in await_problem(fleet.controller,
                                          "cannot renew its certificate, which expires")
    assert fleet.await_served("shop.test") == first


@pytest.mark.slow
def test_a_surrogate_that_is_down_holds_up_nothing_and_catches_up(fleet, pebble):
    paris, london = fleet.add("paris"), fleet.add("london")
    fleet.settle()
    london.daemon.kill()
    pebble.port80.ports[:] = [paris.port]
    fleet.want("shop.test")
    first = fleet.await_served("shop.test")
    london.daemon.start()
    assert fleet.await_served("shop.test") == first


@pytest.mark.slow
def test_the_authority_waits_for_a_surrogate_that_clients_reach_but_the_controller_does_not(
        fleet, pebble):
    _, london = fleet.add("paris"), fleet.add("london")
    fleet.settle()
    london.link.sever()
    fleet.want("shop.test")
    await_problem(fleet.controller, "Surrogate london answers its peers but not the controller")
    assert not pebble.seen("challenge")
    london.link.heal()
    fleet.await_served("shop.test")


def test_a_released_surrogate_gets_the_site_and_the_certificate_but_no_challenge(fleet, request):
    old = FakeSurrogate(fleet.controller, "old", make_identity())
    request.addfinalizer(old.fall_silent)
    fleet.want("shop.test")
    assert "Surrogate old is too old" in fleet.await_state("shop.test", "failed")["error"]
    assert "challenges" not in old.call("POST", "/report", old.status)
    fleet.controller.post("/surrogates/old/drain")
    fleet.add("paris")
    fleet.await_served("shop.test")
    state = old.state()
    assert [site["hosts"] for site in state["sites"] if "acme" not in site] == [["shop.test"]]
    assert [one["site"] for one in state["certificates"]] == ["shop"]
    fleet.controller.put("/routing", {"names": ["cdn.test"], "records": [
        {"name": "cdn.test", "type": "TXT", "value": "text"}]})
    assert "Surrogate old" in await_problem(fleet.controller, "too old for the records")


def test_an_uploaded_certificate_comes_first_and_acme_can_be_turned_off(fleet, pebble, tmp_path):
    def served(host):
        with Client(paris.tls_port, host, tls=trusting()) as client:
            return client.socket.getpeercert(True)

    controller, paris = fleet.controller, fleet.add("paris")
    uploaded = make_certificate(tmp_path / "own")
    controller.put_certificate("shop", uploaded)
    fleet.want("shop.test", "www.shop.test")
    first = fleet.await_served("www.shop.test")
    assert served("shop.test") == uploaded.der
    assert "acme" not in controller.get("/sites/shop/certificate")
    controller.delete("/sites/shop/certificate")
    assert fleet.await_served("shop.test") == first

    fleet.configure(hosts=["shop.test", "www.shop.test"])
    assert fleet.await_state("shop.test", "off")["expires"]
    assert fleet.await_served("shop.test") == first
    fleet.want("shop.test", "www.shop.test")
    fleet.await_state("shop.test", "valid")
    assert len(pebble.seen("new order")) == 1

    controller.delete("/sites/shop")
    wait_until(lambda: not paris.saved("fleet.json")["certificates"], "the keys to be dropped")
    assert not [one for one in problems(controller) if "certificate" in one]


def test_a_renamed_site_keeps_its_certificate(fleet, pebble):
    paris = fleet.add("paris")
    fleet.want("shop.test")
    first = fleet.await_served("shop.test")
    fleet.controller.post("/apply", {"prune": True, "sites": [
        {**fleet.site, "name": "store", "acme": True}]})
    wait_until(lambda: ["store"] == [
        one["site"] for one in paris.saved("fleet.json")["certificates"]])
    assert fleet.await_served("shop.test") == first
    assert len(pebble.seen("new order")) == 1


def test_a_site_without_a_host_name_is_refused(fleet):
    assert "acme: needs a host name" in fleet.controller.refusal(
        400, "PUT", "/sites/shop", {**fleet.site, "hosts": ["*", "192.0.2.1"], "acme": True})
