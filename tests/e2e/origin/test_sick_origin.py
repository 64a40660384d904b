"""While a URL fails or is slow, its origin is spared the crowd."""

import collections
import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.client import BrokenTransfer
from harness.origin import FRESH, content
from harness.process import wait_until

MIB = 1 << 20
FAILURES = {
    "503": lambda request: request.reply(b"back soon", {"Retry-After": "7"}, 503),
    "500": lambda request: request.reply(b"bug", status=500),
    "hanging up": lambda request: request.hang_up(),
    "nonsense": lambda request: (request.write(b"nonsense\r\n\r\n"), request.hang_up()),
    "cut body": lambda request: (request.head({**FRESH, "Content-Length": 9}), request.hang_up()),
}


def swarm(edge, path, headers=lambda number: {}, clients=50, seconds=1.5):
    """Each client asks again and again. Returns the replies, and how long it all took."""
    began = time.monotonic()

    def visit(number):
        replies = []
        while time.monotonic() < began + seconds:
            with contextlib.suppress(BrokenTransfer):
                replies.append(edge.get(path, headers(number)))
            time.sleep(0.01)
        return replies

    with ThreadPoolExecutor(clients) as pool:
        replies = sum(pool.map(visit, range(clients)), [])
    return replies, time.monotonic() - began


def allowed(seconds):
    """Four tries come quickly, and then one a second. Each may be repeated on a new connection."""
    return 2 * (4 + seconds)


def keep_stale(edge, origin, directive):
    origin.serve("/a", b"old", {"Cache-Control": f"max-age=60, {directive}", "Age": "59"})
    edge.get("/a")
    wait_until(lambda: edge.request("/a", {"Cache-Control": "only-if-cached"}).status == 504)
    origin.seen.clear()


@pytest.mark.parametrize("failure, directive", [
    *((failure, "stale-if-error=600") for failure in FAILURES),
    ("503", "stale-while-revalidate=600")])
def test_a_stale_copy_serves_while_one_request_at_a_time_tries(edge, origin, failure, directive):
    keep_stale(edge, origin, directive)
    origin.script("/a")(lambda request: FAILURES[failure](request))
    replies, seconds = swarm(edge, "/a")
    assert {(reply.status, reply.body) for reply in replies} == {(200, b"old")}
    assert 1 <= origin.count("/a") <= allowed(seconds)
    origin.serve("/a", b"new")
    wait_until(lambda: edge.get("/a").body == b"new", "the origin to be tried again")


@pytest.mark.parametrize("failure, headers, answers", [
    ("503", lambda number: {}, {(503, b"back soon", "7")}),
    ("503", lambda number: {"Cache-Control": "no-cache"}, {(503, b"back soon", "7")}),
    ("hanging up", lambda number: {}, {(502, b"The origin gave no valid reply.\n", None)}),
    *(("503", headers, {(503, b"back soon", "7"),
                        (503, b"The origin is failing on this URL.\n", "7")})
      for headers in (lambda number: {"Cookie": f"user={number}"},
                      lambda number: {"Authorization": "Bearer same"}))],
    ids=["plain", "reloads", "no reply", "cookies", "one token"])
def test_without_one_the_crowd_shares_each_failure(edge, origin, failure, headers, answers):
    origin.script("/a")(lambda request: FAILURES[failure](request))
    edge.get("/a", headers(-1))  # Until one has failed, reloads and tokens each go their own way.
    replies, seconds = swarm(edge, "/a", headers)
    assert {(reply.status, reply.body, reply.headers["Retry-After"])
            for reply in replies} == answers
    assert origin.count("/a") <= allowed(seconds)
    origin.serve("/a", b"new")
    assert edge.get("/a").body == b"new"


def test_so_it_does_for_a_slice(edge, origin):
    origin.serve_ranges("/film", content(3 * MIB), FRESH)
    edge.get("/film", {"Range": "bytes=0-9"})
    origin.script("/film")(lambda request: FAILURES["503"](request))
    replies, seconds = swarm(edge, "/film", lambda number: {"Range": f"bytes={2 * MIB}-"})
    assert {reply.status for reply in replies} == {503}
    assert origin.count("/film") <= allowed(seconds)


def test_a_stale_copy_does_not_wait_for_a_try_that_hangs(edge, origin, gate):
    keep_stale(edge, origin, "stale-if-error=600")
    origin.script("/a")(lambda request: FAILURES["503"](request))
    edge.get("/a")
    origin.script("/a")(lambda request: gate.wait())
    with edge.connect() as trying:
        trying.send("/a")
        wait_until(lambda: origin.count("/a") == 2)
        assert [edge.get("/a").body for _ in range(3)] == [b"old"] * 3
    assert origin.count("/a") == 2


def test_one_users_error_is_no_other_users(edge, origin):
    @origin.script("/account")
    def _(request):
        user = request.headers["Cookie"]
        request.reply(user.encode(), status=500 if user == "user=0" else 200)

    for _ in range(3):
        edge.get("/account", {"Cookie": "user=0"})
    replies, _ = swarm(edge, "/account", lambda number: {"Cookie": f"user={number}"}, 5, 1)
    assert {(reply.body, reply.status) for reply in replies} == {
        (b"user=%d" % number, 200 if number else 500) for number in range(5)}


def test_a_busy_uncached_url_is_not_held_back_for_a_few_errors(edge, origin):
    statuses = collections.deque([200, 500, 500, 500])
    together = threading.Barrier(5, timeout=10)
    origin.script("/api")(lambda request: request.reply(status=statuses.popleft()) if statuses
                          else (together.wait(), request.reply()))
    assert [edge.get("/api").status for _ in range(4)] == [200, 500, 500, 500]
    with ThreadPoolExecutor(5) as pool:
        assert list(pool.map(lambda _: edge.get("/api").status, range(5))) == [200] * 5


def answer_slowly(origin):
    origin.script("/a")(lambda request: (
        time.sleep(1.5), request.reply(b"slow", {"Cache-Control": "max-age=1"})))


def test_those_who_waited_share_a_reply_that_took_longer_than_its_lifetime(edge, origin):
    answer_slowly(origin)
    replies, seconds = swarm(edge, "/a", seconds=2.5)
    assert {reply.body for reply in replies} == {b"slow"}
    assert origin.count("/a") <= seconds / 1.5 + 1


def test_also_behind_a_shield(fleet, origin):
    answer_slowly(origin)
    edges = fleet.add("paris"), fleet.add("london")
    fleet.configure(shield=True)
    fleet.settle()
    for edge in edges:
        origin.seen.clear()
        replies, seconds = swarm(edge, "/a", clients=20, seconds=1)
        assert {reply.body for reply in replies} == {b"slow"}
        assert origin.count("/a") <= seconds / 1.5 + 1
