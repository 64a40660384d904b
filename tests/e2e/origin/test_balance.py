"""A pool's `balance` and `health_path`."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from harness.bucket import CREDENTIALS, make_private
from harness.client import Client
from harness.origin import Origin
from harness.process import wait_until
from harness.sites import shop


@pytest.fixture
def origins():
    """Each answers any path with its own letter, and lets nothing be stored."""
    with ExitStack() as stack:
        servers = [stack.enter_context(Origin()) for _ in range(3)]
        for server, letter in zip(servers, (b"a", b"b", b"c")):
            server.other_script = lambda request, letter=letter: request.reply(
                letter, {"Cache-Control": "no-store"})
        yield servers


def site_of(origins, **keys):
    return shop(*(origin.url for origin in origins), **keys)


def answers(edge, count, prefix="/"):
    with edge.connect() as client:
        return b"".join(client.request(f"{prefix}{i}").body for i in range(count)).decode()


def healthy(edge):
    with Client(edge.admin_port) as client:
        lines = client.request("/metrics").body.decode().splitlines()
    return "".join(line[-1] for line in lines if line.startswith("surrogated_origin_healthy{"))


def test_round_robin_takes_turns(origins, configure):
    edge = configure(site_of(origins, balance="round-robin"))
    assert answers(edge, 6) == "abcabc"
    origins[1].close()
    assert set(answers(edge, 6)) == {"a", "c"}


def test_least_busy_avoids_an_origin_with_a_request(origins, configure, gate):
    edge = configure(site_of(origins[:2], balance="least-busy"))
    origins[0].script("/slow")(lambda request: (gate.wait(), request.reply(b"slow")))
    with ThreadPoolExecutor() as pool:
        slow = pool.submit(edge.get, "/slow")
        wait_until(lambda: origins[0].count("/slow"))
        meanwhile = answers(edge, 4)
        gate.set()
        assert (meanwhile, slow.result().body) == ("bbbb", b"slow")
    assert sorted(answers(edge, 4)) == list("aabb")


def test_a_hash_moves_only_the_keys_of_an_origin_that_leaves(origins, configure):
    edge = configure(site_of(origins, balance="hash"))
    before = answers(edge, 60)
    assert len(set(before)) > 1 and answers(edge, 60) == before
    edge.settings.write_text(site_of(origins[:0:-1], balance="hash"))
    edge.daemon.reload()
    assert all(new != "a" and old in ("a", new) for old, new in zip(before, answers(edge, 60)))


def test_a_failure_in_one_pool_does_not_reorder_another(origins, configure):
    dead, second, third = origins
    dead.close()
    edge = configure(f"{site_of([dead, second])}[site shop pool api]\norigins = {third.url} "
                     f"{second.url}\n[site shop /api/]\npool = api\n")
    assert answers(edge, 2) + answers(edge, 2, "/api/") == "bbcc"


def test_an_unhealthy_origin_is_left_out_until_it_passes(origins, configure):
    first, second, _ = origins
    first.serve("/health", b"", status=503)
    edge = configure(site_of([first, second], health_path="/health"))
    wait_until(lambda: healthy(edge) == "01" and answers(edge, 3) == "bbb")
    assert f"{first.url} of site shop fails its health check: it answered 503" in edge.daemon.log
    edge.daemon.reload()
    assert healthy(edge)[0] == "0"

    second.serve("/health", b"", status=404)
    wait_until(lambda: healthy(edge) == "00")
    assert answers(edge, 2) == "aa"

    second.serve("/health", b"")
    wait_until(lambda: healthy(edge) == "01" and answers(edge, 2) == "bb")
    assert f"{second.url} of site shop passes its health check again" in edge.daemon.log

    edge.settings.write_text(site_of([first, second]))
    edge.daemon.reload()
    assert (healthy(edge), answers(edge, 2)) == ("", "aa")


def test_an_origin_that_hangs_is_unhealthy(origins, configure, gate):
    origins[0].script("/health")(lambda request: gate.wait())
    edge = configure(site_of(origins[:2], health_path="/health"))
    wait_until(lambda: healthy(edge) == "01" and answers(edge, 2) == "bb")


def test_checks_and_probes_go_by_the_pool_and_the_status_names_it(origin, fleet):
    def problems():
        return " ".join(fleet.controller.get("/status")["problems"])

    with Origin() as bucket:
        make_private(bucket)
        arrived = []
        bucket.script("/b/health")(lambda request: (arrived.append(request.command),
                                                    request.reply(status=500)))
        fleet.configure(request_headers=["X-Key: 1"], origins=[f"{origin.url}/app"], pools={
            "files": {"origins": [f"{bucket.url}/b"], "s3": CREDENTIALS, "health_path": "/health",
                      "host_header": "b.s3.test"}})
        fleet.add("london", "--probe-interval", "1s")
        wait_until(lambda: {"GET", "HEAD"} <= set(arrived) and origin.count("/app/", "HEAD"))
        assert {(seen.headers["Host"], seen.headers["X-Key"]) for seen in bucket.seen} == {
            ("b.s3.test", "1")}
        wait_until(lambda: f"{bucket.url} of pool files of site shop fails" in problems())
    wait_until(lambda: "cannot reach the origin of pool files of site shop" in problems())
