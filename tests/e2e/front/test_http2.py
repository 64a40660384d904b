"""HTTP/2: many streams at once, flow control that reaches the origin, and its limits."""

import contextlib
import ctypes
import errno
import hashlib
import re
import socket
import subprocess

import pytest
from h2.errors import ErrorCodes
from h2.settings import SettingCodes
from hyperframe.frame import Frame, GoAwayFrame

from harness.certificates import trusting
from harness.client import Client
from harness.http2 import Http2
from harness.origin import FRESH, content
from harness.process import PATIENCE, wait_until, wait_until_still

MIB = 1 << 20


@pytest.fixture
def h2(secure_edge):
    with Client(secure_edge.tls_port, tls=trusting("h2")) as client:
        yield Http2(client)


def test_many_streams_share_a_connection(h2, origin):
    bodies = {f"/{i}": origin.serve(f"/{i}", content(i * i * 500, i)) for i in range(40)}
    for expected in "fwd=uri-miss; stored; detail=origin", "hit; detail=dynamic":
        streams = {path: h2.send(path) for path in bodies}
        for path, stream in streams.items():
            assert h2.finish(stream).body == bodies[path]
            assert stream.headers["cache-status"] == f"edge; {expected}"
    assert h2.get("/3", method="HEAD").headers["content-length"] == "4500"
    assert h2.get("/3", [("range", "bytes=1-2")]).body == bodies["/3"][1:3]


def test_it_is_spoken_without_tls_to_a_client_that_knows(edge, origin):
    origin.serve("/a", b"a")
    with edge.connect() as client:
        assert Http2(client).get("/a").body == b"a"


def test_cookies_are_joined_and_interim_replies_relayed(h2, origin):
    origin.script("/a")(lambda request: (request.head({"Link": "</b>"}, 103), request.reply(b"a")))
    stream = h2.get("/a", [("cookie", "a=1"), ("cookie", "b=2")])
    assert stream.interims == [{":status": "103", "link": "</b>"}]
    assert origin.seen[0].headers.get_all("Cookie") == ["a=1; b=2"]


def test_a_stalled_stream_stops_its_origin_and_no_other_stream(h2, origin):
    block, blocks, sent = content(MIB), 128, []

    @origin.script("/large")
    def _(request):
        request.head({"Cache-Control": "no-store", "Content-Length": blocks * MIB})
        for _ in range(blocks):
            request.write(block)
            sent.append(1)

    origin.serve("/small", b"small")
    large = h2.send("/large")
    large.is_stalled = True
    h2.until(lambda: len(large.body) == 65535)
    assert wait_until_still(lambda: len(sent)) < blocks / 2
    assert h2.get("/small").body == b"small"
    h2.session.increment_flow_control_window(blocks * MIB, large.id)
    h2.flush()
    assert h2.finish(large).body == block * blocks


@pytest.mark.parametrize("sized", [False, True])
def test_an_upload_goes_at_the_origins_pace(h2, origin, gate, sized):
    body = content(MIB) * 64

    @origin.script("/a", reads_body=True)
    def _(request):
        gate.wait()
        request.reply(hashlib.md5(b"".join(request.read_body())).digest())

    stream = h2.send("/a", [("content-length", str(len(body)))] * sized, "PUT", ends=False)
    rest = memoryview(body)
    h2.socket.settimeout(0.5)
    with pytest.raises(socket.timeout):
        while rest := h2.upload(stream, rest):
            h2.read()
    assert len(rest) > len(body) / 2
    h2.socket.settimeout(PATIENCE)
    gate.set()
    while rest := h2.upload(stream, rest):
        h2.read()
    h2.end(stream)
    assert h2.finish(stream).body == hashlib.md5(body).digest()


def test_a_cut_body_resets_its_stream_alone(h2, origin):
    origin.script("/cut")(lambda request: (
        request.head({**FRESH, "Transfer-Encoding": "chunked"}), request.chunk(b"part"),
        request.hang_up()))
    stream = h2.get("/cut")
    assert (stream.has_ended, stream.reset_code) == (False, ErrorCodes.INTERNAL_ERROR)
    assert h2.get("/").status == 404


def nghttp2_ends_connections_for_bad_requests():
    """Only 1.67 and 1.68 do. RFC 9113, section 5.4.1, allows it for any error of a stream."""
    has_at_least = ctypes.CDLL("libnghttp2.so.14").nghttp2_version
    has_at_least.restype = ctypes.c_void_p
    return has_at_least(0x014300) and not has_at_least(0x014500)


def test_what_could_smuggle_a_request_never_reaches_the_origin(h2, origin, secure_edge):
    smugglers = [
        ("/a HTTP/1.1\r\nX: y", []), ("/a b", []), ("/a", [("x", "1\r\nHost: evil")]),
        ("/a", [("x: y", "1")]), ("/a", [("transfer-encoding", "chunked")]),
        ("/a", [("content-length", "5")]), ("/a", [("host", "other.test")]), ("a", []),
    ]
    with contextlib.ExitStack() as clients:
        for path, headers in smugglers:
            stream = h2.send(path, headers)
            h2.until(lambda: stream.has_ended or stream.reset_code is not None
                     or h2.goaway_code is not None)
            if h2.goaway_code is None:
                assert (stream.reset_code == ErrorCodes.PROTOCOL_ERROR
                        or stream.status == 400), headers
                continue
            assert nghttp2_ends_connections_for_bad_requests(), headers
            assert (h2.goaway_code, stream.headers) == (ErrorCodes.PROTOCOL_ERROR, None), headers
            h2.until(lambda: h2.is_closed)
            h2 = Http2(clients.enter_context(Client(secure_edge.tls_port, tls=trusting("h2"))))
    assert origin.seen == []


def test_large_heads_pass_and_larger_ones_are_refused(h2, origin, secure_edge):
    fields = [(f"x-{i}", "v" * 1000) for i in range(64)]
    origin.serve("/a", b"a", dict(fields))
    assert h2.get("/a", fields).headers["x-63"] == origin.seen[0].headers["x-63"] == "v" * 1000
    assert h2.get("/a", fields * 2).status == 431
    assert h2.get("/" + "a" * 20000).status == 414
    assert "limit of 80 KiB" in secure_edge.daemon.log and h2.get("/a").status == 200


def test_trailers_count_toward_the_limit_on_a_head(h2, secure_edge):
    """HPACK's table lets one byte stand for each of them."""
    stream = h2.send("/a", method="POST", ends=False)
    h2.session.send_headers(stream.id, [("x", "v" * 4000)] * 1000, end_stream=True)
    h2.flush()
    h2.until(lambda: h2.goaway_code is not None)
    assert h2.goaway_code == ErrorCodes.ENHANCE_YOUR_CALM and "one head" in secure_edge.daemon.log


def test_streams_are_capped(h2, origin):
    h2.get("/")
    assert h2.session.remote_settings.max_concurrent_streams == 128


def test_a_flood_of_resets_ends_the_connection(h2, origin, secure_edge):
    origin.serve("/a", content(100_000))
    h2.get("/a")
    for _ in range(2000):
        h2.session.reset_stream(h2.send("/a", flush=False).id, ErrorCodes.CANCEL)
    h2.flush()
    h2.until(lambda: h2.goaway_code is not None)
    assert h2.goaway_code == ErrorCodes.ENHANCE_YOUR_CALM
    assert "stream resets" in secure_edge.daemon.log


def test_stalled_streams_and_idle_connections_time_out(start_edge, origin):
    origin.serve("/a", content(MIB))
    with start_edge("--client-timeout", "1s").connect() as client:
        h2 = Http2(client)
        download, upload = h2.send("/a"), h2.send("/a", method="POST", ends=False)
        download.is_stalled = True
        assert [h2.finish(one).reset_code for one in (download, upload)] == [ErrorCodes.CANCEL] * 2
        h2.until(lambda: h2.is_closed)
        assert h2.goaway_code == ErrorCodes.NO_ERROR


def is_refused(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == errno.ECONNREFUSED


def test_sigterm_lets_open_streams_finish(start_edge, origin, gate):
    origin.script("/a")(lambda request: (gate.wait(), request.reply(b"late")))
    edge = start_edge("--drain-timeout", "1h")
    with subprocess.Popen(["nghttp", "-v", f"http://127.0.0.1:{edge.port}/a"],
                          stdout=subprocess.PIPE) as client:
        wait_until(lambda: origin.seen)
        edge.daemon.process.terminate()
        wait_until(lambda: is_refused(edge.port), "every worker to drain")
        gate.set()
        output = client.communicate(timeout=PATIENCE)[0]
    assert b"late" in output and b"recv GOAWAY" in output
    assert edge.daemon.process.wait(PATIENCE) == 0


def read_to_goaway(client):
    """Returns the last stream that it names. Frames may follow it, which h2 would refuse."""
    with client.socket.makefile("rb") as frames:
        while True:
            frame, length = Frame.parse_frame_header(memoryview(frames.read(9)))
            frame.parse_body(memoryview(frames.read(length)))
            if isinstance(frame, GoAwayFrame):
                return frame.last_stream_id


def test_a_request_that_the_goaway_disowns_never_reaches_the_origin(start_edge, origin):
    block, sent = content(MIB), []

    @origin.script("/endless")
    def _(request):
        request.head({"Cache-Control": "no-store", "Transfer-Encoding": "chunked"})
        while True:
            request.chunk(block)
            sent.append(1)

    edge = start_edge("--drain-timeout", "1h")
    with edge.connect() as client:
        h2 = Http2(client)
        h2.session.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 1 << 30})
        h2.send("/endless")
        wait_until(lambda: sent)
        wait_until_still(lambda: len(sent))
        last = h2.send("/last")  # Its turn fills up the output, behind which the GOAWAY must wait.
        wait_until(lambda: origin.count("/last"))
        edge.daemon.process.terminate()
        wait_until(lambda: is_refused(edge.port), "every worker to drain")
        h2.send("/order", method="POST")
        wait_until_still(lambda: len(origin.seen))
        assert read_to_goaway(client) == last.id
    assert edge.daemon.process.wait(PATIENCE) == 0
    assert origin.requests("/order") == []


def test_h2load(secure_edge, origin):
    origin.serve("/a", content(20_000))
    report = subprocess.check_output(
        ["h2load", "-n", "2000", "-c", "8", "-m", "16",
         f"https://127.0.0.1:{secure_edge.tls_port}/a"], text=True, timeout=2 * PATIENCE)
    assert "2000 2xx" in report and re.search(r"\(40000000\) data", report)
    assert origin.count("/a") == 1


@pytest.mark.parametrize("count", [59, 60, 200])
def test_a_reply_may_have_many_fields(h2, origin, count):
    fields = {f"x-field-{i}": str(i) for i in range(count)}
    origin.serve("/a", b"a", fields)
    assert fields.items() <= h2.get("/a").headers.items()
