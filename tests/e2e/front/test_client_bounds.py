"""What clients can hold of memory, disk and connections is bounded, fairly among addresses."""

import contextlib
import itertools
import select
import socket
import ssl
import tempfile
import time
from pathlib import Path

import pytest

from harness.certificates import make_certificate, trusting
from harness.client import Client
from harness.excess import GIB, KIB, MIB, Cap, sanitizer
from harness.firehose import Firehose
from harness.http2 import Http2
from harness.origin import content
from harness.process import free_port, wait_until, wait_until_still
from harness.surrogate import Surrogate

HOG, OTHER = "127.0.0.2", "127.0.0.3"
LOSSES = (ConnectionError, ssl.SSLError)


@pytest.fixture
def stack():
    with contextlib.ExitStack() as exits:
        yield exits


def peak_memory(edge):
    status = Path(f"/proc/{edge.daemon.process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * KIB


def assert_growth(edge, before, most):
    """A sanitizer has shadow memory, and a quarantine."""
    factor, own = (sanitizer()[1], 64 * MIB) if sanitizer() else (1, 0)
    assert peak_memory(edge) - before <= most * factor + own


def is_closed(client):
    """Without reading, which would be progress."""
    poll = select.poll()
    poll.register(client.socket, select.POLLRDHUP)
    return bool(poll.poll(0))


@pytest.mark.slow
@pytest.mark.parametrize("cache_control", ["private", "max-age=3600"])
def test_stalled_http_2_streams_take_256_mib_at_most(processes, stack, cache_control):
    origin = stack.enter_context(Firehose(2 * MIB, cache_control))
    edge = Surrogate(processes, "--origin", origin.url, "--capacity", "300M", **Cap(GIB).options)
    before = peak_memory(edge)
    for connection in range(25):
        Http2(stack.enter_context(Client(edge.port, source=HOG))).stall(
            f"/{connection}/{stream}" for stream in range(128))
    wait_until(lambda: edge.metric("client_memory_bytes") > 96 * MIB, "the budget to be used")
    wait_until_still(lambda: origin.written)
    for source in OTHER, HOG:
        with Client(edge.port, source=source) as client:
            assert client.request("/other").body == bytes(2 * MIB)
    assert_growth(edge, before, 256 * MIB)
    stack.close()
    edge.await_metric("client_memory_bytes", 0)


def stall_download(connect, number):
    connect().send(f"/{number}")


def stall_head(connect, number):
    connect().write(b"GET / HTTP/1.1\r\nX: " + b"x" * 70 * KIB)


def stall_upload(connect, number):
    h2 = Http2(connect())
    for _ in range(4):
        h2.upload(h2.send("/", method="POST", ends=False), bytes(60 * KIB))


@pytest.mark.slow
@pytest.mark.parametrize("stall", [stall_download, stall_head, stall_upload])
def test_the_address_that_holds_most_is_dropped_and_no_other(configure, origin, gate, stack,
                                                             tmp_path, stall):
    firehose = stack.enter_context(Firehose(20 * MIB, "private"))
    origin.script("/", reads_body=True)(lambda request: gate.wait())
    port = free_port()
    edge = configure(f"""
        [site files]
        hosts = files.test
        origins = {firehose.url}
        [site shop]
        hosts = shop.test
        origins = {origin.url}
        max_connections = 1
    """, "--client-memory", "4M", "--listen-tls", f"127.0.0.1:{port}",
                     *make_certificate(tmp_path / "edge").flags)
    tls = trusting()

    def connect(source=HOG):
        return stack.enter_context(Client(port, "files.test", source=source, tls=tls))

    paused = connect(OTHER)
    head = paused.send("/film").head()
    wait_until_still(lambda: firehose.written)
    for number in range(400):
        with contextlib.suppress(*LOSSES):
            stall(connect, number)
        if edge.metric("dropped_connections_total") > 20:
            break
    wait_until(lambda: f"dropped a connection of {HOG}: clients hold all of --client-memory"
               in edge.daemon.log, "the origin to fill the budget")
    wait_until(lambda: edge.metric("client_memory_bytes") <= 4 * MIB)
    assert paused.body(head) == bytes(20 * MIB)


def test_status_says_that_clients_are_dropped_or_kept_waiting(fleet, stack):
    paris = fleet.add("paris", "--client-memory", "1M", "--max-connections", 30)
    fleet.settle()
    for _ in range(20):
        with contextlib.suppress(*LOSSES):
            stall_head(lambda: stack.enter_context(paris.connect()), 0)
    for _ in range(30):
        stack.enter_context(paris.connect())
    for words in "paris drops clients that hold too much", "paris has no room for new connections":
        wait_until(lambda: words in str(fleet.controller.get("/status")["problems"]), words)


def test_an_ipv6_client_is_its_network(start_edge, stack):
    edge = start_edge("--client-memory", "2M", "--proxy-protocol", "127.0.0.1")

    def hold(address, size):
        client = stack.enter_context(Client(edge.port, prologue=(
            f"PROXY TCP6 {address} 2001:db8::1 1 80\r\nGET / HTTP/1.1\r\nHost: a\r\nX: ".encode())))
        with contextlib.suppress(*LOSSES):
            client.write(b"x" * size)
        return client

    largest = hold("2001:db8:1::1", 60 * KIB)
    for number in range(150):
        hold(f"2001:db8:2::{number:x}", 30 * KIB)
    wait_until(lambda: edge.metric("dropped_connections_total") > 20)
    largest.write(b"\r\n\r\n")
    assert largest.head().status == 404


def test_stalled_hits_count_once_the_memory_tier_has_let_go(start_edge, origin, stack):
    origin.other_script = lambda request: request.reply(
        content(200 * KIB), {"Cache-Control": "max-age=3600"})
    edge = start_edge("--client-memory", "8M", "--memory", "1M")
    paths = [f"/{number}" for number in range(100)]
    for path in paths:
        edge.get(path)
    Http2(stack.enter_context(Client(edge.port, source=HOG))).stall(paths)
    edge.await_metric("dropped_connections_total", 1)


def test_idle_tunnels_and_readers_of_one_hot_object_hold_next_to_nothing(start_edge, origin, gate,
                                                                         stack):
    origin.script("/socket")(lambda request: (
        request.head({"Connection": "Upgrade", "Upgrade": "websocket"}, 101),
        request.write(request.rfile.read(5)), gate.wait()))
    origin.serve("/hot", content(250 * KIB))
    edge = start_edge("--client-memory", "1M")
    edge.get("/hot")
    Http2(stack.enter_context(edge.connect())).stall(["/hot"] * 100)
    for _ in range(200):
        client = stack.enter_context(edge.connect())
        client.send("/socket", {"Connection": "Upgrade", "Upgrade": "websocket"}).head()
        client.write(b"hello")
        assert client.exactly(5) == b"hello"
    assert edge.metric("dropped_connections_total") == 0


# ---- The disk ----

def removed_but_open(edge):
    total = {}
    for link in Path(f"/proc/{edge.daemon.process.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            if (status := link.stat()).st_nlink == 0 and "/bodies/" in str(link.readlink()):
                total[status.st_ino] = status.st_blocks * 512
    return sum(total.values())


@pytest.mark.slow
def test_files_that_are_evicted_but_still_read_count_toward_the_capacity(processes, stack):
    origin = stack.enter_context(Firehose(12 * MIB, "max-age=3600"))
    edge = Surrogate(processes, "--origin", origin.url, "--capacity", "64M", "--policy", "lru")
    for number in range(40):
        client = stack.enter_context(Client(edge.port, source=HOG))
        client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        if "stored" in client.send(f"/{number}").head().cache_status:
            wait_until(lambda: edge.get(f"/{number}").is_hit)
        wait_until(lambda: edge.disk_use() + removed_but_open(edge) <= 65 * MIB, "it to fit")
    assert edge.metric("evictions_total") > 0
    wait_until(lambda: edge.get("/new").is_hit, "those who stall to give the room back")
    assert "clients hold half of --capacity in evicted files" in edge.daemon.log


def test_a_stream_that_outgrew_the_cache_gives_its_file_back(start_edge, origin, gate):
    origin.script("/a")(lambda request: (
        request.head({"Cache-Control": "max-age=60"}), request.write(bytes(6 * MIB)), gate.wait()))
    edge = start_edge("--capacity", "16M")
    with edge.connect() as client:
        client.write(b"GET /a HTTP/1.0\r\n\r\n")
        client.head()
        client.exactly(6 * MIB)
        wait_until(lambda: removed_but_open(edge) + edge.metric("disk_bytes") < 2 * MIB)


# ---- Connections ----

def use_http_1(client):
    client.request("/")


def use_http_2(client):
    Http2(client).get("/")


def begin_a_head(client):
    client.write(b"GET / HT")


@pytest.mark.parametrize("use", [lambda client: None, use_http_1, use_http_2, begin_a_head],
                         ids=["silent", "http/1", "http/2", "slow head"])
def test_the_longest_idle_make_room_for_a_new_client(start_edge, origin, gate, stack, use):
    origin.script("/poll")(lambda request: (gate.wait(), request.reply(b"news")))
    edge = start_edge("--max-connections", 11)
    polling = stack.enter_context(Client(edge.port, source=HOG)).send("/poll")
    idle = []
    for count in range(10):
        idle.append(stack.enter_context(Client(edge.port, source=HOG)))
        use(idle[-1])
        wait_until(lambda: edge.metric("connections") >= count + 3)
        time.sleep(0.05)
    for _ in range(3):
        assert stack.enter_context(Client(edge.port, source=OTHER)).request("/").status == 404
        if use is begin_a_head:  # The new ones are idle, and would go before a request that stalls.
            break
    closed = [is_closed(client) for client in idle]
    assert closed == sorted(closed, reverse=True)
    assert sum(closed) == (1 if use is begin_a_head else 3)
    gate.set()
    assert polling.reply().body == b"news"


def test_the_peer_port_limits_each_address_that_shows_no_certificate(fleet, origin, stack):
    london = fleet.add("london", "--workers", 1)
    fleet.settle()
    patient = stack.enter_context(Client(london.peer_port, source=OTHER))
    flood = [stack.enter_context(Client(london.peer_port, source=HOG)) for _ in range(300)]
    wait_until(lambda: sum(map(is_closed, flood)) == 300 - 128, "the oldest to be closed")
    assert not any(map(is_closed, [patient, *flood[-128:]]))
    fleet.add("paris")
    fleet.settle()
    members = [stack.enter_context(Client(london.peer_port, source=OTHER, tls=context))
               for context in itertools.repeat(fleet.surrogates[1].as_peer(), 150)]
    assert {member.request("/peer/v1/ping").status for member in members} == {200}


# ---- File systems ----

def test_large_hits_on_tmpfs_need_no_disk_thread(processes, origin):
    def read_by_disk_threads():
        return sum(int((task / "io").read_text().split()[1])
                   for task in Path(f"/proc/{edge.daemon.process.pid}/task").iterdir()
                   if (task / "comm").read_text().startswith("disk"))

    body = origin.serve("/film", content(4 * MIB))
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        edge = Surrogate(processes, "--origin", origin.url, disks=[folder])
        edge.get("/film")
        edge.daemon.restart()
        assert edge.get("/film").is_hit
        before = read_by_disk_threads()
        assert before >= len(body)  # Its checksum was checked.
        assert [edge.get("/film").body for _ in range(5)] == [body] * 5
        assert read_by_disk_threads() - before < len(body)
        edge.daemon.stop()
