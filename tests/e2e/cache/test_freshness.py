"""The finer rules of RFC 9111, 9213 and 5861: stale replies, targeted fields, cookies, Vary."""

import pytest

from harness.origin import FRESH
from harness.process import wait_until


def aged(directives):
    """A reply that went stale 40 s ago."""
    return {"Cache-Control": f"max-age=60, {directives}", "Age": "100", "ETag": '"old"'}


def test_cdn_cache_control_overrides_and_an_invalid_one_does_not(edge, origin):
    never = {"Cache-Control": "no-store"}
    for i, (is_hit, targeted, others) in enumerate([
        (True, "max-age=60", never),
        (True, 'other=(1 "a");p=?1, max-age=60;q', {"Expires": "0"}),
        (True, "max-age=1, max-age=99999999999", {"Age": "50"}),
        (True, "max-age=60, no-store=?0", {}),
        (False, "max-age=0", FRESH),
        (False, "no-store", FRESH),
        (False, "private", FRESH),
        (False, "no-cache", FRESH),
        (False, "must-revalidate", {"Expires": "Fri, 01 Jan 2100 00:00:00 GMT"}),
        (False, "max-age=60, &", never),
        (False, 'max-age="60"', never),
        (False, "max-age=60,", never),
        (True, "Max-Age=0", FRESH),
        (True, "", FRESH),
    ]):
        origin.serve(f"/{i}", b"a", {"CDN-Cache-Control": targeted, **others})
        edge.get(f"/{i}")
        reply = edge.get(f"/{i}")
        assert (reply.is_hit, reply.headers["CDN-Cache-Control"]) == (is_hit, targeted), targeted


@pytest.mark.parametrize("status, is_hit", [(200, True), (299, False)])
def test_must_understand_overrides_no_store_for_a_known_status(edge, origin, status, is_hit):
    origin.serve("/a", b"a", {"Cache-Control": "max-age=60, no-store, must-understand"}, status)
    edge.get("/a")
    assert edge.get("/a").is_hit == is_hit


def test_a_stale_reply_is_served_while_one_request_revalidates(edge, origin, gate):
    origin.serve("/a", b"old", aged("stale-while-revalidate=600"))
    edge.get("/a")
    edge.daemon.restart()
    origin.script("/a")(lambda request: (gate.wait(), request.reply(b"new", FRESH)))
    for _ in range(5):
        reply = edge.get("/a")
        assert reply.body == b"old" and reply.cache_status.startswith("hit; ttl=-4")
    gate.set()
    wait_until(lambda: edge.get("/a").body == b"new")
    assert [seen.headers["If-None-Match"] for seen in origin.seen] == [None, '"old"']


@pytest.mark.parametrize("directives, asked", [
    ("stale-while-revalidate=30", {}), ("stale-while-revalidate=600, must-revalidate", {}),
    ("stale-while-revalidate=600", {"Cache-Control": "no-cache"})])
def test_otherwise_the_client_waits_for_the_revalidation(edge, origin, directives, asked):
    origin.serve("/a", b"old", aged(directives))
    edge.get("/a")
    origin.serve("/a", b"new")
    assert edge.get("/a", asked).body == b"new"


def test_a_stale_reply_stands_in_for_an_error_where_that_is_allowed(edge, origin):
    for i, (directives, asked, failure, status) in enumerate([
        ("stale-if-error=600", {}, 503, 200),
        ("stale-if-error=600", {}, 404, 404),
        ("stale-if-error=600", {}, None, 200),
        ("stale-if-error=600, s-maxage=60", {}, 500, 200),
        ("stale-if-error=30", {}, 503, 503),
        ("stale-if-error=30", {}, None, 502),
        ("public", {"Cache-Control": "stale-if-error=600"}, 503, 200),
        ("public", {}, 503, 503),
        ("public", {}, None, 200),
        ("public", {"Cache-Control": "no-cache"}, None, 502),
        ("must-revalidate, stale-if-error=600", {}, None, 502),
        ("proxy-revalidate", {}, None, 502),
        ("no-cache", {}, None, 502),
        ("s-maxage=60", {}, None, 502),
    ]):
        origin.serve(f"/{i}", b"old", aged(directives))
        edge.get(f"/{i}")
        origin.script(f"/{i}")(lambda request, failure=failure: (
            request.reply(b"error", FRESH, failure) if failure else request.hang_up()))
        for _ in range(2):
            reply = edge.get(f"/{i}", asked)
            assert (reply.status, reply.body == b"old") == (status, status == 200), i
        assert status != 200 or reply.cache_status.startswith("fwd=stale")


@pytest.mark.parametrize("mode, is_hit, cookie", [
    ("skip", False, "id=1"), ("strip", True, None), ("store", True, "id=1")])
def test_set_cookie(start_edge, origin, mode, is_hit, cookie):
    edge = start_edge("--set-cookie", mode)
    origin.serve("/a", b"a", {**FRESH, "Set-Cookie": "id=1"})
    assert edge.get("/a").headers.get_all("Set-Cookie") == ["id=1"]
    reply = edge.get("/a")
    assert (reply.is_hit, reply.headers["Set-Cookie"]) == (is_hit, cookie)


@pytest.mark.parametrize("headers, is_reused", [
    ({**FRESH, "Content-Location": "/a"}, True), ({**FRESH, "Content-Location": "/b"}, False),
    ({"Last-Modified": "Sat, 01 Jan 2000 00:00:00 GMT", "Content-Location": "/a"}, False),
    (FRESH, False)])
def test_a_reply_to_a_post_is_reused_only_if_it_says_so(edge, origin, headers, is_reused):
    origin.script("/a")(lambda request: request.reply(request.body, headers))
    for body in b"first", b"second":
        assert edge.request("/a", {}, "POST", body).body == body
    assert edge.get("/a").body == (b"second" if is_reused else b"")


def test_vary_compares_what_fields_mean(edge, origin):
    for i, (name, language, first, second, is_hit) in enumerate([
        ("X-List", None, "1,2", "1 , 2", True),
        ("X-List", None, "1,2", "2,1", False),
        ("X-List", None, '"1,2"', '"1, 2"', False),
        ("Cookie", None, "a=1,2", "a=1, 2", False),
        ("Accept-Language", None, "en, de;q=0.5", "DE; q=0.50,En", True),
        ("Accept-Language", None, "en, de;q=0.5", "de, en;q=0.5", False),
        ("Accept-Language", "de", "en, de", "fr;q=0.5, de", True),
        ("Accept-Language", "de", "en, de", "fr, de;q=0.5", False),
        ("Accept-Language", "de", "en, de", "de, fr", False),
        ("Accept-Language", "de", "en, de", "de;q=0", False),
    ]):
        origin.serve(f"/{i}", b"a", {
            **FRESH, "Vary": name, **({"Content-Language": language} if language else {})})
        edge.get(f"/{i}", {name: first})
        assert edge.get(f"/{i}", {name: second}).is_hit == is_hit, (first, second)


def test_interim_replies_are_relayed_at_once_and_not_stored(edge, origin, gate):
    @origin.script("/a")
    def _(request):
        request.head({"Link": "</style.css>; rel=preload"}, 103)
        gate.wait()
        request.reply(b"a", FRESH)

    with edge.connect() as client:
        early = client.send("/a").head()
        assert (early.status, early.headers["Link"]) == (103, "</style.css>; rel=preload")
        gate.set()
        for reply in client.reply(), client.request("/a"):
            assert (reply.status, reply.headers["Link"]) == (200, None)


def test_max_forwards_counts_down(edge, origin):
    assert edge.request("/a", {"Max-Forwards": 0}, "OPTIONS").status == 200
    edge.request("/a", {"Max-Forwards": 3}, "OPTIONS")
    assert [seen.headers["Max-Forwards"] for seen in origin.seen] == ["2"]
