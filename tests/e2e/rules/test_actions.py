"""What a rule does to the origin's request, to the reply, and to the cache."""

import json

import pytest

from harness.http2 import Http2
from harness.origin import FRESH, Origin, content
from harness.process import wait_until
from harness.rules import FRENCH, GERMAN, NOWHERE, echo, sent_by, settings_of

STALE_AT_ONCE = {"Cache-Control": "max-age=1", "Age": "2"}
MARKUP = "/x<script>'\"&\\?a=<b>"


def on(path, **actions):
    return {"if": {"path_regex" if path[0] == "^" else "path": path if path[0] == "^" else [path]},
            **actions}


def is_stored(edge, path, headers=None):
    edge.get(path, headers)
    return edge.get(path, headers).is_hit


# ---- The origin's request

def test_a_pool_a_rewrite_and_an_index_make_the_target(with_rules):
    with Origin() as bucket:
        echo(bucket, "bucket")
        edge = with_rules(
            on("/assets/*", pool="assets", index="index.html"), on("/assets/own/*", pool="default"),
            on("^/v1/(.*)", rewrite="/api/{1}"), on("^/q/(.*)", rewrite="/find?text={1}&{query}"),
            on("/bare", rewrite="/plain?"), on("^/alias(.*)", rewrite="/files/{1}"),
            on("/tenant/*", rewrite="/{host}{path}"), on("/to", rewrite="/go?url={target}"),
            on("/in", rewrite="/go?q={query}&a=1"), on("^/img/(.*)-(.*)", rewrite="/i/{1}.{2}"),
            pools={"assets": {"origins": [f"{bucket.url}/site/"]}}, query_exclude=["utm"])
        for path, fetched in [
            ("/assets/a.js?v=1", "bucket /site/assets/a.js?v=1"),
            ("/assets/d/?v=1&utm=2", "bucket /site/assets/d/index.html?v=1"),
            ("//assets/a.js", "bucket /site//assets/a.js"),
            ("/assets/own/", "main /assets/own/index.html"),
            ("/v1/a%2Fb%20%3F%25?x=1&utm=2", "main /api/a%2Fb%20%3F%25?x=1"),
            ("/%761/%0D%0AX:1", "main /api/%0D%0AX:1"), ("//v1/a%20b", "main /api/a%20b"),
            ("/q/a&admin=1?page=2", "main /find?text=a%26admin=1&page=2"),
            ("/bare?x=1", "main /plain"), ("/tenant/a", "main /shop.test/tenant/a"),
            ("/in?x&admin=1", "main /go?q=x%26admin=1&a=1"), ("/img/a-png", "main /i/a.png"),
            ("/to?a=1&b=%26", "main /go?url=/to?a=1%26b=%2526"),
        ]:
            assert edge.get(path).body.decode() == fetched
        assert edge.request("/v1/x?utm=2", method="POST", body=b"").body == b"main /api/x?utm=2"
        for path in ("/assets/../x", "/assets/%2e%2e/x", "/assets/%252e%252e/x", "/alias../secret",
                     "/img/.-/secret"):
            assert edge.get(path).status == 400, path
        assert edge.get("/tenant/a", {"Host": "x.shop.test"}).body == b"main /x.shop.test/tenant/a"
        assert edge.get("/v1/a%2Fb%20%3F%25?x=1").is_hit


def test_request_headers_replace_the_clients_and_carry_only_text(with_rules, origin):
    edge = with_rules(
        {"request_headers": ["X-Geo: {country}", "X-Real-IP: {client}", "Cookie:"]},
        on("^/h/(.*)", request_headers=["X-Key: own {1}", "X-Forwarded-Proto: https"]),
        request_headers=["X-Key: site"])
    fields = ["X-Key", "X_Key", "X-Geo", "X-Real-IP", "Cookie", "X-Forwarded-Proto"]
    echo(origin, fields=fields)
    forged = {"X-Key": "forged", "X_Key": "forged", "Cookie": "a=b"}
    assert edge.get("/", sent_by(GERMAN, **forged)).body == b"main / site - DE 192.0.2.7 - http"
    assert edge.get("/h/%0d%0aA:b\"", sent_by(NOWHERE)).body.split(b" ", 2)[2] == (
        b"own %0d%0aA:b%22 - XX 203.0.113.7 - https")
    assert edge.get("/", sent_by("192.0.2.8")).is_hit
    assert edge.get("/", sent_by(FRENCH)).body == b"main / site - FR 198.51.100.7 - http"
    origin.serve("/by-address", b"yours", {**FRESH, "Vary": "X-Real-IP"})
    assert not is_stored(edge, "/by-address")


def test_a_fallback_has_one_copy_that_a_purge_of_either_url_removes(with_rules, origin):
    edge = with_rules(on("/app/*", fallback="/index.html"), on("/app/*.js", fallback=""),
                      on("/app/b", add_headers=["X: 1"]), on("/lost/*", fallback="/nowhere"),
                      flags=("--purge-allow", "127.0.0.1"))
    origin.other_script = lambda request: request.reply(b"absent", status=404)
    origin.serve("/app/real", b"real")
    origin.serve("/index.html", b"one", {**FRESH, "ETag": '"1"'})
    for path in "/app/a", "/app/b?c", "/app/a":
        reply = edge.get(path)
        assert (reply.status, reply.body) == (200, b"one")
    assert origin.count("/index.html") == 1
    assert edge.get("/app/a", {"If-None-Match": '"1"'}).status == 304
    assert edge.get("/app/real").body == b"real"
    assert [edge.get(path).status for path in ("/app/a.js", "/other", "/lost/a")] == [404] * 3
    assert edge.request("/app/a", method="POST", body=b"x").status == 404
    for purged, body in ("/index.html", b"two"), ("/app/a", b"three"), ("/app/*", b"four"):
        origin.serve("/index.html", body)
        assert edge.request(purged, method="PURGE").status == 200
        assert edge.get("/app/a").body == body


# ---- The client's reply

def test_a_redirect_keeps_its_host_whatever_the_request_says(with_rules, origin):
    edge = with_rules(
        {"if": {"host": ["www.shop.test"]}, "redirect": "https://shop.test{target}",
         "add_headers": ["Cache-Control: max-age=60"]},
        on("^/rel/(.*)", redirect="/{1}", redirect_status=308), on("^/any/(.*)", redirect="{1}"),
        on("^/glued(.*)", redirect="https://new.test{1}"),
        on("^/sub/(.*)", redirect="https://{1}.shop.test/"),
        on("^/gap/(x?)/(.*)", redirect="/{1}/{2}"))
    reply = edge.get("/a%20b?c=d&e", {"Host": "www.shop.test"})
    assert (reply.status, reply.headers["Location"]) == (301, "https://shop.test/a%20b?c=d&e")
    assert (reply.headers.get_all("Cache-Control"), reply.cache_status) == (
        ["max-age=60"], "detail=rule")
    assert edge.get("/rel/a").status == 308
    for path, location in [
        ("/rel//evil.test", "/evil.test"), ("/rel/\\evil.test", "/%5Cevil.test"),
        ("/rel/a%0d%0aSet-Cookie:a=b", "/a%0d%0aSet-Cookie:a=b"),
        ("/any/https://evil.test", "/https://evil.test"), ("/gap//evil.test", "/evil.test"),
        ("/glued/a", "https://new.test/a"), ("/glued.evil.test", "https://new.test/.evil.test"),
        ("/glued@evil.test", "https://new.test/@evil.test"),
        ("/sub/evil.test/", "https://evil.test%2F.shop.test/"),
    ]:
        assert edge.get(path).headers["Location"] == location
    assert not [seen for seen in origin.seen if seen.method == "GET"]


def test_a_fixed_response_shows_the_request_as_text(with_rules):
    edge = with_rules(
        {"if": {"client": [GERMAN]}, "respond": False},
        {"if": {"query": {"json": ["*"]}},
         "respond": {"content_type": "application/json", "body": '{"path": "{path}"}'}},
        on("/empty", respond={"status": 204}),
        respond={"status": 503, "content_type": "text/html",
                 "body": "<style>p {color: #f00}</style><p>{target}"},
        error_pages={"5xx": "not this"})
    reply = edge.get(MARKUP)
    assert (reply.status, reply.headers["Content-Type"]) == (503, "text/html")
    assert reply.body == (b"<style>p {color: #f00}</style><p>"
                          b"/x&lt;script&gt;&#39;&quot;&amp;%5C?a=&lt;b&gt;")
    assert json.loads(edge.get(MARKUP + "&json").body) == {"path": "/x%3Cscript%3E%27%22&%5C"}
    assert (edge.get("/empty").status, edge.request("/", method="HEAD").status) == (204, 503)
    assert edge.get("/", sent_by(GERMAN)).body == b"main /"


def test_error_pages_replace_the_body_of_the_origins_errors_and_of_our_own(with_rules, origin):
    edge = with_rules(
        on("/api/*", error_pages={}), on("/closed", deny=403),
        on("/gone", error_pages={"404": "long gone"}),
        error_pages={"4xx": "<p>{path}", "502": "<h1>down"}, status_ttl={"404": "1m"})
    origin.other_script = lambda request: request.reply(content(70_000), {
        "Content-Type": "image/png", "ETag": '"1"', "Content-Encoding": "x", "X-Kept": "1"}, 404)
    origin.script("/cut")(lambda request: request.hang_up())
    with edge.connect() as client:
        for _ in range(2):
            reply = client.request(MARKUP)
            assert (reply.status, reply.body) == (404, b"<p>/x&lt;script&gt;&#39;&quot;&amp;%5C")
            assert [reply.headers[name] for name in (
                "Content-Type", "ETag", "Content-Encoding", "X-Kept")] == [
                    "text/html; charset=utf-8", None, None, "1"]
        for path, status, body in [("/closed", 403, b"<p>/closed"), ("/gone", 404, b"long gone"),
                                   ("/cut", 502, b"<h1>down"), ("/api/a", 404, content(70_000))]:
            reply = client.request(path)
            assert (reply.status, reply.body) == (status, body)
        assert client.request("/a", method="HEAD").headers["Content-Length"] == "5"
        assert client.request("/a", method="POST", body=b"x").body == b"<p>/a"


def cors_fields(reply):
    return {name.removeprefix("Access-Control-"): value for name, value in reply.headers.items()
            if name.startswith("Access-Control-") or name == "Vary"}


def test_the_surrogate_answers_preflights_and_sets_the_cors_fields_on_hits_too(with_rules, origin):
    edge = with_rules(
        on("/open/*", cors={"origins": ["*"]}), on("/signed", signing_keys=["k" * 16]),
        cors={"origins": ["https://*.app.test"], "methods": ["GET", "PUT"], "credentials": True,
              "expose_headers": ["ETag", "X-Id"], "max_age": 60})
    echo(origin, headers={**FRESH, "Access-Control-Allow-Origin": "https://origin.test"})
    friend, stranger = {"Origin": "https://a.app.test"}, {"Origin": "https://app.test.evil"}
    allowed = {"Vary": "Origin", "Allow-Origin": "https://a.app.test", "Allow-Credentials": "true",
               "Expose-Headers": "ETag, X-Id"}
    assert cors_fields(edge.get("/a", friend)) == allowed
    reply = edge.get("/a", stranger)
    assert (reply.is_hit, cors_fields(reply)) == (True, {"Vary": "Origin"})
    assert cors_fields(edge.get("/open/a")) == {"Allow-Origin": "*"}
    assert cors_fields(edge.get("/signed", friend)) == allowed

    def preflight(sender, method):
        return edge.request("/signed", {**sender, "Access-Control-Request-Method": method,
                                        "Access-Control-Request-Headers": "x-a, x-b"}, "OPTIONS")

    reply = preflight(friend, "PUT")
    assert (reply.status, cors_fields(reply)) == (204, {
        **allowed, "Allow-Methods": "GET, PUT", "Allow-Headers": "x-a, x-b", "Max-Age": "60"})
    for reply in preflight(friend, "DELETE"), preflight(stranger, "PUT"):
        assert (reply.status, cors_fields(reply)) == (403, {})
    assert edge.request("/a", friend, "OPTIONS").body == b"main /a"


def test_braces_in_a_sites_own_add_headers_stay_text(with_rules):
    edge = with_rules({"add_headers": ["X-Rule: {host} {other}"]}, add_headers=["X-Site: {host}"])
    headers = edge.get("/").headers
    assert (headers["X-Site"], headers["X-Rule"]) == ("{host}", "shop.test {other}")


# ---- The cache

def test_cache_key_keeps_copies_apart_and_one_purge_removes_them_all(with_rules, origin):
    edge = with_rules(flags=("--purge-allow", "127.0.0.0/8,192.0.2.0/24"), cache_key={
        "headers": ["X-Device"], "cookies": ["lang"], "country": True, "scheme": True,
        "host": True})
    origin.script("/")(lambda request: request.reply(b"%d" % origin.count("/"), FRESH))
    kinds = [{}, {"X-Device": ""}, {"X-Device": "a"}, {"X_Device": "a"}, {"Cookie": "lang=a"},
             {"X-Device": "a;cookie=lang,lang=a"}, {"X-Device": "a", "Cookie": "lang=a"},
             sent_by(GERMAN), {"X-Forwarded-Proto": "https"}, {"Host": "a.shop.test"}]
    expected = [b"%d" % (i + 1) for i in range(len(kinds))]
    assert [edge.get("/", kind).body for kind in kinds] == expected
    edge.daemon.restart()
    assert [edge.get("/", kind).body for kind in kinds] == expected
    assert edge.get("/", {"Cookie": "other=1; lang=a"}).body == b"5"
    assert edge.request("/", method="PURGE").status == 200
    assert not any(edge.get("/", kind).is_hit for kind in kinds)


def test_two_pools_with_different_vary_keep_each_others_copies(with_rules, origin):
    edge = with_rules({"if": {"cookie": {"beta": ["1"]}}, "pool": "beta"},
                      pools={"beta": {"origins": [f"{origin.url}/beta"]}})
    origin.serve("/beta/a", b"beta " * 100, {**FRESH, "Vary": "X-A", "Content-Type": "text/plain"})
    kinds = [{}, {"Cookie": "beta=1"}, {"Cookie": "beta=1", "X-A": "1"}]
    assert not any(edge.get("/a", kind).is_hit for kind in kinds)
    assert all(edge.get("/a", kind).is_hit for kind in kinds)
    compressed = edge.get("/a", {"Cookie": "beta=1", "Accept-Encoding": "gzip"})
    assert compressed.headers["Content-Encoding"] == "gzip"


def test_a_request_does_not_wait_for_the_fill_of_another_pool(with_rules, origin, gate):
    edge = with_rules({"if": {"cookie": {"beta": ["1"]}}, "rewrite": "/slow"})
    origin.script("/slow")(lambda request: gate.wait() and request.reply(b"beta", FRESH))
    with edge.connect() as first, edge.connect() as second:
        first.send("/a", {"Cookie": "beta=1"})
        wait_until(lambda: origin.count("/slow"))
        second.send("/a", {"Cookie": "beta=1"})
        assert edge.get("/a").body == b"main /a"
        gate.set()
        assert (first.reply().body, second.reply().body) == (b"beta", b"beta")
    assert origin.count("/slow") == 1


def test_slices_follow_the_rewrite(with_rules, origin):
    edge = with_rules(on("/film", rewrite="/files/film"))
    body = origin.serve_ranges("/files/film", content(3 << 20))
    for start in 2_500_000, 5, 1_048_570:
        assert edge.get("/film", {"Range": f"bytes={start}-{start + 9}"}).body == (
            body[start:start + 10])


def test_one_clients_rule_does_not_set_the_lifetime_for_others(with_rules, origin):
    edge = with_rules({"if": {"header": {"X-Bot": ["*"]}}, "force_ttl": "1h"})
    origin.serve("/a", b"page", {"Cache-Control": "no-cache"})
    assert is_stored(edge, "/a", {"X-Bot": "1"})
    assert not edge.get("/a").is_hit


def test_a_changed_rule_makes_its_copies_miss_and_leaves_the_others(with_rules, origin):
    edge = with_rules(on("/a", rewrite="/one"), on("/b", rewrite="/same"), on("/c", rewrite="/old"))
    assert all(is_stored(edge, path) for path in ("/a", "/b", "/c", "/d"))
    edge.settings.write_text(settings_of({
        "hosts": ["shop.test"], "origins": [origin.url],
        "rules": [on("/b", rewrite="/same", name="renamed"), on("/a", rewrite="/two")]}))
    edge.daemon.reload()
    assert [(reply.body, reply.is_hit) for reply in map(edge.get, ("/a", "/b", "/c", "/d"))] == [
        (b"main /two", False), (b"main /same", True), (b"main /c", False), (b"main /d", True)]


def test_a_purge_covers_the_keys_of_a_rule_that_only_some_requests_match(with_rules):
    edge = with_rules({"if": {"host": ["a.shop.test"]}, "query_exclude": ["utm"]},
                      flags=("--purge-allow", "127.0.0.1"))
    hosts = {"Host": "a.shop.test"}, {"Host": "shop.test"}
    assert all(is_stored(edge, "/a?utm=1&b", host) for host in hosts)
    assert edge.request("/a?utm=1&b", method="PURGE").status == 200
    assert not any(edge.get("/a?utm=1&b", host).is_hit for host in hosts)


def test_status_ttl_is_for_replies_that_state_no_lifetime(with_rules, origin):
    edge = with_rules(on("/never", status_ttl={"410": "0"}),
                      status_ttl={"302": "1m", "4xx": "1m", "403": "1m", "503": "1m"})
    for path, status, control, expected in [
        ("/a", 404, "", True), ("/b", 404, "max-age=0", False), ("/c", 404, "private", False),
        ("/d", 302, "", True), ("/e", 403, "", True), ("/f", 503, "", True), ("/g", 500, "", False),
        ("/h", 400, "", False), ("/i", 200, "", False), ("/never", 410, "", False),
    ]:
        origin.serve(path, b"body", {"Cache-Control": control}, status)
        assert is_stored(edge, path) == expected, path


def test_a_rule_allows_stale_replies_unless_the_origin_says_otherwise(with_rules, origin, gate):
    edge = with_rules(on("/error/*", stale_if_error="1h"), on("/swr", stale_while_revalidate="1h"),
                      on("/short", stale_if_error="1ms"))
    for path, more, status in [("/error/a", "", 200), ("/error/b", ", must-revalidate", 500),
                               ("/error/c", ", stale-if-error=0", 500), ("/plain", "", 500)]:
        origin.serve(path, b"old", {"Cache-Control": "max-age=1" + more, "Age": "2", "ETag": '"1"'})
        edge.get(path)
        origin.serve(path, b"broken", {}, 500)
        assert edge.get(path).status == status, path
    for path in "/swr", "/short":
        origin.serve(path, b"old", {**STALE_AT_ONCE, "ETag": '"1"'})
        edge.get(path)
    origin.script("/swr")(lambda request: gate.wait() and request.reply(b"new", FRESH))
    origin.script("/short")(lambda request: request.hang_up())
    assert (edge.get("/swr").body, edge.get("/short").body) == (b"old", b"old")
    gate.set()
    wait_until(lambda: edge.get("/swr").body == b"new")


def test_reloads_and_cookies_are_handled_by_the_rule(with_rules, origin):
    edge = with_rules(on("/a", ignore_client_no_cache=True, set_cookie="strip"))
    echo(origin, headers={**FRESH, "Set-Cookie": "id=1"})
    assert edge.get("/a").headers["Set-Cookie"] == "id=1"
    reply = edge.get("/a", {"Cache-Control": "no-cache, max-age=0", "Pragma": "no-cache"})
    assert (reply.is_hit, reply.headers["Set-Cookie"]) == (True, None)
    assert not is_stored(edge, "/b")


@pytest.mark.parametrize("framing", ["length", "chunks", "HTTP/2"])
def test_max_upload_of_a_rule_raises_and_lowers_the_flags(with_rules, framing):
    edge = with_rules(on("/small", max_upload=10), on("/large", max_upload="2K"),
                      flags=("--max-upload", "1K"), error_pages={"413": "too large"})

    def post(path, size):
        with edge.connect() as client:
            if framing == "HTTP/2":
                session = Http2(client)
                stream = session.send(path, method="POST", ends=False)
                session.upload(stream, b"x" * size)
                session.end(stream)
                session.until(lambda: stream.has_ended)
                return bytes(stream.body)
            if framing == "length":
                return client.request(path, method="POST", body=b"x" * size).body
            client.send(path, {"Transfer-Encoding": "chunked"}, "POST")
            client.write(b"%x\r\n%s\r\n0\r\n\r\n" % (size, b"x" * size))
            return client.reply().body

    for path, limit in ("/small", 10), ("/other", 1024), ("/large", 2048):
        assert (post(path, limit), post(path, limit + 1)) == (f"main {path}".encode(), b"too large")
