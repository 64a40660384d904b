"""Under a memory cap, a surrogate refuses input past each of its limits, and serves others."""

import contextlib
import os
import socket
import struct

import pytest
from h2.errors import ErrorCodes

from harness.client import Client
from harness.controller import Controller
from harness.excess import GIB, KIB, MIB, PIECE, Cap, Flood, Repeated, chunk, endless
from harness.excess import has_spoken, offer, pour, shrink_buffer, table, with_unread
from harness.http2 import Http2
from harness.origin import FRESH, Origin, content
from harness.process import free_port, wait_until
from harness.surrogate import Surrogate

CAP = Cap(96 * MIB)
HEAD, TARGET, UPLOAD = 80 * KIB, 16 * KIB, MIB

GET = b"GET /a HTTP/1.1\r\nHost: shop.test\r\n"
POST = b"POST /upload HTTP/1.1\r\nHost: shop.test\r\n"
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n"
OK = b"HTTP/1.1 200 OK\r\n"
EMPTY = OK + b"Content-Length: 0\r\n"


@pytest.fixture
def start(start_edge, origin):
    """Afterwards the surrogate must be within its cap, and still serve."""
    origin.serve("/a", b"a")
    origin.serve("/other", b"other")
    origin.script("/upload", reads_body=True)(
        lambda request: request.reply(b"%d" % sum(map(len, request.read_body()))))
    edges = []
    yield lambda *flags: edges.append(
        start_edge("--max-upload", UPLOAD, *flags, **CAP.options)) or edges[0]
    serves_another(edges[0])
    CAP.check(edges[0].daemon)


def serves_another(edge):
    assert edge.get("/other").body == b"other"


def await_log(edge, words):
    wait_until(lambda: words in edge.daemon.log, f'"{words}" in the log')


def with_target(length):
    return b"GET /%s HTTP/1.1\r\nHost: shop.test\r\n\r\n" % (b"a" * (length - 1))


def padded(start, length):
    return start + b"X: " + b"x" * (length - len(start) - 7) + b"\r\n\r\n"


def with_fields(start, count):
    """`start` has one of them."""
    return start + b"X: x\r\n" * (count - 1) + b"\r\n"


def with_body(length):
    return POST + b"Content-Length: %d\r\n\r\n" % length


@table({
    "target": (with_target(TARGET), 404),
    "head": (padded(GET, HEAD), 200),
    "fields": (with_fields(GET, 1000), 200),
    "body": (with_body(UPLOAD) + bytes(UPLOAD), 200),
    "chunked body": (POST + CHUNKED + chunk(bytes(UPLOAD)) + chunk(b""), 200),
})
def test_a_request_at_a_limit_is_served(start, row):
    request, status = row
    edge = start()
    edge.get("/a")  # The test's origin takes no such heads, so they must be hits.
    with edge.connect() as client:
        client.write(request)
        assert client.reply().status == status


@table({
    "target": (with_target(TARGET + 1), TARGET, 414, "16 KiB"),
    "endless target": (endless(b"GET /", b"a"), TARGET, 414, "16 KiB"),
    "head": (padded(GET, HEAD + 1), HEAD, 431, "80 KiB"),
    "endless field": (endless(GET + b"X: ", b"x"), HEAD, 431, "80 KiB"),
    "endless blank lines": (endless(b"\r\n", b"\r\n"), HEAD, 431, "80 KiB"),
    "fields": (with_fields(GET, 1001), HEAD, 431, "1000 header fields"),
    "endless fields": (endless(GET, b"X: x\r\n"), HEAD, 431, "1000 header fields"),
    "body": (with_body(UPLOAD + 1), 0, 413, "--max-upload"),
    "huge body": (endless(with_body(1 << 60), b"x"), 0, 413, "--max-upload"),
    "chunked body": (Repeated(POST + CHUNKED, chunk(bytes(KIB)), KIB, chunk(b"x") + chunk(b"")),
                     UPLOAD, 413, "--max-upload"),
    "endless chunks": (endless(POST + CHUNKED, chunk(bytes(KIB))), UPLOAD, 413, "--max-upload"),
    "huge chunk": (endless(POST + CHUNKED + b"fffffffffff\r\n", b"x"), UPLOAD, 413, "--max-upload"),
    "endless chunk extension": (endless(POST + CHUNKED + b"1;", b"x"), 0, 400, None),
    "endless trailers": (endless(POST + CHUNKED + b"0\r\n", b"X: x\r\n"), 0, 400, None),
})
def test_a_request_past_a_limit_is_refused(start, row):
    request, limit, status, words = row
    edge = start()
    with edge.connect() as client:
        offer(client, request, limit, lambda: serves_another(edge))
        reply = client.reply()
    assert reply.status == status
    if words:
        assert words.encode() in reply.body
        await_log(edge, words)


@table({
    "head": (padded(EMPTY, HEAD + 1), "80 KiB"),
    "endless field": (endless(OK + b"X: ", b"x"), "80 KiB"),
    "fields": (with_fields(EMPTY, 1001), "1000"),
    "endless fields": (endless(OK, b"X: x\r\n"), "80 KiB"),
})
def test_a_reply_past_a_limit_becomes_502(start, origin, row):
    reply, words = row
    edge = start()
    flood = origin.script("/flood")(Flood(reply, HEAD, lambda: serves_another(edge)))
    assert edge.get("/flood").status == 502
    flood.check()
    await_log(edge, words)


def test_a_reply_without_end_passes_and_is_not_held(start, origin):
    edge = start("--capacity", "8M")
    origin.script("/flood")(Flood(
        endless(OK + b"Cache-Control: max-age=60\r\n\r\n", b"x"), 4 * CAP.size))
    with edge.connect() as client:
        assert client.send("/flood").head().status == 200
        for _ in range(2 * CAP.size // MIB):
            client.exactly(MIB)
        serves_another(edge)
        assert edge.disk_use() < 9 * MIB


def frame(kind, flags, payload):
    """Of HTTP/2's stream 1."""
    return struct.pack(">I", len(payload))[1:] + struct.pack(">BBI", kind, flags, 1) + payload


HEADERS, CONTINUATION = 1, 9
REQUEST = frame(HEADERS, 0, b"\x82\x86\x84\x01\x09shop.test")  # a GET of /, in HPACK
FIELD = b"\x00\x01x\x7e" + b"x" * 126


@table({
    "target": ("/" + "a" * TARGET, [], 414, "16 KiB"),
    "head": ("/a", [("x", "x" * (HEAD // 2))] * 2, 431, "80 KiB"),
    "fields": ("/a", [("x", "x")] * 1001, 431, "1000 header fields"),
    "body": ("/upload", [("content-length", str(UPLOAD + 1))], 413, "--max-upload"),
})
def test_a_stream_past_a_limit_is_refused_and_its_connection_goes_on(start, row):
    path, fields, status, words = row
    edge = start()
    with edge.connect() as client:
        h2 = Http2(client)
        stream = h2.finish(h2.send(path, fields, "POST", ends=False))
        assert stream.status == status and words.encode() in stream.body
        assert h2.get("/other").body == b"other"
    await_log(edge, words)


def test_a_stream_that_uploads_without_end_is_refused(start):
    edge = start()
    with edge.connect() as client:
        h2 = Http2(client)
        stream, sent = h2.send("/upload", method="POST", ends=False), 0
        serves_another(edge)
        while not stream.headers:
            assert sent < 2 * UPLOAD
            sent += MIB - len(h2.upload(stream, memoryview(bytes(MIB))))
            h2.read()
        assert stream.status == 413


@table({
    "endless head": (endless(REQUEST, frame(CONTINUATION, 0, FIELD * 100)), None),
    "endless empty frames": (endless(REQUEST, frame(CONTINUATION, 0, b"")), None),
    "field of 64 KiB and a byte": ([REQUEST + frame(CONTINUATION, 0, b"\x00\x01x\x7f\x82\xff\x03")],
                                   ErrorCodes.COMPRESSION_ERROR),
})
def test_a_head_that_cannot_be_read_to_its_end_closes_the_connection(start, row):
    frames, code = row
    edge = start()
    with edge.connect() as client:
        h2 = Http2(client)
        h2.until(lambda: h2.session.remote_settings.max_concurrent_streams == 128)
        serves_another(edge)
        shrink_buffer(client.socket)
        h2.flush = lambda: None

        def is_dismissed():
            try:
                while not h2.is_closed and has_spoken(client.socket):
                    h2.read()
            except ConnectionError:
                h2.is_closed = True
            return h2.is_closed or h2.goaway_code is not None

        assert pour(client.write, frames, with_unread(4 * HEAD), is_dismissed)
        wait_until(is_dismissed, "the connection to end")
    if code:
        assert h2.goaway_code == code
    else:  # Some releases of nghttp2 give up before the surrogate does, and send no GOAWAY.
        await_log(edge, "closed the HTTP/2 connection")


def test_a_flood_of_resets_is_ended_near_the_limit(start):
    edge = start()
    edge.get("/a")
    with edge.connect() as client:
        h2 = Http2(client)
        for _ in range(1500):
            h2.session.reset_stream(h2.send("/a", flush=False).id, ErrorCodes.CANCEL)
        with contextlib.suppress(ConnectionError):
            h2.flush()
        h2.until(lambda: h2.goaway_code is not None)
    assert h2.goaway_code == ErrorCodes.ENHANCE_YOUR_CALM
    await_log(edge, "500 stream resets")


def test_a_stream_too_many_is_refused_while_all_others_are_stalled(start, origin):
    origin.serve("/large", content(4 * MIB))
    edge = start()
    edge.get("/large")
    with edge.connect() as client:
        h2 = Http2(client)  # It has not read the limit yet, and so does not keep to it.
        streams = [h2.send("/large", flush=False) for _ in range(129)]
        for stream in streams:
            stream.is_stalled = True
        h2.flush()
        h2.until(lambda: all(stream.headers or stream.reset_code for stream in streams))
        serves_another(edge)
    assert [stream.reset_code for stream in streams] == [None] * 128 + [ErrorCodes.REFUSED_STREAM]


def test_connections_past_the_limit_wait_and_their_input_is_not_read(start, origin, gate):
    edge = start("--max-connections", 20)
    origin.script("/slow")(lambda request: (gate.wait(), request.reply(b"slow")))
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(edge.connect())
        assert first.request("/a").status == 200
        first.send("/slow")  # An idle one would give way.
        crowd = [stack.enter_context(edge.connect()) for _ in range(100)]
        for client in crowd:
            client.write(padded(GET, 32 * KIB)[:-2])
        await_log(edge, "limit of --max-connections")
        gate.set()
        assert first.reply().body == b"slow"
        for client in crowd:
            client.write(b"\r\n")
            client.socket.shutdown(socket.SHUT_WR)
        assert all(client.reply().is_hit for client in crowd)


def test_requests_past_a_sites_limit_wait_and_then_get_504(processes, origin, tmp_path):
    (tmp_path / "conf").write_text(f"[site shop]\nhosts = shop.test\norigins = {origin.url}\n"
                                   "max_connections = 1\norigin_timeout = 5s\n")
    edge = Surrogate(processes, "--config", tmp_path / "conf", **CAP.options)
    origin.serve("/other", b"other")
    serves_another(edge)
    origin.script("/slow")(Flood(endless(OK + b"Cache-Control: no-store\r\n\r\n", b"x"), GIB))
    with contextlib.ExitStack() as stack:
        assert stack.enter_context(edge.connect()).send("/slow").head().status == 200
        crowd = [stack.enter_context(edge.connect()).send(f"/{i}") for i in range(200)]
        serves_another(edge)
        assert {client.reply().status for client in crowd} == {504}
    assert len(origin.seen) == 2
    await_log(edge, "max_connections")
    CAP.check(edge.daemon)


def test_the_oldest_variant_makes_room_for_the_33rd(start, origin):
    origin.serve("/varied", b"a", {**FRESH, "Vary": "X"})
    edge = start()
    with edge.connect() as client:
        for number in range(33):
            client.request("/varied", {"X": number})
        edge.await_metric("dynamic_objects", 32)
        hits = [client.request("/varied", {"X": number}).is_hit for number in (32, 1, 0)]
    assert hits == [True, True, False]


def test_an_access_log_that_is_not_read_loses_lines_and_no_request(start, tmp_path):
    os.mkfifo(tmp_path / "log")
    with open(os.open(tmp_path / "log", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        edge = start("--access-log", tmp_path / "log")
        edge.get("/a")
        noise = b"\xff" * 2000  # Each is cut to 1,024 bytes, which take four each when escaped.
        request = GET + b"Referer: %s\r\nUser-Agent: %s\r\n\r\n" % (noise, noise)
        with edge.connect() as client:
            for _ in range(18 * MIB // (8 * KIB)):
                client.write(request)
                assert client.reply().is_hit
        await_log(edge, "loses lines")
        line = wait_until(lambda: (reader.read(PIECE) or b"").split(b"\n")[1:-1], "a line")[0]
    assert line.count(b"\\") == 2 * 1024


def test_a_proxy_header_without_end_is_cut_off(start):
    edge = start("--proxy-protocol", "127.0.0.2/32")
    with Client(edge.port, source="127.0.0.2") as client:
        offer(client, endless(b"PROXY TCP4 ", b"1"), 0, lambda: serves_another(edge))
    await_log(edge, "no valid PROXY header")


@table({"target": (endless(b"GET /", b"a"), 414), "head": (endless(GET, b"X: x\r\n"), 431)})
def test_the_admin_port_has_the_same_limits(start, row):
    request, status = row
    edge = start()
    with Client(edge.admin_port) as client:
        offer(client, request, HEAD, lambda: edge.metric("requests_total"))
        assert client.reply().status == status


QUERY = struct.pack(">6H", 1, 0, 1, 0, 0, 0) + b"\x03cdn\x04test\x00\x00\x01\x00\x01"


def is_answered(connection):
    connection.write(struct.pack(">H", len(QUERY)) + QUERY)
    return connection.exactly(int.from_bytes(connection.exactly(2), "big"))[:2] == QUERY[:2]


def test_dns_drops_a_huge_query_and_the_longest_idle_of_too_many_connections(fleet):
    port = free_port()
    edge = fleet.add("paris", "--dns-listen", f"127.0.0.1:{port}", **CAP.options)
    with contextlib.ExitStack() as stack:
        other, huge = stack.enter_context(Client(port)), stack.enter_context(Client(port))
        offer(huge, endless(b"\xff\xff", b"\xff"), 0, lambda: is_answered(other))
        assert is_answered(other)
        for _ in range(256):
            assert is_answered(stack.enter_context(Client(port)))
        assert other.is_closed()
    CAP.check(edge.daemon)


def declaring(length):
    return endless(OK + b"Content-Length: %d\r\n\r\n" % length, b" ")


SPACES = endless(OK + b"\r\n", b" ")
TINY_VALUES = Repeated(OK + b"\r\n[", b"{},", 5 * MIB, b"{}]")


class Scripts(dict):
    """By path alone."""

    def get(self, target, default):
        return super().get(target.partition("?")[0], default)


@table({
    "report": ("report", declaring(MIB + 1), 0, "above the limit of 1.0 MiB"),
    "endless report": ("report", SPACES, MIB, "above the limit of 1.0 MiB"),
    "purges": ("purges", declaring(64 * MIB + 1), 0, "above the limit of 64.0 MiB"),
    "endless purges": ("purges", SPACES, 64 * MIB, "above the limit of 64.0 MiB"),
    "purges of tiny values": ("purges", TINY_VALUES, 64 * MIB, "so many values"),
    "state": ("state", declaring(GIB + 1), 0, "above the limit of 1.0 GiB"),
})
def test_a_controllers_reply_past_a_limit_is_dropped(processes, origin, row):
    route, reply, limit, words = row
    cap = Cap(CAP.size + 2 * limit)
    origin.serve("/other", b"other")
    controller = Controller(processes)
    controller.put("/sites/shop", {"hosts": ["shop.test"], "origins": [origin.url]})
    edge = Surrogate(processes, "--controller", controller.url, "--peer-listen",
                     f"127.0.0.1:{free_port()}", "--token-file", controller.join_token_file,
                     **cap.options)
    wait_until(lambda: edge.get("/other").status == 200, "the surrogate to serve")
    controller.daemon.stop()
    flood = Flood(reply, limit, lambda: serves_another(edge))
    impostor = Origin(port=controller.port)
    impostor.scripts = Scripts({"/fleet/v1/report": lambda request: request.reply(b"{}"),
                                f"/fleet/v1/{route}": flood})
    with impostor:
        flood.check()
        await_log(edge, words)
    serves_another(edge)
    cap.check(edge.daemon)


@table({
    "settings": (["--config", "/dev/stdin"], 4 * MIB, "larger than 4.0 MiB"),
    "token": (["--controller", "http://127.0.0.1:9", "--token-file", "/dev/stdin"], 4 * KIB,
              "larger than 4.0 KiB"),
    "addresses": (["--controller", "http://127.0.0.1:9",
                   *(f"--public-address=192.0.2.{i}" for i in range(9))], 0, "8 at most"),
})
def test_settings_past_a_limit_stop_the_start(row):
    flags, limit, words = row
    for given in [b"#" * (limit + 1)], endless(b"", b"#"):
        status, errors = CAP.run("surrogated", "--check", *flags, given=given, limit=limit)
        assert status != 0 and words in errors
