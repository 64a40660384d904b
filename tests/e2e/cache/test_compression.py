"""Content codings: those that the origin gives, and those that the surrogate makes."""

import gzip

import brotli
import pytest

from harness.origin import FRESH, content

TEXT = {**FRESH, "Content-Type": "text/html; charset=utf-8", "ETag": '"1"'}
DECODERS = {None: bytes, "gzip": gzip.decompress, "br": brotli.decompress}


def page(size, seed=0):
    return content(size // 2, seed).hex().encode()


def get(edge, accepted, **headers):
    """Returns the reply's coding, and what it decodes to."""
    reply = edge.get("/a", {**({"Accept-Encoding": accepted} if accepted else {}), **headers})
    assert reply.headers["Vary"] == "Accept-Encoding"
    coding = reply.headers["Content-Encoding"]
    return coding, DECODERS[coding](reply.body)


@pytest.mark.parametrize("size", [1000, 100_000, 900_000])
def test_text_is_compressed_once_for_each_coding_and_kept(edge, origin, size):
    body = origin.serve("/a", page(size), TEXT)
    cases = [("gzip, br", "br"), ("br,gzip", "br"), ("gzip, br, zstd", "br"), ("gzip", "gzip"),
             ("*, br;q=0", "gzip"), ("gzip;q=0", None), ("zstd", None), (None, None)]
    assert get(edge, "br")[1] == body  # a miss is compressed only if it comes quickly
    for accepted, coding in cases:
        assert get(edge, accepted) == (coding, body), accepted
    stored = edge.metric("dynamic_bytes")
    assert 1.8 * size < stored < 2.4 * size
    edge.daemon.restart()
    ids = edge.body_ids()
    for accepted, coding in cases:
        assert get(edge, accepted) == (coding, body), accepted
    assert (edge.metric("dynamic_bytes"), edge.body_ids()) == (stored, ids)
    assert origin.count("/a") == 1


def test_a_compressed_reply_has_a_weak_etag_and_no_ranges(edge, origin):
    body = origin.serve("/a", page(5000), {**TEXT, "Accept-Ranges": "bytes"})
    browser = {"Accept-Encoding": "gzip"}
    edge.get("/a")
    reply = edge.get("/a", browser)
    assert (reply.headers["ETag"], reply.headers["Accept-Ranges"]) == ('W/"1"', None)
    assert edge.get("/a", browser, "HEAD").headers["Content-Length"] == str(len(reply.body))
    again = edge.get("/a", {**browser, "If-None-Match": 'W/"1"'})
    assert (again.status, again.headers["ETag"], again.headers["Vary"]) == (
        304, 'W/"1"', "Accept-Encoding")
    assert edge.get("/a", {**browser, "Range": "bytes=0-9"}).body == body[:10]


def test_a_compressed_form_outlasts_a_revalidation_and_not_a_change(edge, origin):
    body = origin.serve_ranges("/a", page(100_000), headers={**TEXT, "Cache-Control": "no-cache"})
    for _ in "miss", "hit":
        get(edge, "gzip")
    edge.daemon.restart()
    ids = edge.body_ids()
    assert get(edge, "gzip") == ("gzip", body)
    edge.daemon.restart()
    assert edge.body_ids() == ids and len(ids) == 2
    changed = origin.serve("/a", page(100_000, seed=1), TEXT)  # though under the same ETag
    assert get(edge, "gzip")[1] == changed
    assert get(edge, "gzip") == ("gzip", changed)
    edge.daemon.restart()
    assert len(edge.body_ids()) == 2


def test_a_stream_is_not_held_back_but_its_hits_are_compressed(edge, origin):
    origin.script("/a")(lambda request: (
        request.head({**TEXT, "Transfer-Encoding": "chunked"}), request.chunk(page(5000)),
        request.chunk(b"")))
    assert [get(edge, "br") for _ in range(2)] == [(None, page(5000)), ("br", page(5000))]


def test_a_slow_miss_goes_out_as_it_comes(edge, origin, gate):
    body = page(2000)
    origin.script("/a")(lambda request: (
        request.head({**TEXT, "Content-Length": 2000}), request.write(body[:500]), gate.wait(),
        request.write(body[500:])))
    with edge.connect() as first, edge.connect() as second:
        for client in first, second:
            client.send("/a", {"Accept-Encoding": "gzip"}).head()
            assert client.exactly(500) == body[:500]
        gate.set()
        assert first.exactly(1500) == second.exactly(1500) == body[500:]
    assert origin.count("/a") == 1


@pytest.mark.parametrize("size, headers", [
    (100, TEXT), (5000, {**FRESH, "Content-Type": "image/png"}), (5000, FRESH),
    (5000, {**TEXT, "Cache-Control": "max-age=60, no-transform"}),
    (5000, {**TEXT, "Content-Digest": "sha-256=:AA==:"})])
def test_what_must_not_or_need_not_be_compressed_is_not(edge, origin, size, headers):
    body = origin.serve("/a", page(size), headers)
    for _ in "miss", "hit":
        reply = edge.get("/a", {"Accept-Encoding": "gzip, br"})
        assert (reply.body, reply.headers["Vary"]) == (body, None)


def test_the_origins_codings_are_kept_once_each(edge, origin):
    @origin.script("/a")
    def _(request):
        coded = "gzip" in request.headers["Accept-Encoding"]
        request.reply(gzip.compress(b"text") if coded else b"text", {
            **FRESH, "Vary": "Accept-Encoding", **({"Content-Encoding": "gzip"} if coded else {})})

    for accepted, coding in [(None, None), ("gzip, br", "gzip"), ("br,gzip", "gzip"),
                             ("gzip, br, zstd", "gzip"), ("gzip", "gzip"), ("gzip;q=0", None),
                             ("br", None)]:
        assert get(edge, accepted) == (coding, b"text"), accepted
    assert (origin.count("/a"), edge.metric("dynamic_objects")) == (2, 2)


def test_a_coding_that_the_origin_gives_to_all_is_a_hit_for_all(edge, origin):
    origin.serve("/a", gzip.compress(b"text"), {**FRESH, "Content-Encoding": "gzip"})
    edge.get("/a")
    assert edge.get("/a").is_hit and edge.get("/a", {"Accept-Encoding": "gzip"}).is_hit


def test_a_pushed_page_is_compressed_too(fleet, origin):
    paris = fleet.add("paris")
    body = origin.serve("/a", page(50_000), {**TEXT, "Vary": "Accept-Encoding"})
    fleet.list_objects({"/a": 1})
    fleet.place()
    assert get(paris, "gzip, br") == ("br", body)
    assert (paris.metric("static_hits_total"), origin.count("/a")) == (1, 1)


def test_a_page_seen_only_compressed_is_placed_by_its_true_size(fleet, origin):
    body = b"text " * 20_000

    @origin.script("/a")
    def _(request):
        coded = "gzip" in request.headers.get("Accept-Encoding", "")
        request.reply(gzip.compress(body) if coded else body, {
            **TEXT, "Vary": "Accept-Encoding", **({"Content-Encoding": "gzip"} if coded else {})})

    paris = fleet.add("paris")
    fleet.settle()
    get(paris, "gzip")
    assert fleet.place()["added_bytes"] == paris.metric("static_bytes") == len(body)
