"""compress_uncached: text that has no stored compressed form is compressed as it is sent."""

import contextlib
import queue
import subprocess
import threading

import pytest

from harness.bad_disk import BadDisk
from harness.chromium import chromium
from harness.client import BrokenTransfer
from harness.codings import BROWSER, CODINGS, Decoder, decode, page
from harness.fake_fleet import SITE, FakeFleet
from harness.http2 import Http2
from harness.origin import FRESH
from harness.process import wait_until
from harness.rules import settings_of
from harness.surrogate import Surrogate

HTML = {"Content-Type": "text/html"}
PRIVATE = {**HTML, "Cache-Control": "private", "ETag": '"1"', "Accept-Ranges": "bytes"}
CHUNKED = {"Transfer-Encoding": "chunked"}
ACCEPTS = {"Accept-Encoding": BROWSER}


@pytest.fixture
def edge(with_rules):
    return with_rules({"if": {"path": ["/bypass"]}, "bypass": True},
                      {"if": {"path": ["/off"]}, "compress_uncached": False},
                      {"if": {"path": ["/never"]}, "compress": False},
                      compress_uncached=True, error_pages={"503": "Soon"})


def text_of(reply):
    return reply.headers["Content-Encoding"], decode(reply.headers["Content-Encoding"], reply.body)


def test_it_is_off_until_a_rule_asks(with_rules, origin):
    edge = with_rules({"if": {"path": ["/on"]}, "compress_uncached": True})
    for path, coding, vary in ("/a", None, None), ("/on", "zstd", "Accept-Encoding"):
        body = origin.serve(path, page(5000), PRIVATE)
        reply = edge.get(path, ACCEPTS)
        assert (text_of(reply), reply.headers["Vary"]) == ((coding, body), vary)


def test_each_client_gets_its_coding_on_one_connection(edge, origin):
    body = origin.serve("/a", page(300_000), PRIVATE)
    with edge.connect() as client:
        for accepted, coding in [(BROWSER, "zstd"), ("gzip, br", "br"), ("gzip", "gzip"),
                                 ("*", "zstd"), ("zstd;q=0.5, gzip", "gzip"), ("deflate", None)]:
            reply = client.request("/a", {"Accept-Encoding": accepted})
            assert text_of(reply) == (coding, body), accepted
            told = [reply.headers[name] for name in ("ETag", "Accept-Ranges", "Content-Length")]
            assert told == (['W/"1"', None, None] if coding else ['"1"', "bytes", "300000"])
            assert reply.headers.get_all("Vary") == ["Accept-Encoding"]
            assert not coding or len(reply.body) < 0.6 * len(body)
    assert edge.metric("dynamic_objects") == 0
    edge.await_metric("client_memory_bytes", 0)


def test_passes_posts_errors_and_empty_bodies_are_compressed(edge, origin):
    body = origin.serve("/bypass", page(5000), {**FRESH, **HTML})
    assert text_of(edge.get("/bypass", ACCEPTS)) == ("zstd", body)
    assert text_of(edge.request("/bypass", ACCEPTS, "POST", b"form")) == ("zstd", body)
    origin.serve("/a", body, PRIVATE, 404)
    assert text_of(edge.get("/a", ACCEPTS)) == ("zstd", body)
    origin.serve("/a", body, PRIVATE, 503)
    assert text_of(edge.get("/a", ACCEPTS)) == (None, b"Soon")
    origin.script("/a")(lambda request: (request.head({**PRIVATE, **CHUNKED}), request.chunk(b"")))
    for coding in CODINGS:
        assert text_of(edge.get("/a", {"Accept-Encoding": coding})) == (coding, b"")
    with edge.connect() as client:
        client.write(b"GET /bypass HTTP/1.0\r\nHost: shop.test\r\nAccept-Encoding: gzip\r\n\r\n")
        assert text_of(client.reply()) == ("gzip", body)


def test_a_miss_is_streamed_and_its_hits_get_the_stored_form(edge, origin):
    body = page(5000)
    origin.script("/a")(lambda request: (
        request.head({**FRESH, **HTML, **CHUNKED}), request.chunk(body), request.chunk(b"")))
    assert [text_of(edge.get("/a", ACCEPTS)) for _ in range(2)] == [("zstd", body), ("br", body)]
    assert origin.count("/a") == 1


@pytest.mark.parametrize("capacity", ["1G", "24M", "4M"], ids=["whole", "sliced", "not stored"])
def test_text_that_is_too_large_for_a_stored_form_is_streamed(with_rules, origin, capacity):
    edge = with_rules(compress_uncached=True, flags=["--capacity", capacity])
    body = origin.serve_ranges("/a", page(9002) * 1000, headers={**FRESH, **HTML})
    for _ in "miss", "hit":
        assert text_of(edge.get("/a", ACCEPTS)) == ("zstd", body)
    assert edge.metric("client_bytes_total") < len(body) / 10


def test_a_file_that_cannot_be_read_goes_on_from_the_origin(processes, origin, tmp_path):
    disk = BadDisk(tmp_path)
    (tmp_path / "conf").write_text(settings_of(
        {"hosts": ["shop.test"], "origins": [origin.url], "compress_uncached": True}))
    edge = Surrogate(processes, "--config", tmp_path / "conf", env=disk.env)
    body = origin.serve_ranges("/a", page(16_000_000), headers={**FRESH, **HTML})
    edge.get("/a")
    edge.await_metric("dynamic_objects", 1)
    with edge.connect() as client:
        session = Http2(client)
        stream = session.send("/a", [("accept-encoding", "zstd")])
        stream.is_stalled = True
        session.until(lambda: stream.body)
        disk.fail("reads")
        session.release(stream)
        assert decode("zstd", session.finish(stream).body) == body
    assert "the rest of its reply is fetched" in edge.daemon.log


def test_what_must_stay_as_it_is_does(edge, origin):
    body = page(5000)
    for path, asked, headers in [
            ("/off", {}, {}), ("/never", {}, {}), ("/a", {}, {"Content-Type": "image/png"}),
            ("/a", {}, {"Cache-Control": "private, no-transform"}),
            ("/a", {}, {"Content-Digest": "sha-256=:AA==:"}), ("/a", {}, {"Content-Encoding": "x"}),
            ("/a", {"Cache-Control": "no-transform"}, {}),
            ("/a", {"Authorization": "AWS4-HMAC-SHA256 Signature=1"}, {})]:
        origin.serve(path, body, {**PRIVATE, **headers})
        reply = edge.get(path, {**ACCEPTS, **asked})
        assert (reply.body, reply.headers["ETag"], reply.headers["Content-Encoding"]) == (
            body, '"1"', headers.get("Content-Encoding")), (path, asked, headers)
    for sent, headers, status in [(body[:100], {}, 200), (b"", {}, 204),
                                  (body, {"Content-Range": "bytes 0-4999/9000"}, 206)]:
        origin.serve("/bypass", sent, {**PRIVATE, **headers}, status)
        reply = edge.get("/bypass", ACCEPTS)
        assert (reply.status, text_of(reply)) == (status, (None, sent))


@pytest.mark.parametrize("path", ["/a", "/bypass"])
def test_heads_conditions_and_ranges_agree_with_the_compressed_reply(edge, origin, path):
    body = page(5000)

    def described(reply):
        return reply.status, *(reply.headers[name] for name in (
            "ETag", "Vary", "Content-Encoding", "Content-Length"))

    with edge.connect() as client:
        # The first miss is sent without its conditions, so that 304 is the surrogate's own.
        for status in [200, 304] if path == "/a" else [304]:
            origin.serve(path, *((body, PRIVATE) if status == 200 else (b"", {"ETag": '"1"'})),
                         status)
            assert described(client.request(path, {**ACCEPTS, "If-None-Match": '"0", W/"1"'})) == (
                304, 'W/"1"', "Accept-Encoding", None, None)
        origin.serve_ranges(path, body, headers=PRIVATE)
        assert described(client.request(path, ACCEPTS, "HEAD")) == (
            200, 'W/"1"', "Accept-Encoding", "zstd", None)
        piece = client.request(path, {**ACCEPTS, "Range": "bytes=0-9"})
        assert (described(piece), piece.body) == (
            (206, '"1"', "Accept-Encoding", None, "10"), body[:10])


def test_a_write_can_match_the_tag_that_compressing_made_weak(with_rules, origin):
    edge = with_rules({"if": {"method": ["GET"]}, "compress_uncached": True}, bypass=True)
    origin.serve("/a", page(5000), PRIVATE)
    edge.request("/a", {"If-Match": edge.get("/a", ACCEPTS).headers["ETag"]}, "PUT", b"new")
    assert (origin.seen[-1].headers["If-Match"], origin.seen[-1].body) == ('"1", W/"1"', b"new")


@pytest.mark.parametrize("kind", ["text/event-stream", "text/html"])
def test_all_that_came_before_a_pause_reaches_the_client(edge, origin, kind):
    messages = [b"data: 1\n\n", b"\n", page(65_536), page(200_000), b"data: 2\n\n"]
    released = queue.Queue()

    @origin.script("/a")
    def _(request):
        request.head({**PRIVATE, **CHUNKED, "Content-Type": kind})
        for message in iter(released.get, b""):
            request.chunk(message)
        request.chunk(b"")

    def over_http1(client, coding):
        assert client.send("/a", {"Accept-Encoding": coding}).head().headers["Content-Encoding"]
        return iter(client.chunk, b"")

    def over_http2(client, coding):
        session = Http2(client)
        stream = session.send("/a", [("accept-encoding", coding)])
        while not stream.has_ended:
            session.until(lambda: stream.body or stream.has_ended)
            data, stream.body = bytes(stream.body), bytearray()
            if data:
                yield data

    for coding in CODINGS:
        for read in over_http1, over_http2:
            with edge.connect() as client:
                pieces, decoder = read(client, coding), Decoder(coding)
                for message in messages:
                    released.put(message)
                    text = b""
                    while len(text) < len(message):
                        text += decoder.take(next(pieces))
                    assert text == message
                released.put(b"")
                assert decoder.take(b"".join(pieces)) == b"" and decoder.has_ended


@pytest.mark.parametrize("framing", [CHUNKED, {"Content-Length": 9000}], ids=["chunks", "length"])
def test_a_broken_body_has_no_end_in_its_coding_or_its_framing(edge, origin, framing):
    origin.script("/a")(lambda request: (
        request.head({**PRIVATE, **framing}),
        (request.chunk if framing is CHUNKED else request.write)(page(5000)), request.hang_up()))
    for coding in CODINGS:
        decoder = Decoder(coding)
        with edge.connect() as client, pytest.raises((BrokenTransfer, ConnectionError)):
            client.send("/a", {"Accept-Encoding": coding}).head()
            for piece in iter(client.chunk, b""):
                decoder.take(piece)
        assert not decoder.has_ended
        with edge.connect() as client:
            stream = Http2(client).get("/a", [("accept-encoding", coding)])
            assert stream.reset_code and not stream.has_ended


def test_a_client_that_stops_reading_stops_the_origin(edge, origin):
    piece, is_blocked, was_cut = page(1 << 20), threading.Event(), threading.Event()

    @origin.script("/a")
    def _(request):
        request.head({**PRIVATE, "Content-Length": len(piece) * 64})
        request.connection.settimeout(0.3)
        try:
            for _ in range(64):
                request.write(piece)
        except TimeoutError:
            is_blocked.set()
        request.connection.settimeout(None)
        with contextlib.suppress(ConnectionError):
            request.connection.recv(1)
        was_cut.set()

    with edge.connect() as client:
        session = Http2(client)
        stream = session.send("/a", [("accept-encoding", "zstd")])
        stream.is_stalled = True
        session.until(lambda: stream.body)
        wait_until(is_blocked.is_set, "the origin to be held back")
        assert 600_000 < edge.metric("client_memory_bytes") < 2 << 20
    wait_until(was_cut.is_set, "the origin's connection to close")
    edge.await_metric("client_memory_bytes", 0)


def test_encoders_take_no_more_than_half_of_the_clients_memory(with_rules, origin, gate):
    edge = with_rules(compress_uncached=True, bypass=True, flags=["--client-memory", "16M"])
    origin.script("/a")(lambda request: (
        request.head({**HTML, **CHUNKED}), gate.wait(), request.chunk(page(5000)),
        request.chunk(b"")))
    with edge.connect() as client:
        session = Http2(client)
        streams = [session.send("/a", [("accept-encoding", "zstd")]) for _ in range(30)]
        session.until(lambda: all(stream.headers for stream in streams))
        codings = [stream.headers.get("content-encoding") for stream in streams]
        assert 8 <= codings.count("zstd") <= 15
        gate.set()
        for stream, coding in zip(streams, codings):
            assert decode(coding, session.finish(stream).body) == page(5000)
    edge.await_metric("client_memory_bytes", 0)
    assert edge.get("/a", ACCEPTS).headers["Content-Encoding"] == "zstd"


def test_curl_and_chromium_decode_stored_and_streamed_zstd(with_rules, origin, gate, tmp_path):
    edge = with_rules(compress_uncached=True, hosts=["127.0.0.1"])
    url, body = f"http://127.0.0.1:{edge.port}", page(200_000)
    origin.serve("/", b"<p>Shop</p>", HTML)
    origin.serve("/stored", body, {**FRESH, **HTML})
    origin.serve("/streamed", body, PRIVATE)
    origin.script("/events")(lambda request: (
        request.head({"Content-Type": "text/event-stream", **CHUNKED}),
        request.chunk(b"data: first\n\n"), gate.wait()))
    for path in "/stored", "/stored", "/streamed":
        assert subprocess.run(
            ["curl", "-sS", "--noproxy", "*", "--compressed", "-H", "Accept-Encoding: zstd", "-w",
             "%header{content-encoding}", url + path],
            check=True, capture_output=True).stdout == body + b"zstd"
    with chromium(tmp_path) as browser:
        browser.driver.get(url)
        for path in "/stored", "/streamed":
            assert browser.driver.execute_async_script("""
                const [path, done] = arguments, reply = await fetch(path);
                done([reply.headers.get('Content-Encoding'), await reply.text()]);
                """, path) == ["zstd", body.decode()]
        assert browser.driver.execute_async_script(
            "new EventSource('/events').onmessage = event => arguments[0](event.data)") == "first"


@pytest.mark.parametrize("site_format", [1, 2, 3, 4])
def test_an_older_surrogate_gets_the_site_without_the_key(processes, site_format):
    key, on_a = {"compress_uncached": True}, {"if": {"path": ["/a"]}}
    rules = [{**on_a, **key}, {**on_a, **key, "force_ttl": "1m"}] if site_format > 1 else []
    networks = {"origin_networks": ["app.test:80 public"]} if site_format == 4 else {}
    with FakeFleet(processes) as fleet:
        controller, paris = fleet.start(), fleet.join("paris")
        stored = controller.put("/sites/shop", {
            **SITE, **key, **networks, "paths": [{"prefix": "/b/", **key}], "rules": rules})
        old = paris.call("POST", "/state", query=f"&site_format={site_format}")
        [site] = old["sites"]
        assert "compress_uncached" not in str(site) and networks.items() <= site.items()
        assert site.get("rules", [])[1:] == [{**on_a, "force_ttl": "1m"}][:len(rules)]
        upgraded = paris.call("POST", "/state", query=f"&version={old['version']}&site_format=5")
        assert upgraded["sites"] == [stored]
        controller.put("/sites/shop", site)  # which checks it as a surrogate does
