"""WebSocket and other upgrades: a tunnel once the origin agrees, and nothing before."""

import threading

import pytest

from harness.certificates import trusting
from harness.client import Client
from harness.origin import content
from harness.process import PATIENCE

UPGRADE = {"Connection": "keep-alive, Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Key": "a2V5"}


def accept(request):
    request.head(
        {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Accept": "x"}, 101)
    request.hang_up()


@pytest.mark.parametrize("secure", [False, True])
def test_bytes_pass_both_ways_until_the_client_leaves(secure_edge, origin, secure):
    ended = threading.Event()

    @origin.script("/socket")
    def _(request):
        accept(request)
        request.write(b"hello")
        while data := request.rfile.read1(1 << 16):
            request.write(data)
        ended.set()

    client = Client(secure_edge.tls_port, tls=trusting()) if secure else secure_edge.connect()
    with client:
        client.send("/socket", UPGRADE).write(b"early")
        head = client.head()
        assert (head.status, head.headers["Upgrade"], head.headers["Connection"]) == (
            101, "websocket", "Upgrade")
        assert (head.headers["Sec-WebSocket-Accept"], client.exactly(10)) == ("x", b"helloearly")
        for size in 1, 100, 60_000, *[100_000] * 20:
            client.write(content(size))
            assert client.exactly(size) == content(size)
    assert ended.wait(PATIENCE)
    sent = origin.seen[0].headers
    assert (sent["Upgrade"], sent["Transfer-Encoding"], sent["Content-Length"]) == (
        "websocket", None, None)


def test_a_quiet_tunnel_outlasts_the_timeouts_and_ends_with_the_origin(start_edge, origin, gate):
    origin.script("/socket")(lambda request: (accept(request), gate.wait(), request.write(b"bye")))
    edge = start_edge("--client-timeout", "1s", "--origin-timeout", "1s")
    with edge.connect() as client:
        client.send("/socket", UPGRADE).head()
        with edge.connect() as idle:
            assert idle.is_closed()
        gate.set()
        assert client.input.read() == b"bye"


@pytest.mark.parametrize("chunked", [False, True])
def test_after_a_refusal_what_follows_is_a_request_like_any_other(edge, origin, chunked):
    origin.script("/socket")(lambda request: (
        request.head({"Transfer-Encoding": "chunked"}), request.chunk(b"no"), request.chunk(b""))
        if chunked else request.reply(b"no", status=426))
    with edge.connect() as client:
        client.send("/socket", UPGRADE).send("/next", {"X-Forwarded-Host": "evil"})
        assert (client.reply().body, client.reply().status) == (b"no", 404)
    assert [(seen.headers["Via"], seen.headers["X-Forwarded-Host"]) for seen in origin.seen] == [
        ("1.1 edge", None)] * 2


def test_an_origin_that_never_answers_the_handshake_gives_504(start_edge, origin, gate):
    origin.script("/socket")(lambda request: gate.wait())
    assert start_edge("--origin-timeout", "200ms").get("/socket", UPGRADE).status == 504


def test_no_tunnel_is_made_for_http_itself(edge, origin):
    edge.get("/", {"Connection": "Upgrade", "Upgrade": "websocket, h2c"})
    assert origin.seen[0].headers["Upgrade"] is None
