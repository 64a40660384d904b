"""Requests over HTTP/3: many streams, flow control that reaches the origin, and the limits."""

import gzip
import hashlib
import json

import pytest

from harness.http3 import DATA, GOAWAY, PRIORITY_UPDATE, SETTINGS, Code, frame, head, number
from harness.origin import FRESH, content
from harness.process import wait_until

KIB, MIB = 1 << 10, 1 << 20
QPACK_ENCODER_STREAM_ERROR = 0x201


def until_still(h3, progress):
    while True:
        before = progress()
        h3.run_for(0.3)
        if progress() == before:
            return before


def test_many_streams_share_a_connection(h3, origin):
    bodies = {f"/{i}": origin.serve(f"/{i}", content(i * i * 500, i)) for i in range(40)}
    for expected in "fwd=uri-miss; stored; detail=origin", "hit; detail=dynamic":
        streams = {path: h3.send(path) for path in bodies}
        for path, stream in streams.items():
            assert h3.finish(stream).body == bodies[path]
            assert stream.headers["cache-status"] == f"edge; {expected}"
    assert h3.get("/3", method="HEAD").headers["content-length"] == "4500"
    assert h3.get("/3", [("range", "bytes=1-2")]).body == bodies["/3"][1:3]


def test_128_streams_are_open_at_once_and_others_follow(h3, origin):
    origin.serve("/a", b"a")
    streams = [h3.send("/a", flush=False) for _ in range(128)]
    assert h3.call("open_stream", False) < 0
    streams += [h3.send("/a") for _ in range(600)]
    assert {bytes(h3.finish(stream).body) for stream in streams} == {b"a"}


def test_cookies_are_joined_and_interim_replies_relayed(h3, origin):
    origin.script("/a")(lambda request: (request.head({"Link": "</b>"}, 103), request.reply(b"a")))
    stream = h3.get("/a", [("cookie", "a=1"), ("cookie", "b=2")])
    assert stream.interims == [{":status": "103", "link": "</b>"}]
    assert origin.seen[0].headers.get_all("Cookie") == ["a=1; b=2"]


def test_rules_and_the_log_know_it_as_https(start_quic, configure, origin, dial, tmp_path):
    settings = (f"[site shop]\nhosts = shop.test\norigins = {origin.url}\n"
                "[site shop rule closed]\nif.path = /closed\nrespond.status = 403\n")
    log = tmp_path / "access.log"
    h3 = dial(start_quic("--access-log", log, "--access-log-format", "json",
                         start=lambda *flags: configure(settings, *flags)))
    origin.serve("/a", b"abc")
    assert [h3.get(path).status for path in ("/a", "/closed")] == [200, 403]
    assert [seen.headers["X-Forwarded-Proto"] for seen in origin.seen] == ["https"]
    wait_until(lambda: log.read_text().count("\n") == 2, "the log")
    line = json.loads(log.read_text().splitlines()[0])
    assert (line["protocol"], line["client"], line["bytes"]) == ("HTTP/3.0", "127.0.0.1", 3)


@pytest.mark.parametrize("method", ["GET", "DELETE"])
def test_a_request_whose_end_comes_late_has_no_body(h3, origin, method):
    origin.serve("/a", b"a")
    stream = h3.send("/a", method=method, ends=False)
    h3.get("/meanwhile")
    h3.write(stream.id, frame(0x21, b"a frame that is to be ignored"), ends=True)
    assert h3.finish(stream).body == b"a"
    assert "Transfer-Encoding" not in origin.requests("/a")[0].headers
    assert ("stored" in stream.headers["cache-status"]) == (method == "GET")


def test_a_body_without_a_length_reaches_the_origin_whatever_the_method(h3, origin):
    origin.script("/a")(lambda request: request.reply(request.body))
    stream = h3.send("/a", method="DELETE", ends=False)
    h3.upload(stream, b"one ", ends=False)
    h3.upload(stream, b"two", ends=False)
    h3.write(stream.id, head([("x-trailer", "dropped")]), ends=True)
    assert h3.finish(stream).body == b"one two"


def test_a_stalled_stream_stops_its_origin_and_no_other_stream(edge, dial, origin):
    block, blocks, sent = content(MIB), 32, []

    @origin.script("/large")
    def _(request):
        request.head({"Cache-Control": "no-store", "Content-Length": blocks * MIB})
        for _ in range(blocks):
            request.write(block)
            sent.append(1)

    origin.serve("/small", b"small")
    h3 = dial(edge, window=64 * KIB)
    large = h3.send("/large")
    large.is_stalled = True
    h3.until(lambda: large.unacknowledged == 64 * KIB)
    assert until_still(h3, lambda: len(sent)) < blocks / 2
    assert h3.get("/small").body == b"small"
    h3.release(large, blocks * MIB)
    assert h3.finish(large).body == block * blocks


@pytest.mark.parametrize("sized", [False, True])
def test_an_upload_goes_at_the_origins_pace(h3, origin, gate, sized):
    body = content(MIB) * 24

    @origin.script("/a", reads_body=True)
    def _(request):
        gate.wait()
        request.reply(hashlib.md5(b"".join(request.read_body())).digest())

    stream = h3.send("/a", [("content-length", str(len(body)))] * sized, "PUT", ends=False)
    h3.upload(stream, body)
    assert until_still(h3, lambda: h3.unsent(stream)) > len(body) / 2
    assert h3.get("/other").status == 404
    gate.set()
    assert h3.finish(stream).body == hashlib.md5(body).digest()


def test_an_upload_above_the_limit_gets_its_refusal_whole_and_is_stopped(start_quic, dial):
    h3 = dial(start_quic("--max-upload", "100K"))
    stream = h3.send("/a", method="POST", ends=False)
    h3.upload(stream, bytes(8 * MIB), ends=False)
    assert h3.finish(stream).status == 413 and stream.has_ended
    h3.until(lambda: stream.id in h3.closed)
    assert h3.closed[stream.id] == Code.NO_ERROR


def test_an_upload_that_the_client_gives_up_is_cut_off_at_the_origin(h3, origin):
    outcomes = []

    @origin.script("/a", reads_body=True)
    def _(request):
        try:
            outcomes.append(b"".join(request.read_body()))
        except ConnectionError as error:
            outcomes.append(type(error))

    stream = h3.send("/a", [("content-length", "200000")], "POST", ends=False)
    h3.upload(stream, bytes(100_000), ends=False)
    h3.until(lambda: origin.seen)
    h3.call("reset_stream", stream.id, Code.REQUEST_CANCELLED)
    assert h3.finish(stream).reset_code == Code.REQUEST_INCOMPLETE
    assert issubclass(wait_until(lambda: outcomes)[0], ConnectionError)


def test_a_download_that_the_client_gives_up_lets_go_of_its_origin(h3, origin):
    ended = []

    @origin.script("/endless")
    def _(request):
        request.head({"Cache-Control": "no-store", "Transfer-Encoding": "chunked"})
        try:
            while True:
                request.chunk(bytes(64 * KIB))
        finally:
            ended.append(True)

    stream = h3.send("/endless")
    h3.until(lambda: stream.body)
    h3.cancel(stream)
    h3.until(lambda: ended and stream.id in h3.closed)
    assert h3.get("/").status == 404


def test_a_cut_body_resets_its_stream_alone(h3, origin):
    origin.script("/cut")(lambda request: (
        request.head({**FRESH, "Transfer-Encoding": "chunked"}), request.chunk(b"part"),
        request.hang_up()))
    stream = h3.get("/cut")
    assert (stream.has_ended, stream.reset_code) == (False, Code.INTERNAL_ERROR)
    assert h3.get("/").status == 404


def test_a_reply_is_compressed_as_it_passes(start_quic, configure, dial, origin):
    text = content(MIB).hex().encode()
    origin.serve("/a", text, {"Cache-Control": "no-store", "Content-Type": "text/plain"})
    settings = f"[site shop]\nhosts = shop.test\norigins = {origin.url}\ncompress_uncached = yes\n"
    h3 = dial(start_quic(start=lambda *flags: configure(settings, *flags)), window=50 * KIB)
    assert gzip.decompress(h3.get("/a", [("accept-encoding", "gzip")]).body) == text


def test_a_reply_that_trickles_arrives_as_it_is_written(h3, origin, gate):
    origin.script("/events")(lambda request: (
        request.head({"Cache-Control": "no-store", "Transfer-Encoding": "chunked"}),
        request.chunk(b"first"), gate.wait(), request.chunk(b"")))
    stream = h3.send("/events")
    h3.until(lambda: stream.body == b"first")
    gate.set()
    assert h3.finish(stream).has_ended


@pytest.mark.parametrize("path, headers", [
    ("/a HTTP/1.1\r\nX: y", []), ("/a b", []), ("a", []), ("/a", [("X", "1")]),
    ("/a", [("transfer-encoding", "chunked")]), ("/a", [("content-length", "5")]),
    ("/a", [("host", "other.test")]), ("/a", [(":path", "/b")])])
def test_a_malformed_request_never_reaches_the_origin(edge, h3, dial, origin, path, headers):
    """nghttp3 ends the stream for some, and the connection for others."""
    stream = h3.send(path, headers)
    h3.until(lambda: stream.has_ended or stream.reset_code or h3.has_ended)
    refusal = stream.reset_code or (stream.status if stream.headers else h3.await_end())
    assert refusal in (400, Code.MESSAGE_ERROR)
    assert dial(edge).get("/b").status == 404 and [seen.path for seen in origin.seen] == ["/b"]


def test_a_field_that_could_split_a_line_never_reaches_the_origin(h3, origin):
    h3.get("/a", [("x", "1\r\nHost: evil"), ("x: y", "1"), ("kept", "1")])
    fields = origin.seen[0].headers
    assert (fields["x"], fields.get_all("Host"), fields["kept"]) == (None, [origin.url[7:]], "1")


def test_a_body_longer_than_its_length_is_not_passed_on(h3, origin):
    stream = h3.send("/a", [("content-length", "3")], "POST", ends=False, flush=False)
    h3.write(stream.id, frame(DATA, b"abcGET /smuggled HTTP/1.1\r\n\r\n"), ends=True)
    assert h3.await_end() == Code.MESSAGE_ERROR and origin.seen == []


def test_large_heads_pass_and_larger_ones_are_refused(h3, origin, edge):
    fields = [(f"x-{i}", "v" * 1000) for i in range(64)]
    origin.serve("/a", b"a", dict(fields))
    assert h3.get("/a", fields).headers["x-63"] == origin.seen[0].headers["x-63"] == "v" * 1000
    assert h3.get("/a", fields * 2).status == 431
    assert h3.get("/" + "a" * 20000).status == 414
    h3.send("/a", fields * 8)
    assert h3.await_end() == Code.EXCESSIVE_LOAD and "80 KiB for one head" in edge.daemon.log


def test_trailers_count_toward_the_limit_on_a_head(h3):
    stream = h3.send("/a", method="POST", ends=False)
    h3.write(stream.id, head([("x", "v" * 4000)] * 100), ends=True)
    assert h3.await_end() == Code.EXCESSIVE_LOAD


def test_a_client_gets_no_table_with_which_a_byte_could_stand_for_thousands(h3):
    h3.write(h3.call("open_stream", True), b"\x02\x3f\xe1\x1f")  # a capacity of 4096
    assert h3.await_end() == QPACK_ENCODER_STREAM_ERROR


@pytest.mark.parametrize("begins", [True, False])
def test_a_flood_of_resets_ends_the_connection(h3, origin, edge, begins):
    origin.serve("/a", content(100_000))
    h3.get("/a")
    with pytest.raises(ConnectionResetError):
        for _ in range(5000):
            h3.cancel(h3.send("/a", method="POST", ends=False) if begins else h3.open())
    assert h3.await_end() == Code.EXCESSIVE_LOAD and "stream resets" in edge.daemon.log


def test_a_control_stream_may_arrive_byte_by_byte(h3):
    """nghttp3 1.8 would abort on the update, also where a GOAWAY hides it."""
    update = frame(PRIORITY_UPDATE, number(0) + b"u=1")
    for byte in update + frame(0x21, b"unknown") + frame(GOAWAY, number(0) + update):
        h3.write(h3.control, bytes([byte]))
        h3.run_for(0.002)
    assert h3.get("/").status == 404


@pytest.mark.parametrize("data, code", [
    (frame(PRIORITY_UPDATE, number(2) + b"u=1"), Code.ID_ERROR),
    (frame(PRIORITY_UPDATE, number(4 * 128) + b"u=1"), Code.ID_ERROR),
    (frame(PRIORITY_UPDATE, b""), Code.FRAME_ERROR),
    (frame(SETTINGS, b""), Code.FRAME_UNEXPECTED),
    (frame(DATA, b"a"), Code.FRAME_UNEXPECTED),
    (b"", Code.CLOSED_CRITICAL_STREAM)])
def test_a_broken_control_stream_ends_the_connection(h3, data, code):
    h3.write(h3.control, data, ends=not data)
    assert h3.await_end() == code


def test_stalled_streams_and_silent_connections_time_out(start_quic, dial, origin):
    origin.serve("/a", content(MIB))
    edge = start_quic("--client-timeout", "1s")
    h3 = dial(edge, window=64 * KIB, ping_ms=200)
    streams = [h3.send("/a"), h3.send("/a", method="POST", ends=False), h3.send("/a", ends=False)]
    streams[0].is_stalled = True
    assert [h3.finish(one).reset_code for one in streams] == [Code.REQUEST_CANCELLED] * 3
    edge.await_metric("connections", 1)  # the one that asks


def test_a_slow_origin_does_not_let_the_connection_go_idle(edge, dial, origin, gate):
    origin.script("/a")(lambda request: (gate.wait(), request.reply(b"late")))
    h3 = dial(edge, idle_ms=3000)
    stream = h3.send("/a")
    h3.run_for(4)
    gate.set()
    assert h3.finish(stream).body == b"late"
