"""Connections to origins: making them, securing them, and knowing when to use one again."""

import contextlib
import ctypes
import signal
import socket
import ssl
import struct
import threading
import time
from pathlib import Path

import pytest

from harness.certificates import make_certificate
from harness.client import BrokenTransfer
from harness.origin import FRESH, Origin, content
from harness.process import PATIENCE, run, wait_until
from harness.surrogate import Surrogate

TCPI_DATA_SEGS_IN = 152  # its offset in struct tcp_info


def secure_origin(certificate, version=ssl.TLSVersion.TLSv1_3):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.maximum_version = version
    tls.load_cert_chain(certificate.path, certificate.key)
    tls.sni_callback = lambda connection, name, _: setattr(connection, "asked_name", name)
    return Origin(tls)


@pytest.fixture
def certificate(tmp_path):
    return make_certificate(tmp_path / "origin", "DNS:localhost,IP:127.0.0.1")


@pytest.mark.parametrize("host, names, status", [
    ("localhost", "DNS:localhost", 200), ("127.0.0.1", "IP:127.0.0.1", 200),
    ("127.0.0.1", "DNS:localhost", 502), ("127.0.0.1", "IP:127.0.0.2", 502),
    ("localhost", "DNS:other.test", 502), ("localhost", "DNS:local*", 502)])
def test_a_certificate_must_name_the_origin(processes, tmp_path, host, names, status):
    made = make_certificate(tmp_path / "origin", names)
    with secure_origin(made) as origin:
        origin.script("/a")(lambda request: request.reply(
            str(request.connection.asked_name).encode()))
        edge = Surrogate(processes, "--origin", f"https://{host}:{origin.port}",
                         "--origin-ca", made.path)
        reply = edge.get("/a")
        assert (reply.status, len(origin.seen)) == (status, status == 200)
    if status == 200:
        assert reply.body == (b"localhost" if host == "localhost" else b"None")
    else:
        assert "TLS failed" in edge.daemon.log and "mismatch" in edge.daemon.log


@pytest.mark.parametrize("is_in_variable", [False, True])
def test_it_must_be_signed_by_a_known_authority(processes, certificate, is_in_variable):
    with secure_origin(certificate) as origin:
        origin.serve("/a", b"a")
        edge = Surrogate(processes, "--origin", origin.url,
                         env={"SSL_CERT_FILE": str(certificate.path) if is_in_variable else ""})
        assert edge.get("/a").status == (200 if is_in_variable else 502)
    assert is_in_variable or "TLS failed: self-signed certificate" in edge.daemon.log


def test_a_file_without_authorities_is_refused(origin, certificate):
    result = run("surrogated", "--origin", origin.url, "--origin-ca", certificate.key, "--check")
    assert result.returncode != 0 and "no certificate authority can be read" in result.stderr


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_tls_is_kept_open_or_resumed_and_carries_large_bodies(processes, certificate, version):
    body = content(3_000_000)
    with secure_origin(certificate, version) as origin:
        origin.script("/a")(lambda request: request.reply(
            request.body, {"X-Resumed": request.connection.session_reused}))
        edge = Surrogate(processes, "--origin", origin.url, "--origin-ca", certificate.path)
        with edge.connect() as client:
            assert [client.request("/a").headers["X-Resumed"] for _ in range(3)] == ["False"] * 3
            assert len(origin.connections) == 1
            for _ in range(3):
                reply = client.request("/a", {}, "POST", body)
                assert (reply.body == body, reply.headers["X-Resumed"]) == (True, "True")


@pytest.mark.parametrize("sends_alert", [False, True])
def test_under_tls_only_the_alert_ends_a_body_of_no_length(processes, certificate, sends_alert):
    with secure_origin(certificate) as origin:
        @origin.script("/a")
        def _(request):
            request.head(FRESH)
            request.write(b"all of it?")
            request.hang_up()
            if sends_alert:
                request.connection.unwrap()

        edge = Surrogate(processes, "--origin", origin.url, "--origin-ca", certificate.path)
        with contextlib.nullcontext() if sends_alert else pytest.raises(BrokenTransfer):
            assert edge.get("/a").body == b"all of it?"
        assert edge.holds("/a") == sends_alert


POISON = b"HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nContent-Length: 6\r\n\r\npoison"


@pytest.mark.parametrize("is_late", [False, True])
def test_bytes_after_a_reply_never_answer_the_next_request(edge, origin, gate, is_late):
    closed = []

    @origin.script("/a")
    def _(request):
        request.write(b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\na" + POISON * (not is_late))
        gate.wait()
        with contextlib.suppress(OSError):
            request.write(POISON * is_late)
            request.rfile.read()
        closed.append(True)

    origin.serve("/b", b"b")
    with edge.connect() as client:
        assert client.request("/a").body == b"a"
        gate.set()
        wait_until(lambda: closed, "the surrogate to drop the connection")
        assert client.request("/b").body == b"b"


def freeze(edge):
    edge.daemon.freeze()
    threads = Path(f"/proc/{edge.daemon.process.pid}/task")
    wait_until(lambda: all(") T " in stat.read_text() for stat in threads.glob("*/stat")))


@pytest.mark.parametrize("surplus", [POISON, b"\r\n"])
def test_nor_do_those_that_come_in_the_same_turn_as_it(edge, origin, surplus):
    origin.serve("/b", b"b")
    with edge.connect() as client:
        client.request("/a")
        freeze(edge)
        client.send("/b")
        origin.connections[0].sendall(surplus)
        edge.daemon.process.send_signal(signal.SIGCONT)
        assert client.reply().body == b"b"


def test_a_408_on_an_idle_connection_is_not_the_requests_answer(edge, origin):
    origin.script("/b")(lambda request: request.reply(
        b"b", status=408 if len(origin.connections) == 1 else 200))
    origin.serve("/late", b"", {}, 408)
    with edge.connect() as client:
        assert [client.request(path).status for path in ("/a", "/b", "/late")] == [404, 200, 408]


@pytest.mark.parametrize("is_reset", [False, True])
def test_a_refusal_that_ends_by_closing_is_whole_unless_reset(edge, origin, gate, is_reset):
    closed = threading.Event()

    @origin.script("/a", reads_body=True)
    def _(request):
        request.write(b"HTTP/1.0 413 Too Large\r\n\r\n")
        gate.wait()
        request.write(b"too large")
        request.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        if not is_reset:
            request.connection.shutdown(socket.SHUT_WR)
        socket.close(request.connection.detach())
        closed.set()

    with edge.connect() as client:
        head = client.send("/a", {"Content-Length": 1 << 30}, "POST").head()
        client.socket.settimeout(0.5)
        with pytest.raises(TimeoutError):  # So the surrogate has a write waiting, which will fail.
            while True:
                client.write(bytes(65536))
        client.socket.settimeout(PATIENCE)
        freeze(edge)
        gate.set()
        assert closed.wait(PATIENCE)
        edge.daemon.process.send_signal(signal.SIGCONT)
        with pytest.raises((BrokenTransfer, ConnectionResetError)) if is_reset \
                else contextlib.nullcontext():
            assert (head.status, client.body(head)) == (413, b"too large")


def test_a_connection_that_the_origin_means_to_close_is_not_used_again(edge, origin):
    origin.script("/a")(lambda request: request.write(
        b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 1\r\n\r\na"))
    with edge.connect() as client:
        assert [client.request("/a").body for _ in range(3)] == [b"a"] * 3
    assert len(origin.connections) == len(origin.seen) == 3


def test_the_connection_that_has_carried_more_is_taken_first(processes, origin, gate):
    edge = Surrogate(processes, "--origin", origin.url, "--workers", 1)
    used = {}

    def answer(request):
        used[request.path] = request.connection
        if request.path == "/small":
            gate.wait()
        request.reply(bytes(100_000 if request.path == "/large" else 1))

    origin.other_script = answer
    with edge.connect() as client:
        small = client.send("/small")
        wait_until(lambda: used, "the first request to arrive")
        edge.get("/large")
        gate.set()
        small.reply()
    edge.get("/next")
    assert used["/next"] is used["/large"] is not used["/small"]


@pytest.fixture
def lone_worker(start_edge, origin):
    origin.other_script = lambda request: request.reply(request.body)
    return start_edge("--workers", 1)


@pytest.mark.parametrize("method, body", [("POST", b"form"), ("PUT", content(60_000)),
                                          ("DELETE", None)], ids=["POST", "PUT", "DELETE"])
def test_connections_are_reused_for_every_method(lone_worker, origin, method, body):
    for _ in range(40):
        assert lone_worker.request("/a", {}, method, body).body == (body or b"")
    assert len(origin.seen) == 40 and len(origin.connections) <= 4  # A pause costs a new one.


def test_one_that_has_carried_a_clients_body_never_fetches_for_the_cache(lone_worker, origin):
    origin.script("/deaf", reads_body=True)(lambda request: request.reply())
    origin.serve("/a", b"right")
    origin.serve("/other", b"poison")
    lone_worker.request("/deaf", {}, "POST", b"GET /other HTTP/1.1\r\nX-Rest: ")
    assert lone_worker.get("/a").body == b"right"


def set_deaf(connection):
    """A socket filter drops all that arrives, as if it were still on its way."""
    so_attach_filter, return_nothing = 26, struct.pack("HBBI", 0x06, 0, 0, 0)
    program = ctypes.create_string_buffer(return_nothing)
    connection.setsockopt(socket.SOL_SOCKET, so_attach_filter,
                          struct.pack("HP", 1, ctypes.addressof(program)))


@pytest.mark.parametrize("framing, body", [
    ({"Content-Length": 4}, b"form"),
    ({"Transfer-Encoding": "chunked"}, b"4\r\nform\r\n0\r\n\r\n")],
    ids=["length", "chunks"])
@pytest.mark.parametrize("last_words", [b"", b"HTTP/1.1 408 Timeout\r\nContent-Length: 0\r\n\r\n"],
                         ids=["silent", "408"])
def test_a_post_that_crosses_the_origins_closing_is_not_lost(lone_worker, origin, framing, body,
                                                             last_words):
    with lone_worker.connect() as client:
        client.request("/first", {}, "POST", b"form")
        [old] = origin.connections
        set_deaf(old)
        client.send("/second", framing, "POST").write(body)
        lone_worker.await_metric("origin_requests_total", 2)
        old.sendall(last_words)
        old.shutdown(socket.SHUT_WR)
        reply = client.reply()
    assert (reply.status, reply.body, origin.count("/second", "POST")) == (200, b"form", 1)


@pytest.mark.parametrize("ending, status", [("closing", 502), ("reset", 502), ("408", 408)])
def test_one_that_the_origin_may_have_seen_is_never_sent_again(lone_worker, origin, ending, status):
    @origin.script("/second")
    def _(request):
        request.hang_up()
        if ending == "408":
            request.reply(status=408)
        if ending == "reset":
            request.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                                          struct.pack("ii", 1, 0))
            socket.close(request.connection.detach())

    with lone_worker.connect() as client:
        client.request("/first", {}, "POST", b"form")
        assert client.request("/second", {}, "POST", b"form").status == status
    assert origin.count("/second", "POST") == 1


def test_a_post_shuns_a_connection_that_the_origin_may_be_about_to_close(lone_worker, origin):
    lone_worker.get("/a")
    time.sleep(0.6)
    lone_worker.get("/b")
    assert len(origin.connections) == 1
    time.sleep(0.6)
    lone_worker.request("/c", {}, "POST", b"form")
    assert len(origin.connections) == 2


@contextlib.contextmanager
def black_hole(address, port=0):
    """A port whose queue is full, so that connecting to it gets no answer."""
    with socket.create_server((address, port), backlog=0) as hole, \
            socket.create_connection(hole.getsockname()):
        yield hole.getsockname()[1]


def test_addresses_that_refuse_or_hang_do_not_keep_a_name_from_its_others(processes, name_server):
    name_server.set("origin.test", "127.0.0.2", "127.0.0.3", "127.0.0.4")
    with Origin(address="127.0.0.4") as origin, black_hole("127.0.0.3", origin.port):
        origin.serve("/a", b"a")
        assert Surrogate.by_name(processes, origin, name_server).get("/a").body == b"a"


def test_connecting_and_the_handshake_have_their_own_time_limit(configure, origin):
    origin.script("/a")(lambda request: request.reply(request.body))
    with black_hole("127.0.0.1") as port, socket.create_server(("127.0.0.1", 0)) as mute:
        edge = configure(f"""
            [site shop]
            hosts = shop.test
            origins = http://127.0.0.1:{port} https://127.0.0.1:{mute.getsockname()[1]} {origin.url}
            connect_timeout = 1s
            origin_timeout = 1h
        """)
        assert edge.request("/a", {}, "POST", b"form").body == b"form"
    assert "it cannot be connected to in time" in edge.daemon.log


def test_a_small_post_leaves_in_one_piece_and_so_keeps_its_connection(lone_worker, origin):
    """An origin may answer a head at once, as nginx does, and read the body afterwards."""
    bodies = []

    @origin.script("/form", reads_body=True)
    def _(request):
        request.reply(b"done")
        bodies.append(b"".join(request.read_body()))

    with lone_worker.connect() as client:
        for _ in range(5):
            assert client.request("/form", method="POST", body=b"abc").body == b"done"
    wait_until(lambda: bodies == 5 * [b"abc"], "the origin to read the bodies")
    segments = [struct.unpack_from("I", connection.getsockopt(
        socket.IPPROTO_TCP, socket.TCP_INFO, 256), TCPI_DATA_SEGS_IN)[0]
        for connection in origin.connections]
    assert sum(segments) == 5
