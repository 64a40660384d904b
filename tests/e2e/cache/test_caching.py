"""What is stored, for how long, and which requests it answers."""

import gzip
import time
from email.utils import formatdate

import pytest

from harness.origin import FRESH, content
from harness.process import wait_until


def date(offset):
    return formatdate(time.time() + offset, usegmt=True)


def test_only_what_may_be_reused_is_a_hit(edge, origin):
    cases = [
        (True, 200, {"Cache-Control": "max-age=60"}),
        (True, 200, {"Cache-Control": "max-age=0, s-maxage=60"}),
        (True, 200, {"Expires": date(600)}),
        (True, 200, {"Cache-Control": "max-age=60", "Expires": date(-600)}),
        (True, 200, {"Last-Modified": date(-864000)}),
        (True, 404, FRESH),
        (True, 301, {**FRESH, "Location": "/b"}),
        (True, 204, FRESH),
        (False, 200, {}),
        (False, 200, {"Cache-Control": "max-age=60, s-maxage=0"}),
        (False, 200, {"Cache-Control": "max-age=60, no-store"}),
        (False, 200, {"Cache-Control": "max-age=60, private"}),
        (False, 200, {"Cache-Control": "max-age=60, no-cache"}),
        (False, 200, {"Cache-Control": "max-age=60", "Age": "60"}),
        (False, 200, {"Expires": date(-600)}),
        (False, 200, {"Expires": "0", "Last-Modified": date(-864000)}),
        (False, 200, {**FRESH, "Set-Cookie": "id=1"}),
        (False, 200, {**FRESH, "Vary": "*"}),
        (False, 500, {"Last-Modified": date(-864000)}),
    ]
    for i, (is_hit, status, headers) in enumerate(cases):
        body = origin.serve(f"/{i}", b"" if status == 204 else b"body", headers, status)
        edge.get(f"/{i}")
        reply = edge.get(f"/{i}")
        assert (reply.status, reply.body, reply.is_hit) == (status, body, is_hit), headers
        assert origin.count(f"/{i}") == 2 - is_hit


def test_the_target_is_the_key_as_typed(edge, origin):
    paths = ["/a", "/a?", "/a?x=1", "/A", "/b/../a", "/%61", "/a%0d%0aX:%20y"]
    for path in paths:
        origin.serve(path, path.encode())
    for _ in "miss", "hit":
        assert [edge.get(path).body.decode() for path in paths] == paths
    assert [seen.path for seen in origin.seen] == paths


def test_age_adds_to_what_the_origin_said(edge, origin):
    origin.serve("/a", b"a", {**FRESH, "Age": "100"})
    origin.serve("/b", b"b")
    assert edge.get("/b").headers["Age"] is None
    assert int(edge.get("/a").headers["Age"]) >= 100
    wait_until(lambda: int(edge.get("/a").headers["Age"]) > 100)
    assert origin.count("/a") == 1


@pytest.mark.parametrize("size", [10, 100_000, 1_000_000])
def test_a_stale_object_is_revalidated_and_takes_the_new_head(edge, origin, size):
    @origin.script("/a")
    def _(request):
        if request.headers["If-None-Match"] == '"1"':
            request.reply(headers={**FRESH, "X-Edition": "second"}, status=304)
        else:
            request.reply(content(size), {"ETag": '"1"', "Cache-Control": "max-age=0",
                                          "X-Edition": "first", "X-Kept": "yes"})

    edge.get("/a")
    renewed = edge.get("/a")
    assert renewed.cache_status == "fwd=stale; fwd-status=304; stored; detail=origin"
    edge.daemon.restart()
    for reply in renewed, edge.get("/a"):
        assert (reply.status, reply.body == content(size)) == (200, True)
        assert (reply.headers.get_all("X-Edition"), reply.headers["X-Kept"]) == (["second"], "yes")
    assert origin.count("/a") == 2


def test_an_object_expires_and_is_replaced(edge, origin):
    origin.serve("/a", b"old", {"Cache-Control": "max-age=1", "ETag": '"old"'})
    edge.get("/a")
    origin.serve("/a", b"new")
    wait_until(lambda: edge.get("/a").body == b"new")
    assert edge.get("/a").is_hit
    assert (origin.count("/a"), edge.metric("dynamic_objects")) == (2, 1)


def test_an_object_that_became_private_is_dropped(edge, origin):
    origin.serve("/a", b"public")
    edge.get("/a")
    origin.serve("/a", b"private", {"Cache-Control": "private"})
    assert edge.get("/a", {"Cache-Control": "no-cache"}).body == b"private"
    assert not edge.holds("/a")


def test_clients_can_ask_for_validation_or_for_the_cache_alone(edge, origin):
    origin.serve("/a", b"a", {**FRESH, "Age": "100"})
    assert edge.get("/a", {"Cache-Control": "only-if-cached"}).status == 504
    edge.get("/a")
    for wish in "no-cache", "max-age=0", "max-age=50", "min-fresh=3550":
        assert edge.get("/a", {"Cache-Control": wish}).cache_status.startswith("fwd=request"), wish
    assert edge.get("/a", {"Cache-Control": "max-age=1000"}).is_hit
    assert origin.count("/a") == 5


def test_a_reply_to_credentials_is_shared_only_if_it_says_so(edge, origin):
    origin.serve("/own", b"own")
    origin.serve("/public", b"public", {"Cache-Control": "public, max-age=60"})
    for path in "/own", "/public":
        edge.get(path, {"Authorization": "Basic eDp5"})
    assert (edge.holds("/own"), edge.holds("/public")) == (False, True)


def test_conditionals_are_answered_from_the_cache(edge, origin):
    modified = date(-1000)
    origin.serve("/a", b"body", {**FRESH, "ETag": '"1"', "Last-Modified": modified})
    for status, headers in [
        (304, {"If-None-Match": '"1"'}),  # a miss, which still stores the whole object
        (304, {"If-None-Match": '"0", W/"1"'}),
        (304, {"If-None-Match": "*"}),
        (304, {"If-Modified-Since": modified}),
        (200, {"If-None-Match": '"2"', "If-Modified-Since": modified}),
        (200, {"If-Modified-Since": date(-2000)}),
        (200, {"If-Modified-Since": "yesterday"}),
    ]:
        reply = edge.get("/a", headers)
        assert (reply.status, reply.headers["ETag"]) == (status, '"1"'), headers
        assert reply.body == (b"body" if status == 200 else b"")
    assert [seen.headers["If-None-Match"] for seen in origin.seen] == [None]


@pytest.mark.parametrize("size", [1000, 1_000_000])
def test_single_ranges(edge, origin, size):
    body = origin.serve("/a", content(size), {**FRESH, "ETag": '"1"'})
    with edge.connect() as client:
        for asked, first, last in [("500-599", 500, 599), ("0-0", 0, 0), ("900-", 900, size - 1),
                                   ("-10", size - 10, size - 1), ("1-99999999", 1, size - 1)]:
            reply = client.request("/a", {"Range": f"bytes={asked}", "If-Range": '"1"'})
            assert (reply.status, reply.body == body[first:last + 1]) == (206, True)
            assert reply.headers["Content-Range"] == f"bytes {first}-{last}/{size}"
        reply = client.request("/a", {"Range": f"bytes={size}-"})
        assert (reply.status, reply.headers["Content-Range"]) == (416, f"bytes */{size}")
        for headers in ({"Range": "bytes=0-1,5-6"}, {"Range": "bytes=5-1"},
                        {"Range": "bytes=0-1", "If-Range": '"2"'}):
            reply = client.request("/a", headers)
            assert (reply.status, reply.body == body) == (200, True)
    assert origin.count("/a") == 1


def test_a_range_far_into_an_object_on_its_way_does_not_wait_for_it(edge, origin, gate):
    body = content(8_000_000)

    @origin.script("/a")
    def _(request):
        if request.headers["Range"]:
            request.reply(body[-100:], {"Content-Range": "bytes 7999900-7999999/8000000"}, 206)
            return
        request.head({**FRESH, "Content-Length": len(body)})
        gate.wait()
        request.write(body)

    with edge.connect() as first:
        head = first.send("/a").head()
        reply = edge.get("/a", {"Range": "bytes=-100"})
        assert (reply.status, reply.body) == (206, body[-100:])
        gate.set()
        assert first.body(head) == body
    assert origin.count("/a") == 2


def test_vary_keeps_variants_apart(edge, origin):
    origin.script("/a")(lambda request: request.reply(
        repr(request.headers["Accept-Language"]).encode(), {**FRESH, "Vary": "accept-language"}))
    asked = [{"Accept-Language": "de"}, {"Accept-Language": "fr"}, {"Accept-Language": ""}, {}]
    statuses = [edge.get("/a", headers).cache_status.split(";")[0] for headers in asked]
    assert statuses == ["fwd=uri-miss"] + ["fwd=vary-miss"] * 3
    edge.daemon.restart()
    assert [edge.get("/a", headers).body for headers in asked] == [b"'de'", b"'fr'", b"''", b"None"]
    assert origin.count("/a") == 4


def test_nobody_gets_a_coding_that_they_did_not_accept(edge, origin):
    @origin.script("/a")
    def _(request):  # like many origins, it forgets Vary on one of its two replies
        if "gzip" in request.headers["Accept-Encoding"]:
            request.reply(gzip.compress(b"text"), {**FRESH, "Content-Encoding": "gzip"})
        else:
            request.reply(b"text", {**FRESH, "Vary": "Accept-Encoding"})

    for accepted in "gzip, br", "br,gzip", "gzip, deflate, br, zstd":
        assert gzip.decompress(edge.get("/a", {"Accept-Encoding": accepted}).body) == b"text"
    for headers in {}, {"Accept-Encoding": "gzip;q=0"}, {"Accept-Encoding": "identity"}:
        assert edge.get("/a", headers).body == b"text"
    assert origin.count("/a") == 2


def test_a_successful_unsafe_request_invalidates(edge, origin):
    @origin.script("/a")
    def _(request):
        status = 403 if request.command == "DELETE" else 200
        request.reply(b"a", {**FRESH, "Location": "/b", "Content-Location": "//other/c"}, status)

    origin.serve("/b", b"b")
    origin.serve("/c", b"c")
    for path in "/a", "/b", "/c":
        edge.get(path)
    edge.request("/a", method="DELETE")
    assert edge.metric("dynamic_objects") == 3
    assert edge.request("/a", method="POST", body=b"x").cache_status == "fwd=method; detail=origin"
    assert [edge.holds(path) for path in ("/a", "/b", "/c")] == [False, False, True]


def test_a_reply_that_was_on_its_way_during_a_change_is_not_stored(edge, origin, gate):
    @origin.script("/a")
    def _(request):
        is_first = len(origin.seen) == 1
        if is_first:
            gate.wait()
        request.reply(b"old" if is_first else b"new", FRESH)

    with edge.connect() as early:
        early.send("/a")
        wait_until(lambda: origin.seen)
        edge.request("/a", method="PUT", body=b"new")
        gate.set()
        assert early.reply().body == b"old"
    assert edge.get("/a").body == b"new"


def test_a_field_spelt_with_an_underscore_cannot_poison_a_variant(edge, origin):
    @origin.script("/a")
    def _(request):  # as CGI and WSGI read fields
        told = {name.replace("_", "-"): value for name, value in request.headers.items()}
        request.reply(f"{told.get('X-Shape')} {told.get('Accept-Language')}".encode(),
                      {**FRESH, "Vary": "X-Shape, Accept-Language"})

    edge.get("/a", {"X_Shape": "evil", "Accept_Language": "evil", "Accept_Encoding": "gzip"})
    assert [name for name in origin.seen[0].headers if "_" in name] == ["X_Shape"]
    assert edge.get("/a").body == b"None None"
