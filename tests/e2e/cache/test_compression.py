"""Content codings: those that the origin gives, and those that the surrogate makes."""

import gzip
import itertools

import pytest
import zstandard

from harness.codings import BROWSER, decode, page
from harness.fleet import pair, seed
from harness.origin import FRESH
from harness.process import wait_until

TEXT = {**FRESH, "Content-Type": "text/html; charset=utf-8", "ETag": '"1"'}
ENCODERS = {"zstd": zstandard.compress, "gzip": gzip.compress}


def get(edge, accepted, **headers):
    """Returns the reply's coding, and what it decodes to."""
    reply = edge.get("/a", {**({"Accept-Encoding": accepted} if accepted else {}), **headers})
    assert reply.headers["Vary"] == "Accept-Encoding"
    coding = reply.headers["Content-Encoding"]
    return coding, decode(coding, reply.body)


@pytest.mark.parametrize("size", [1000, 100_000, 900_000])
def test_text_is_compressed_once_for_each_coding_and_kept(edge, origin, size):
    body = origin.serve("/a", page(size), TEXT)
    cases = [("gzip, br", "br"), ("br,gzip", "br"), ("gzip, br, zstd", "br"), ("gzip", "gzip"),
             ("*, br;q=0", "gzip"), ("gzip;q=0", None), ("deflate", None), (None, None)]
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


def test_zstd_adds_no_copy_and_no_fetch_for_ordinary_clients_in_any_order(edge, origin):
    clients = {BROWSER: "br", "gzip, deflate, br": "br", "gzip, deflate, zstd": "gzip",
               "gzip": "gzip"}
    orders = list(itertools.permutations(clients))
    for number, order in enumerate(orders):
        origin.serve(f"/{number}", page(1000), TEXT)
        edge.get(f"/{number}")
        for accepted in order:
            reply = edge.get(f"/{number}", {"Accept-Encoding": accepted})
            assert reply.headers["Content-Encoding"] == clients[accepted], order
    edge.daemon.restart()
    assert (len(edge.body_ids()), len(origin.seen)) == (3 * len(orders), len(orders))


def test_a_stored_zstd_form_serves_all_who_like_it_and_goes_with_its_object(edge, origin):
    body = origin.serve("/a", page(300_000), TEXT)
    edge.get("/a")
    for accepted in "zstd", BROWSER, "gzip, zstd", "*", "br;q=0.9, zstd":
        assert get(edge, accepted) == ("zstd", body), accepted
    edge.daemon.restart()
    ids = edge.body_ids()
    assert get(edge, BROWSER) == ("zstd", body)
    edge.daemon.restart()
    assert edge.body_ids() == ids and len(ids) == 2
    for accepted, coding in [("zstd;q=0.5, gzip", "gzip"), ("*, zstd;q=0", "br"), (BROWSER, "br"),
                             ("zstd;q=0.5, identity", None), ("zstd", "zstd")]:
        assert get(edge, accepted) == (coding, body), accepted
    assert origin.count("/a") == 1
    edge.request("/a", method="DELETE")
    edge.await_metric("dynamic_bytes", 0)


def test_the_largest_zstd_form_has_a_window_that_browsers_take(edge, origin):
    body = origin.serve("/a", page(8192) * 1024, TEXT)
    edge.get("/a")
    wait_until(lambda: edge.metric("dynamic_objects") == 1)
    reply = edge.get("/a", {"Accept-Encoding": "zstd"})
    assert zstandard.get_frame_parameters(reply.body).window_size <= 8 << 20
    assert decode("zstd", reply.body) == body


@pytest.mark.parametrize("coding", ["gzip", "zstd"])
def test_a_compressed_reply_has_a_weak_etag_and_no_ranges(edge, origin, coding):
    body = origin.serve("/a", page(5000), {**TEXT, "Accept-Ranges": "bytes"})
    browser = {"Accept-Encoding": coding}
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


def test_an_origin_that_has_zstd_too_gives_it_only_past_the_cache(edge, origin):
    body = page(5000)

    @origin.script("/a")
    def _(request):
        coding = next((one for one in ENCODERS if one in request.headers["Accept-Encoding"]), None)
        request.reply(ENCODERS[coding](body) if coding else body, {
            **TEXT, "Vary": "Accept-Encoding", **({"Content-Encoding": coding} if coding else {})})

    for accepted in BROWSER, "gzip, deflate, br", "gzip, zstd", "gzip":
        assert get(edge, accepted) == ("gzip", body), accepted
    assert origin.count("/a") == 1
    assert get(edge, None) == (None, body)
    assert get(edge, "zstd") == ("zstd", body)
    assert [seen.headers["Accept-Encoding"] for seen in origin.seen] == ["gzip, br", "identity"]
    posted = edge.request("/a", {"Accept-Encoding": BROWSER}, "POST", b"")
    assert (posted.headers["Content-Encoding"], posted.body) == ("zstd", zstandard.compress(body))


@pytest.mark.parametrize("coding", ENCODERS)
def test_a_coding_that_the_origin_gives_to_all_is_a_hit_for_all(edge, origin, coding):
    coded = origin.serve("/a", ENCODERS[coding](page(5000)), {**TEXT, "Content-Encoding": coding})
    edge.get("/a")
    assert edge.get("/a").is_hit
    for accepted in "gzip", "zstd", BROWSER:
        reply = edge.get("/a", {"Accept-Encoding": accepted})
        assert (reply.is_hit, reply.headers.get_all("Content-Encoding"), reply.body) == (
            True, [coding], coded)


def test_a_peer_gives_the_plain_copy_from_which_zstd_is_made(fleet, origin):
    london, paris = pair(fleet)
    body = origin.serve("/a", page(5000), TEXT)
    seed(london, paris, "/a")
    assert get(london, "zstd") == ("zstd", body)
    assert get(paris, "zstd")[1] == body
    assert get(paris, "zstd") == ("zstd", body)
    assert origin.count("/a") == 1
    fleet.purge_all_through(prefix="/")
    for surrogate in london, paris:
        surrogate.await_metric("dynamic_bytes", 0)


def test_a_pushed_page_is_compressed_too(fleet, origin):
    paris = fleet.add("paris")
    body = origin.serve("/a", page(50_000), {**TEXT, "Vary": "Accept-Encoding"})
    fleet.list_objects({"/a": 1})
    fleet.place()
    assert get(paris, "gzip, br") == ("br", body)
    assert get(paris, "zstd") == ("zstd", body)
    assert (paris.metric("static_hits_total"), origin.count("/a")) == (2, 1)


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
