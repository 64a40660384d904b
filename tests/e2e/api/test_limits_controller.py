"""Under a memory cap, the controller refuses input past each of its limits, and serves others."""

import collections
import contextlib
import json
import resource
import ssl
import time

import pytest

from harness.client import BrokenTransfer, Client
from harness.credentials import make_identity
from harness.excess import GIB, KIB, MIB, PIECE, Cap, Flood, Repeated, chunk, endless, gzip_bomb
from harness.excess import has_spoken, offer, table
from harness.fake_fleet import SITE, FakeFleet, sitemap_index
from harness.process import wait_until

SMALL, LARGE = Cap(64 * MIB), Cap(320 * MIB)
DISCARDED = 4 * MIB  # of a refused body, so that the reply is not lost
OBJECTS = "/sites/shop/objects"
OK = b"HTTP/1.1 200 OK\r\n"


class CappedFleet(FakeFleet):
    def start(self, cap=SMALL):
        self.cap = cap
        return super().start(**cap.options)

    def serves_another(self):
        assert self.controller.put("/sites/other", {**SITE, "hosts": ["other.test"]})

    def token_for(self, target):
        if target.startswith("/fleet/v1/join"):
            return self.controller.join_token
        if target.startswith("/fleet/"):
            return self.join("paris", beats=False).identity.credential
        return self.controller.admin_token

    def head(self, call, framing, token=None):
        """`call` is a method and a target."""
        token = token or self.token_for(call.split()[1])
        return f"{call} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n{framing}\r\n\r\n" \
            .encode()


@pytest.fixture
def fleet(processes):
    """Afterwards the controller must be within its cap, and still serve."""
    with CappedFleet(processes) as started:
        yield started
        assert started.controller.get("/sites/shop")
        started.cap.check(started.controller.daemon)


def refusal_of(client):
    reply = client.reply()
    return reply.status, json.loads(reply.body)["detail"]


BODY_LIMITS = {call: (call, mebibytes * MIB) for call, mebibytes in {
    "PUT /api/v1/sites/shop": 16, "PATCH /api/v1/sites/shop": 16,
    "POST /api/v1/purges": 1, "GET /healthz": 1,
    "PUT /api/v1/routing": 16, "PUT /api/v1/pricing": 16, "POST /api/v1/apply": 64,
    "PUT /api/v1/sites/shop/objects": 64, "POST /api/v1/sites/shop/objects": 64,
    "POST /api/v1/sites/shop/pins": 64, "POST /api/v1/prefetches": 64,
    "POST /fleet/v1/join?name=paris": 1, "POST /fleet/v1/report?name=paris": 16,
    "POST /fleet/v1/purge?name=paris": 16,
}.items()}
ONE_OF_EACH = {call: BODY_LIMITS[call] for call in (
    "POST /api/v1/purges", "PUT /api/v1/sites/shop/objects", "POST /fleet/v1/report?name=paris")}


def check_too_large(fleet, request, taken, limit):
    with Client(fleet.controller.port) as client:
        offer(client, request, taken, fleet.serves_another)
        status, detail = refusal_of(client)
    assert status == 413 and f"larger than {limit // MIB}.0 MiB" in detail


@table(BODY_LIMITS)
def test_a_length_past_its_routes_limit_is_refused(fleet, row):
    call, limit = row
    fleet.start()
    token = fleet.token_for(call.split()[1])
    for length in limit + 1, 1 << 60:
        head = fleet.head(call, f"Content-Length: {length}", token)
        check_too_large(fleet, endless(head, b" ") if length > limit + 1 else
                        Repeated(head, b" ", length), 0, limit)


@table(ONE_OF_EACH)
def test_chunks_past_the_limit_are_refused_and_endless_ones_cut_off(fleet, row):
    call, limit = row
    controller = fleet.start(Cap(SMALL.size + 2 * limit))
    chunked = fleet.head(call, "Transfer-Encoding: chunked")
    check_too_large(fleet, Repeated(chunked, chunk(bytes(PIECE)), limit // PIECE,
                                    chunk(b" ") + chunk(b"")), limit, limit)
    with Client(controller.port) as client:
        offer(client, endless(chunked, chunk(bytes(PIECE))), limit + DISCARDED,
              fleet.serves_another)
        with pytest.raises((BrokenTransfer, ConnectionError)):
            client.reply()
    assert "went on sending: the body is larger than" in controller.daemon.log


@table(ONE_OF_EACH)
def test_a_body_of_tiny_values_is_refused_before_they_are_built(fleet, row):
    call, limit = row
    controller = fleet.start(Cap(SMALL.size + 2 * limit))
    count = limit // 3 - 2
    with Client(controller.port) as client:
        start = fleet.head(call, f"Content-Length: {3 * count + 4}") + b"["
        offer(client, Repeated(start, b"{},", count, b"{}]"), limit, fleet.serves_another)
        status, detail = refusal_of(client)
    assert status == 413 and "so many values" in detail


@table({
    "target": (endless(b"GET /", b"a"), 414),
    "field": (endless(b"GET / HTTP/1.1\r\nX: ", b"x"), 431),
    "fields": (endless(b"GET / HTTP/1.1\r\n", b"X: x\r\n"), 431),
    "head of 128 KiB": (Repeated(b"GET / HTTP/1.1\r\nX: ", b"x", 128 * KIB, b"\r\n\r\n"), 431),
})
def test_a_head_past_the_limit_is_refused(fleet, row):
    request, status = row
    with Client(fleet.start().port) as client:
        offer(client, request, 128 * KIB, fleet.serves_another)
        assert client.head().status == status


def hold_bodies(stack, fleet, head, size, count):
    """Each lacks its last byte."""
    clients = [stack.enter_context(Client(fleet.controller.port)) for _ in range(count)]
    for client in clients:
        client.write(head + b" " * (size - 1))
    return clients


@table({"open route": ("GET /healthz", 200), "closed route": ("PUT /api/v1/sites/shop", 401)})
def test_the_bodies_of_strangers_are_not_kept(fleet, row):
    call, status = row
    crowd, thread = 100, MIB + 256 * KIB
    fleet.start(Cap(SMALL.size + crowd * thread))
    with contextlib.ExitStack() as stack:
        head = fleet.head(call, f"Content-Length: {MIB}", "unknown")
        clients = hold_bodies(stack, fleet, head, MIB, crowd)
        fleet.serves_another()
        for client in clients:
            client.write(b" ")
        assert {client.reply().status for client in clients} == {status}


@table({
    "purge": ("POST /api/v1/purges", {"site": "shop"}, MIB, 32),
    "join": ("POST /fleet/v1/join?name=paris", {}, MIB, 32),
    "surrogate": ("POST /fleet/v1/report?name=paris", None, 16 * MIB, 8),
    "admin": (f"PUT /api/v1{OBJECTS}", None, 64 * MIB, 2),
})
def test_each_role_has_its_own_room_for_bodies(fleet, row, request):
    call, limits, size, count = row
    role = request.node.callspec.id
    controller = fleet.start(Cap(SMALL.size + count * MIB))
    token = fleet.token_for(call.split()[1]) if limits is None else \
        controller.make_token("ci", role, **limits)

    def announce(length):
        client = stack.enter_context(Client(controller.port))
        client.write(fleet.head(call, f"Content-Length: {length}\r\nExpect: 100-continue", token))
        return client

    with contextlib.ExitStack() as stack:
        holders = [announce(size) for _ in range(count)]
        assert {client.head().status for client in holders} == {100}
        status, detail = refusal_of(announce(5 * KIB))
        assert status == 429 and f"{size * count // MIB}.0 MiB" in detail and role in detail
        assert announce(4 * KIB).head().status == 100
        another = controller.make_token("another", "purge", site="shop") if role == "admin" else \
            controller.admin_token
        purge = {"site": "shop", "paths": ["/" + "a" * 8000]}
        assert controller.request("POST", "/api/v1/purges", purge, another).status == 202
        holders[0].close()
        wait_until(lambda: announce(size).head().status == 100, "the room to be given back")


def test_silent_connections_past_the_limit_push_out_the_oldest(fleet):
    controller = fleet.start()
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(Client(controller.port)) for _ in range(600)]
        fleet.serves_another()
        assert all(has_spoken(client.socket) and client.is_closed() for client in clients[:88])


def names(count, form="n{}"):
    return [form.format(number) for number in range(count)]


def rule(cidrs=("10.0.0.0/8",), surrogates=("paris",)):
    return {"cidrs": cidrs, "surrogates": surrogates}


def cidrs(start, stop):
    return [f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}/32" for n in range(start, stop)]


def site(**keys):
    return "PUT", "/sites/shop", {**SITE, **keys}


def routing(**keys):
    return "PUT", "/routing", keys


def texts(pairs):
    return routing(names=["test"],
                   records=[{"name": name, "type": "TXT", "value": value} for name, value in pairs])


# Each gives the call for a count, and has its limit, the status past it, and words of the reason.
COUNTS = {
    "name": (lambda n: ("PUT", "/sites/" + "a" * n, {**SITE, "hosts": ["a.test"]}), 63, 400, "63"),
    "page": (lambda n: ("GET", f"/sites?limit={n}"), 10_000, 400, "at most 10000"),
    "top": (lambda n: ("GET", f"/top?limit={n}"), 1000, 400, "at most 1000"),
    "hosts": (lambda n: site(hosts=names(n)), 256, 400, "256"),
    "origins": (lambda n: site(origins=names(n, "http://127.0.0.1:1{}")), 16, 400, "16"),
    "rules": (lambda n: site(paths=[{"prefix": one} for one in names(n, "/{}")]), 256, 400, "256"),
    "list in a rule": (lambda n: site(bypass_cookies=names(n)), 64, 400, "64"),
    "word in a rule": (lambda n: site(signing_keys=["k" * n]), 4096, 400, "4096"),
    "object's size": (lambda n: ("PUT", OBJECTS, {"objects": [{"path": "/a", "size": n}]}),
                      1024 * GIB, 400, "at most"),
    "object's path": (lambda n: ("PUT", OBJECTS, {"objects": [{"path": "/" * n, "size": 1}]}),
                      16 * KIB, 400, "longer"),
    "tag": (lambda n: ("POST", "/purges", {"site": "shop", "tags": ["t" * n]}), 1024, 400, "1024"),
    "zones": (lambda n: routing(names=names(n, "n{}.test")), 64, 400, "64"),
    "zone's length": (lambda n: routing(names=[("a" * 49 + ".") * 3 + "a" * (n - 150)]),
                      189, 400, "189"),
    "nameservers": (lambda n: routing(nameservers=names(n, "n{}.test")), 8, 400, "8"),
    "ttl": (lambda n: routing(ttl=f"{n}s"), 3600, 400, "1h"),
    "networks": (lambda n: routing(networks=[rule([one]) for one in cidrs(0, n)]),
                 10_000, 400, "10000"),
    "cidrs": (lambda n: routing(networks=[rule(), rule(cidrs(1, n))]), 250_000, 400, "250000"),
    "preferred": (lambda n: routing(networks=[rule(surrogates=names(n))]), 32, 400, "32"),
    "records": (lambda n: texts((name, "a") for name in names(n, "n{}.test")), 1000, 400, "1000"),
    "records of a name": (lambda n: texts(("test", value) for value in names(n)), 64, 400, "64"),
    "record's value": (lambda n: texts([("test", "a" * n)]), 4096, 400, "4096"),
    "values of a name": (lambda n: texts(("test", letter * (n - 16_000 if letter == "e" else 4000))
                                         for letter in "abcde"), 16 * KIB, 400, "16384"),
    "sites": (lambda n: ("POST", "/apply", {"dry_run": True, "sites": [
        {**SITE, "name": name, "hosts": [name]} for name in names(n - 1)]}), 10_000, 409, "10000"),
}


@table(COUNTS)
def test_a_count_is_taken_at_its_limit_and_refused_past_it(fleet, row):
    make, limit, status, words = row
    controller = fleet.start(LARGE)
    controller.contract = None  # It would take longer over the large replies than all else.
    assert words in controller.refusal(status, *make(limit + 1))
    controller.call(*make(limit))


def prefetch(**lists):
    return "POST", "/prefetches", {"site": "shop", **lists}


@table({
    "nesting": (lambda: ("PUT", "/sites/shop", b"[" * 100_000), 400, "depth"),
    "nesting without end": (lambda: ("PUT", OBJECTS, b'{"a":' * MIB), 400, "depth"),
    "certificate": (lambda: ("PUT", "/sites/shop/certificate",
                             {"certificate": "x" * (64 * KIB + 1), "key": "x"}), 400, "65536"),
    "key": (lambda: ("PUT", "/sites/shop/certificate",
                     {"certificate": "x", "key": "x" * (64 * KIB + 1)}), 400, "65536"),
    "rows by time": (lambda: ("GET", "/accounts?by=time&last=1001m&step=1m"), 400, "1000 rows"),
    "pins": (lambda: ("POST", "/sites/shop/pins", {"objects": [
        {"path": path} for path in names(100_001, "/{}")]}), 409, "100000 pins"),
    "URLs": (lambda: prefetch(paths=["/a"] * 500_001), 400, "500000"),
    "sitemaps": (lambda: prefetch(sitemaps=["/a"] * 1001), 400, "1000"),
})
def test_a_call_past_a_limit_is_refused_and_the_origin_is_not_asked(fleet, origin, row):
    make, status, words = row
    controller = fleet.start(LARGE)
    controller.put("/sites/shop", {**SITE, "origins": [origin.url]})
    assert words in controller.refusal(status, *make())
    assert origin.seen == []


@table({"placements": ("POST", "/placements", {}), "prefetches": prefetch(sitemaps=["/slow"])})
def test_the_17th_job_is_refused(fleet, origin, gate, row):
    origin.script("/slow")(lambda request: gate.wait())
    controller = fleet.start()
    controller.put("/sites/shop", {**SITE, "origins": [origin.url]})
    fleet.join("paris")
    fleet.list_objects({"/a": 1})
    for _ in range(16):
        controller.call(*row)
    assert "16" in controller.refusal(429, *row)


def plant(controller, statement, count):
    """Thousands of calls, each of which waits for the disk, would take too long."""
    rows = ", ".join(f"('{name}')" for name in names(count))
    controller.restart_after(f"WITH names (name) AS (VALUES {rows}) {statement} FROM names")


def test_the_10001st_token_is_refused(fleet):
    controller = fleet.start()
    plant(controller,
          "INSERT INTO token (name, digest, role, created) SELECT name, name, 'read', 0", 9997)
    controller.make_token("last", "read")
    assert "10000 tokens" in controller.refusal(409, "POST", "/tokens",
                                                {"name": "more", "role": "read"})


def test_the_1001st_surrogate_is_refused(fleet):
    controller = fleet.start()
    plant(controller,
          "INSERT INTO enrolment (name, key_id, credential, joined) SELECT name, name, name, 0",
          999)
    last = fleet.join("last")
    reply = controller.join("more", make_identity())
    assert reply.status == 409 and "1000 surrogates" in reply.json["detail"]
    last.report()


def whole(make):
    return lambda: OK + b"\r\n" + make()


URLSET = b"<urlset>"


@table({
    "size": (lambda: Repeated(OK + b"\r\n", b" ", 64 * MIB + 1), "larger than 64.0 MiB"),
    "endless": (lambda: endless(OK + b"\r\n", b" "), "larger than 64.0 MiB"),
    "endless head": (lambda: endless(OK, b"X: x\r\n"), "cannot ask"),
    "gzip bomb": (whole(lambda: gzip_bomb(b"", b" ", 1024)), "unpacks to more than 64.0 MiB"),
    "lines": (whole(lambda: b"/a\n" * 500_001), "more than 500000 URLs"),
    "bomb of lines": (whole(lambda: gzip_bomb(b"", b"/\n", 16)), "more than 500000 URLs"),
    "bomb of entries": (whole(lambda: gzip_bomb(URLSET, b"<u><loc>/</loc></u>", 10)),
                        "more than 500000 URLs"),
    "nesting": (whole(lambda: gzip_bomb(URLSET, b"<a>", 16)), "more than 16.0 MiB"),
    "attributes": (whole(lambda: gzip_bomb(URLSET + b"<a", b' a=""', 20)), "more than 16.0 MiB"),
    "index": (whole(lambda: sitemap_index(*names(1001, "/{}"))), "first 1000 sitemaps"),
})
def test_a_sitemap_past_a_limit_is_skipped(fleet, origin, row):
    make, words = row
    controller = fleet.start(LARGE)
    controller.put("/sites/shop", {**SITE, "origins": [origin.url]})
    fleet.join("paris")
    flood = origin.script("/map")(Flood(make(), 64 * MIB, fleet.serves_another))
    path = f"/prefetches/{controller.call(*prefetch(sitemaps=['/map']))['id']}"
    failures = wait_until(lambda: controller.get(path)["failures"], "the sitemap to be skipped")
    assert words in next(one["reason"] for one in failures if one["path"] == "/map")
    flood.check()


def is_served(client):
    try:
        return client.request("/healthz").status == 200
    except (BrokenTransfer, ConnectionError):
        return False


def test_a_connection_past_the_last_is_closed_and_the_others_are_served(fleet):
    most = 4096
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    controller = fleet.start(Cap(SMALL.size + most * 1280 * KIB))  # a stack and a head for each

    def newcomer_is_served(**options):
        with Client(controller.port, "localhost", **options) as client:
            return is_served(client)

    with contextlib.ExitStack() as stack:
        served = collections.deque()
        while is_served(client := stack.enter_context(Client(controller.port))):
            served.append((time.monotonic(), client))
            assert len(served) <= most
            # Under TSan this takes minutes, and an idle connection is closed after one.
            stale = time.monotonic() - 20
            while served[0][0] < stale:
                assert is_served(oldest := served.popleft()[1])
                served.append((time.monotonic(), oldest))
        assert len(served) == most
        wait_until(lambda: f"127.0.0.1: {most} without TLS are open" in controller.daemon.log)
        assert is_served(served[-1][1])
        assert newcomer_is_served(tls=ssl.create_default_context(cafile=controller.ca_file))
    wait_until(newcomer_is_served, "room for a connection")


@table({
    "settings": ("--config", 4 * MIB, "larger than 4.0 MiB"),
    "backup": ("--restore", 0, "nothing was restored"),
})
def test_a_file_without_end_stops_the_start(tmp_path, row):
    flag, limit, words = row
    status, errors = SMALL.run("surrogate-controller", "--state-dir", tmp_path, flag, "/dev/stdin",
                               given=endless(b"", b"#"), limit=limit)
    assert status == 1 and words in errors
