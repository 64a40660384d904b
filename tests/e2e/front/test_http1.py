"""The HTTP/1.1 server side: framing, persistence, and requests that are not valid."""

import socket

import pytest

from harness.client import Client
from harness.origin import FRESH, content
from harness.process import free_port, wait_until


def test_one_connection_serves_many_requests(edge, origin):
    bodies = {f"/{size}": origin.serve(f"/{size}", content(size))
              for size in (0, 1, 16384, 16385, 262144, 262145, 3_000_000)}
    with edge.connect() as client:
        for expected in "fwd=uri-miss; stored; detail=origin", "hit; detail=dynamic":
            for path, body in bodies.items():
                reply = client.request(path)
                assert (reply.status, reply.body == body) == (200, True)
                assert reply.headers.get_all("Cache-Status") == [f"edge; {expected}"]
    assert len(origin.seen) == len(bodies)


def test_pipelined_requests_are_answered_in_order(edge, origin):
    bodies = [origin.serve(f"/{i}", content(1000 * i, i)) for i in range(5)]
    origin.script("/echo")(lambda request: request.reply(request.body))
    with edge.connect() as client:
        gets = b"".join(b"GET /%d HTTP/1.1\r\nHost: a\r\n\r\n" % (i % 5) for i in range(100))
        client.write(gets + b"POST /echo HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi" + gets)
        client.socket.shutdown(socket.SHUT_WR)
        assert [client.reply().body for _ in range(201)] == bodies * 20 + [b"hi"] + bodies * 20
        assert client.is_closed()


def test_a_request_may_come_a_byte_at_a_time(edge, origin):
    origin.script("/echo")(lambda request: request.reply(request.body))
    with edge.connect() as client:
        for byte in (b"\r\nPOST /echo HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n"
                     b"2;note=x\r\nab\r\n1\r\nc\r\n0\r\nTrailing: field\r\n\r\n"):
            client.write(bytes([byte]))
        assert client.reply().body == b"abc"


def test_head_has_the_length_and_no_body(edge, origin):
    body = origin.serve("/a", content(5000))
    with edge.connect() as client:
        for _ in "miss", "hit":
            assert client.request("/a", method="HEAD").headers["Content-Length"] == "5000"
            assert client.request("/a").body == body
    assert len(origin.seen) == 1


def test_a_reply_of_unknown_length_is_chunked_and_later_has_a_length(edge, origin):
    @origin.script("/a")
    def _(request):
        request.head({**FRESH, "Transfer-Encoding": "chunked"})
        for piece in content(100_000), content(200_000), b"":
            request.chunk(piece)

    first, second = edge.get("/a"), edge.get("/a")
    assert first.body == second.body == content(100_000) + content(200_000)
    assert first.headers["Transfer-Encoding"] == "chunked"
    assert (second.headers["Content-Length"], second.is_hit) == ("300000", True)


def test_http_1_0_is_never_chunked_and_closes_unless_asked(edge, origin):
    origin.serve("/sized", b"sized")

    @origin.script("/stream")
    def _(request):
        request.head({"Transfer-Encoding": "chunked"})
        request.chunk(b"stream")
        request.chunk(b"")

    with edge.connect() as client:
        client.write(b"GET /sized HTTP/1.0\r\nConnection: keep-alive\r\n\r\n")
        assert client.reply().headers["Connection"] == "keep-alive"
        client.write(b"GET /stream HTTP/1.0\r\nConnection: keep-alive\r\n\r\n")
        reply = client.reply()
        assert (reply.body, reply.headers["Transfer-Encoding"]) == (b"stream", None)
    with edge.connect() as client:
        client.write(b"GET /sized HTTP/1.0\r\n\r\n")
        assert client.reply().body == b"sized"
        assert client.is_closed()


@pytest.mark.parametrize("target, path", [
    ("http://other.test/a?b", "/a?b"), ("HTTP://other.test", "/"), ("http://other.test?b", "/?b")])
def test_an_absolute_target_still_goes_to_the_sites_origin(edge, origin, target, path):
    origin.serve(path, b"ours")
    assert edge.get(target).body == b"ours"


POST = b"POST / HTTP/1.1\r\nHost: a\r\n"
REFUSED = {
    "no version": (400, b"GET /\r\nHost: a\r\n\r\n"),
    "two spaces": (400, b"GET  / HTTP/1.1\r\nHost: a\r\n\r\n"),
    "relative target": (400, b"GET a HTTP/1.1\r\nHost: a\r\n\r\n"),
    "control in target": (400, b"GET /\x01 HTTP/1.1\r\nHost: a\r\n\r\n"),
    "bare LF": (400, b"GET / HTTP/1.1\nHost: a\n\n"),
    "bare CR": (400, b"GET / HTTP/1.1\r\nHost: a\r\nX: a\rb\r\n\r\n"),
    "NUL": (400, b"GET / HTTP/1.1\r\nHost: a\r\nX: a\0b\r\n\r\n"),
    "no host": (400, b"GET / HTTP/1.1\r\n\r\n"),
    "two hosts": (400, b"GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n"),
    "bad host": (400, b"GET / HTTP/1.1\r\nHost: a/b\r\n\r\n"),
    "user in target": (400, b"GET http://u@a/ HTTP/1.1\r\nHost: a\r\n\r\n"),
    "space before colon": (400, POST + b"Content-Length : 1\r\n\r\nx"),
    "folded line": (400, POST + b"X: a\r\n b\r\n\r\n"),
    "no colon": (400, POST + b"X\r\n\r\n"),
    "two lengths": (400, POST + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\nxx"),
    "list of lengths": (400, POST + b"Content-Length: 1, 1\r\n\r\nx"),
    "signed length": (400, POST + b"Content-Length: +1\r\n\r\nx"),
    "huge length": (400, POST + b"Content-Length: 99999999999999999999\r\n\r\n"),
    "length and chunks": (400, POST + b"Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n"),
    "other coding": (400, POST + b"Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n"),
    "chunks in 1.0": (400, b"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"),
    "bad chunk size": (400, POST + b"Transfer-Encoding: chunked\r\n\r\n0x1\r\na\r\n0\r\n\r\n"),
    "overlong chunk": (400, POST + b"Transfer-Encoding: chunked\r\n\r\n1\r\nab\r\n0\r\n\r\n"),
    "TLS": (400, b"\x16\x03\x01\x02\x00\x01"),
    "long target": (414, b"GET /" + b"a" * 20000 + b" HTTP/1.1\r\nHost: a\r\n\r\n"),
    "long head": (431, POST + b"X: " + b"a" * 200_000 + b"\r\n\r\n"),
    "many fields": (431, POST + b"X: a\r\n" * 1001 + b"\r\n"),
    "unknown expectation": (417, POST + b"Expect: miracles\r\n\r\n"),
    "CONNECT": (501, b"CONNECT a:443 HTTP/1.1\r\nHost: a\r\n\r\n"),
    "HTTP/3": (505, b"GET / HTTP/3.0\r\nHost: a\r\n\r\n"),
}


def test_bad_requests_are_refused_and_closed_and_lose_nothing(edge, origin):
    origin.serve("/kept", b"kept")
    edge.get("/kept")
    for name, (status, request) in REFUSED.items():
        with edge.connect() as client:
            client.write(request + b"GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n")
            reply = client.reply()
            assert (reply.status, reply.cache_status) == (status, "detail=refused"), name
            assert reply.headers["Connection"] == "close" and client.is_closed(), name
    assert edge.get("/kept").is_hit
    assert [seen.path for seen in origin.seen] == ["/kept"]


def test_heads_of_64_kib_pass_both_ways(edge, origin):
    fields = {f"X-{i}": "v" * 1000 for i in range(64)}
    origin.serve("/a", b"a", {**FRESH, **fields})
    for _ in "miss", "hit":
        assert edge.get("/a", fields).headers["X-63"] == "v" * 1000
    assert origin.seen[0].headers["X-63"] == "v" * 1000


def test_a_client_that_dawdles_is_dropped(start_edge):
    edge = start_edge("--client-timeout", "100ms")
    with edge.connect() as idle, edge.connect() as slow, edge.connect() as uploading:
        slow.write(b"GET / HTTP/1.1\r\nHo")
        uploading.write(POST + b"Content-Length: 10\r\n\r\nabc")
        assert idle.is_closed()
        assert slow.reply().status == uploading.reply().status == 408


def test_it_listens_on_several_addresses(start_edge, origin):
    origin.serve("/a", b"a")
    port = free_port()
    edge = start_edge("--listen", f"127.0.0.2:{port}")
    edge.get("/a")
    with Client(port, address="127.0.0.2") as client:
        assert client.request("/a").is_hit


def test_sigterm_lets_a_request_finish(start_edge, origin, gate):
    @origin.script("/a")
    def _(request):
        gate.wait()
        request.reply(b"late")

    edge = start_edge("--drain-timeout", "1h")
    with edge.connect() as idle, edge.connect() as busy:
        busy.send("/a")
        wait_until(lambda: origin.seen)
        edge.daemon.process.terminate()
        assert idle.is_closed()
        gate.set()
        assert busy.reply().body == b"late"
    assert edge.daemon.process.wait() == 0
