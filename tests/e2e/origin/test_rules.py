"""A site's keys, and its rules by path prefix."""

import hmac
import threading
import time

import pytest

from harness.certificates import make_certificate, trusting
from harness.client import Client
from harness.origin import FRESH, Origin, content
from harness.process import free_port, wait_until

KEY, NEXT_KEY = "0123456789abcdef", "another key, with spaces"


@pytest.fixture
def site(configure, origin):
    return lambda keys, *flags: configure(
        f"[site shop]\nhosts = shop.test\norigins = {origin.url}\n{keys}", *flags)


def is_stored(edge, path, headers=None):
    edge.get(path, headers)
    return edge.get(path, headers).is_hit


def test_lifetimes_come_from_the_longest_prefix_and_are_inherited(site, origin):
    edge = site("""
        [site shop /static/]
        default_ttl = 1h
        [site shop /static/forced/]
        force_ttl = 1h
        [site shop /static/live/]
        bypass = yes
        [site shop /static/live/but/]
        bypass = no
    """)
    for path, control, expected in [
        ("/other", "", False), ("/static/a", "", True), ("/static/b", "no-cache", False),
        ("/static/forced/a", "no-cache, max-age=0", True), ("/static/forced/b", "private", False),
        ("/static/forced/c", "no-store", False), ("/static/live/a", "max-age=60", False),
        ("/static/live/but/a", "", True), ("/static/%6cive/b", "max-age=60", False),
        ("/static/live/..%2Fforced/x", "no-cache", False), ("/static/forced;/x", "no-cache", False),
        ("/static/live/..;/forced/x", "no-cache", False), ("/static/a%2Fb", "", True),
    ]:
        origin.serve(path, b"a", {"Cache-Control": control})
        assert is_stored(edge, path) == expected, path
    assert edge.get("/static/forced/a", {"Cache-Control": "no-cache, max-age=0"}).is_hit
    assert edge.get("/static/live/a").cache_status == "fwd=bypass; detail=origin"


def test_a_rule_for_stale_copies_stores_nothing_that_could_never_be_served(site, origin):
    edge = site("stale_if_error = 1d")
    origin.serve("/a", b"personal", {"Cache-Control": "no-cache, must-revalidate, max-age=0"})
    assert edge.get("/a").cache_status == "fwd=uri-miss; detail=origin"


def test_a_cookie_bypasses_the_cache_both_ways(site, origin):
    edge = site("bypass_cookies = session, wordpress_*")
    origin.script("/a")(lambda request: request.reply(
        str(request.headers["Cookie"]).encode(), FRESH))
    assert not is_stored(edge, "/a", {"Cookie": "session=1"})
    assert edge.get("/a").body == b"None"
    for cookie, bypasses in [("a=1; session=2", True), ("wordpress_logged_in=1", True),
                             ("sessions=1", False), ("a=session", False)]:
        assert edge.get("/a", {"Cookie": cookie}).body == (cookie.encode() if bypasses else b"None")


def test_stripped_cookies_reach_the_origin_only_if_they_bypass_or_are_in_the_key(site, origin):
    edge = site("""
        strip_cookies = yes
        bypass_cookies = session
        cache_key.cookies = lang*
    """)
    origin.script("/a")(lambda request: request.reply(
        str(request.headers["Cookie"]).encode(), FRESH))
    for cookie, sent in [("name=Ann", "None"), ("name=Ann; lang=de; lang2=fr", "lang=de; lang2=fr"),
                         ("name=Ann; session=1", "name=Ann; session=1")]:
        assert edge.get("/a", {"Cookie": cookie}).body.decode() == sent
    assert edge.get("/a", {"Cookie": "name=Bob"}).is_hit
    assert edge.request("/a", {"Cookie": "name=Ann"}, "POST", b"").body == b"name=Ann"


def test_query_parameters_that_do_not_count_reach_neither_key_nor_origin(site, origin):
    edge = site("""
        query_exclude = utm_* fbclid
        [site shop /search]
        query_include = q page
        [site shop /static/]
        query_exclude = *
    """)
    for first, second, canonical in [
        ("/a?utm_source=x&id=1", "/a?id=1&fbclid", "/a?id=1"),
        ("/search?q=x&junk=1&page=2", "/search?q=x&page=2&other", "/search?q=x&page=2"),
        ("/static/a?v=1", "/static/a", "/static/a"),
    ]:
        origin.serve(canonical, canonical.encode())
        assert edge.get(first).body == canonical.encode() and edge.get(second).is_hit
    assert not edge.get("/a?id=2").is_hit


def test_headers_are_added_replaced_and_removed(site, origin):
    edge = site("""
        add_headers = Strict-Transport-Security: max-age=600; includeSubDomains
        add_headers = Cache-Control: max-age=31536000, immutable
        add_headers = X-Powered-By:
        add_headers = Vary: Origin
    """)
    origin.serve("/a", b"a", {**FRESH, "x-powered-by": "PHP", "Vary": "X-A", "ETag": '"1"'})
    for headers in {}, {}, {"If-None-Match": '"1"'}:
        fields = edge.get("/a", headers).headers
        assert fields["Strict-Transport-Security"] == "max-age=600; includeSubDomains"
        assert fields.get_all("Cache-Control") == ["max-age=31536000, immutable"]
        assert (fields["X-Powered-By"], fields.get_all("Vary")) == (None, ["X-A", "Origin"])
    fields = edge.get("/absent").headers
    assert fields["Strict-Transport-Security"] and fields["Cache-Control"] is None


def test_plain_requests_are_sent_to_https_but_for_acme(site, origin, tmp_path):
    port = free_port()
    edge = site("redirect_https = yes\nforce_ttl = 1h", "--listen-tls", f"127.0.0.1:{port}",
                *make_certificate(tmp_path / "edge").flags)
    for host, method, status, location in [
        ("shop.test", "GET", 301, "https://shop.test/a?b"),
        ("shop.test:8080", "POST", 308, f"https://shop.test:{port}/a?b"),
    ]:
        reply = edge.request("/a?b", {"Host": host}, method)
        assert (reply.status, reply.headers["Location"]) == (status, location)
    assert origin.seen == []
    with Client(port, tls=trusting()) as client:
        assert client.request("/a").status == 404
    challenge = "/.well-known/acme-challenge/token_1"
    origin.serve(challenge, b"proof")
    assert [edge.get(challenge).body for _ in range(2)] == [b"proof"] * 2
    assert origin.count(challenge) == 2


def sign(target, lifetime=600, key=KEY):
    covered = f"{target}{'&' if '?' in target else '?'}expires={int(time.time()) + lifetime}"
    return f"{covered}&signature={hmac.digest(key.encode(), covered.encode(), 'sha256').hex()}"


def test_signed_urls_share_one_copy_and_nothing_else_gets_it(site, origin, tmp_path):
    edge = site(f"[site shop /paid/]\nsigning_keys = {KEY}\nsigning_keys = {NEXT_KEY}",
                "--access-log", tmp_path / "access.log")
    origin.serve("/paid/a?v=1", b"paid")
    good = sign("/paid/a?v=1")
    assert edge.get(good).body == b"paid"
    assert edge.get(sign("/paid/a?v=1", 900, NEXT_KEY)).is_hit
    for target in [
        "/paid/a?v=1", sign("/paid/a?v=1", -1), sign("/paid/a?v=1", key="x" * 16), good[:-1],
        good + "&v=2", good.replace("v=1", "v=2"), good.replace("expires=1", "expires=2"),
        "/%70aid/a",
    ]:
        assert edge.get(target).status == 403, target
    for target in [
        "/./paid/;/../a", "/./paid/..;/../a", "/a\\b/../paid/a", "/a%5Cb/..%2Fpaid/a",
        "//paid/a", "/paid%2Fa", "/free/../paid/a", "/free/%2e%2e/paid/a",
        "/./paid/a", "/paid/../free", "/paid;x/a", "/free/..;/paid/a", "/paid\\a",
        "/.well-known/acme-challenge/../../paid/a",
    ]:
        assert edge.get(target).status == 400, target
    assert len(origin.seen) == 1 and edge.get("/free").status == 404
    edge.daemon.stop()
    assert good[-64:] not in (tmp_path / "access.log").read_text()


def test_compression_and_slices_can_be_turned_off(site, origin):
    edge = site("compress = no\nslices = no")
    body = origin.serve_ranges("/a", content(3 << 20),
                               headers={**FRESH, "Content-Type": "text/css"})
    assert edge.get("/a", {"Range": "bytes=0-9"}).body == body[:10]
    assert edge.get("/a", {"Accept-Encoding": "gzip"}).body == body
    assert [seen.headers["Range"] for seen in origin.seen] == [None]


def test_one_sites_silent_origin_holds_up_nobody_else(configure, origin, gate):
    with Origin() as silent:
        for i in range(6):
            silent.script(f"/{i}")(lambda request: gate.wait())
        edge = configure(f"""
            origin = {origin.url}
            [site slow]
            hosts = slow.test
            origins = {silent.url}
            origin_timeout = 1s
            max_connections = 2
        """)
        waiting = [edge.connect().send(f"/{i % 6}", {"Host": "slow.test"}) for i in range(12)]
        origin.serve("/a", b"a")
        assert edge.get("/a").body == b"a" and edge.get("/a").is_hit
        assert [client.reply().status for client in waiting] == [504] * 12
        assert "max_connections" in edge.daemon.log


def test_requests_past_the_connection_limit_wait_their_turn(site, origin, gate):
    edge = site("max_connections = 3")
    lock, inside, most = threading.Lock(), [], []

    def answer(request):
        with lock:
            inside.append(1)
            most.append(len(inside))
        gate.wait()
        with lock:
            inside.pop()
        request.reply(b"a")

    for i in range(20):
        origin.script(f"/{i}")(answer)
    clients = [edge.connect().send(f"/{i}") for i in range(20)]
    edge.await_metric("requests_total", 20)
    wait_until(lambda: len(inside) == 3)
    clients.pop().close()
    gate.set()
    assert [client.reply().body for client in clients] == [b"a"] * 19 and max(most) == 3


@pytest.mark.parametrize("fault", ["silence", "503", "hang-up"])
def test_a_get_fails_over_and_a_post_that_was_sent_does_not(configure, origin, gate, fault):
    faults = {"silence": lambda request: gate.wait(), "hang-up": lambda request: request.hang_up(),
              "503": lambda request: request.reply(status=503)}
    with Origin() as first:
        first.script("/a")(faults[fault])
        origin.serve("/a", b"second", {})
        edge = configure(f"[site shop]\nhosts = *\norigins = {first.url} {origin.url}\n"
                         "origin_timeout = 1s")
        assert edge.request("/a", {}, "POST", b"x").status >= 502 and origin.seen == []
        assert edge.get("/a").body == b"second"


def test_the_same_keys_serve_in_the_api(fleet, origin):
    fleet.controller.put("/sites/shop", {
        "hosts": ["shop.test"], "origins": [origin.url], "query_exclude": ["utm_*"],
        "paths": [{"prefix": "/paid/", "signing_keys": [KEY], "add_headers": ["X-Paid: yes"]}]})
    paris = fleet.add("paris")
    origin.serve("/paid/a", b"paid")
    fleet.list_objects({"/paid/a?utm_source=list": 1})
    fleet.place()
    reply = paris.get(sign("/paid/a?utm_source=mail"))
    assert (reply.cache_status, reply.headers["X-Paid"]) == ("hit; detail=static", "yes")
    assert paris.get("/paid/a").status == 403
