"""Problems that only the surrogate can see, and so reports itself."""

import contextlib
import time

import pytest

from harness.certificates import make_certificate
from harness.clock import faked_clock
from harness.fleet_proxy import proxied
from harness.process import free_port
from harness.status import await_no_problem, await_problem

DAY = 86400


def make_aged_certificate(stem, days_left, monkeypatch):
    """openssl makes them for 30 days."""
    with monkeypatch.context() as patch:
        for name, value in faked_clock(f"{days_left - 30:+}d").items():
            patch.setenv(name, value)
        return make_certificate(stem)


def test_its_own_certificate_that_is_about_to_expire(fleet, tmp_path, monkeypatch):
    lasting = make_certificate(tmp_path / "lasting")
    aged = make_aged_certificate(tmp_path / "aged", 5, monkeypatch)
    paris = fleet.add("paris", "--listen-tls", f"127.0.0.1:{free_port()}", *lasting.flags,
                      *aged.flags)
    await_problem(fleet.controller, "paris has a --tls-cert that expires within 14 days")
    assert "--tls-cert has expired, or will" in paris.daemon.log
    left = paris.metric("certificate_expiry_timestamp_seconds") - time.time()
    assert round(left / DAY) == 5
    make_certificate(tmp_path / "aged")
    paris.daemon.reload()
    await_no_problem(fleet.controller)


def test_connections_near_their_limit(fleet):
    paris = fleet.add("paris", "--max-connections", 100)
    with contextlib.ExitStack() as clients:
        for _ in range(98):
            clients.enter_context(paris.connect())
        await_problem(fleet.controller, "paris is at its limit of CPU or connections")
    await_no_problem(fleet.controller)


@pytest.fixture
def proxy(fleet):
    with proxied(fleet, is_older=True) as proxy:  # Altered changes would be found out.
        yield proxy


def test_a_manifest_that_does_not_come(fleet, proxy, origin):
    proxy.failing = "manifest"
    origin.serve("/a", b"a")
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/a"}]})
    await_problem(fleet.controller, "paris has not got its current list of replicas")
    proxy.failing = None
    await_no_problem(fleet.controller)


def test_a_routing_table_that_it_does_not_understand(fleet, proxy):
    proxy.alterations["state"] = lambda reply: {**reply, "routing": {"ttl": "soon"}}
    fleet.controller.put("/routing", {"ttl": "7s"})
    await_problem(fleet.controller, "paris keeps an old routing table")
    del proxy.alterations["state"]
    fleet.controller.put("/routing", {"ttl": "8s"})
    await_no_problem(fleet.controller)


@pytest.mark.slow
def test_a_poll_for_purges_that_fails_while_reports_arrive(fleet, proxy):
    proxy.failing = "purges"
    await_problem(fleet.controller, "paris reports, but does not hear of purges")
    proxy.failing = None
    await_no_problem(fleet.controller)
