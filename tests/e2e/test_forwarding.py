"""A request reaches the origin as its client meant it, and the origin's answer comes back."""

import subprocess
import time

import pytest

from harness.http2 import Http2
from harness.process import PATIENCE

MIB = 1 << 20


def curl(*arguments):
    return subprocess.run(["curl", "-sS", "--noproxy", "*", *map(str, arguments)],
                          capture_output=True, text=True, timeout=PATIENCE)


def test_a_long_poll_may_take_more_than_half_a_minute(edge, origin):
    origin.script("/poll")(lambda request: (time.sleep(30.5), request.reply(b"news")))
    with edge.connect() as client:
        client.socket.settimeout(2 * PATIENCE)
        assert client.request("/poll").body == b"news"


@pytest.mark.parametrize("rest, status", [
    (b"/ HTTP/1.1\r\n\r\n", 400), (b"/ HTTP/1.1\n\n", 400), (b"/ HTTP/3.0\r\n\r\n", 505),
    (b"/" + b"a" * 20000, 414), (b"/ HTTP/1.1\r\nA: " + b"a" * 90000, 431),
    (b"/ HTTP/1.1\r\n", 408)], ids=lambda value: str(value)[:24])
def test_a_head_that_is_refused_gets_no_body(start_edge, rest, status):
    with start_edge("--client-timeout", "1s" if status == 408 else "1m").connect() as client:
        client.write(b"\r\nHEAD " + rest)
        assert client.head().status == status
        assert client.is_closed()


def test_nor_does_it_over_http_2(edge):
    with edge.connect() as client:
        stream = Http2(client).get("/" + "a" * 20000, method="HEAD")
    assert (stream.status, stream.body, stream.has_ended) == (414, b"", True)


def test_via_names_the_version_that_the_request_came_by(edge, origin):
    edge.get("/a")
    with edge.connect() as client:
        client.write(b"GET /b HTTP/1.0\r\n\r\n")
        client.reply()
    with edge.connect() as client:
        Http2(client).get("/c")
    assert [seen.headers["Via"] for seen in origin.seen] == ["1.1 edge", "1.0 edge", "2.0 edge"]


def test_trailers_are_neither_asked_for_nor_announced_nor_made_fields(edge, origin):
    @origin.script("/a")
    def _(request):
        request.head({"Transfer-Encoding": "chunked", "Trailer": "X-Sum"})
        request.write(b"1\r\na\r\n0\r\nX-Sum: 97\r\n\r\n")

    reply = edge.get("/a", {"TE": "trailers", "Connection": "TE"})
    assert (reply.body, reply.headers["Trailer"], reply.headers["X-Sum"]) == (b"a", None, None)
    assert origin.seen[0].headers["TE"] is None


def test_curl_shows_an_early_refusal_over_http_2(secure_edge, origin, gate, tmp_path):
    origin.script("/a", reads_body=True)(lambda request: (
        request.reply(b"too large", status=413), gate.wait()))
    (tmp_path / "upload").write_bytes(bytes(20 * MIB))
    for _ in range(5):
        result = curl("-k", "--http2", "--data-binary", f"@{tmp_path}/upload",
                      "-w", " %{http_code} %{http_version}",
                      f"https://127.0.0.1:{secure_edge.tls_port}/a")
        assert (result.stdout, result.stderr) == ("too large 413 2", "")


def test_a_client_that_goes_on_sending_is_then_told_to_stop(edge, origin, gate):
    origin.script("/a", reads_body=True)(lambda request: (request.reply(status=413), gate.wait()))
    with edge.connect() as client:
        h2 = Http2(client)
        stream = h2.send("/a", method="POST", ends=False)
        h2.upload(stream, bytes(MIB))
        h2.until(lambda: stream.reset_code is not None)
    assert (stream.status, stream.has_ended, stream.reset_code) == (413, True, 0)


# ---- Expect: 100-continue ----

EXPECTING = {"Content-Length": 4, "Expect": "100-continue"}


def test_the_origin_may_refuse_an_upload_before_it_is_sent(edge, origin):
    origin.script("/a", reads_body=True)(lambda request: (
        request.reply(b"who?", status=401), request.hang_up()))
    origin.says_continue = False
    with edge.connect() as client:
        reply = client.send("/a", EXPECTING, "PUT").reply()
    assert (reply.status, reply.body) == (401, b"who?")
    assert origin.seen[0].headers["Expect"] == "100-continue"
    with edge.connect() as client:
        h2 = Http2(client)
        stream = h2.finish(h2.send("/a", [("expect", "100-continue")], "PUT", ends=False))
    assert (stream.interims, stream.status) == ([], 401)


@pytest.mark.parametrize("says_continue", [True, False])
def test_one_that_accepts_it_or_ignores_the_field_gets_it(edge, origin, says_continue):
    origin.script("/a")(lambda request: request.reply(request.body))
    origin.says_continue = says_continue
    with edge.connect() as client:
        assert client.send("/a", EXPECTING, "PUT").head().status == 100
        client.write(b"data")
        assert client.reply().body == b"data"
