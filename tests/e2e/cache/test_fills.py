"""Many clients and one origin: sharing a fill, each at its own pace, and failing visibly."""

import contextlib
import hashlib
import itertools
import threading

import pytest

from harness.client import BrokenTransfer
from harness.origin import FRESH, content
from harness.process import PATIENCE, wait_until, wait_until_still

MIB = 1 << 20


@contextlib.contextmanager
def crowd(edge, path, headers):
    """One waiting client for each set of headers."""
    before = edge.metric("requests_total")
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(edge.connect()).send(path, one) for one in headers]
        edge.await_metric("requests_total", before + len(clients))
        yield clients


@pytest.mark.parametrize("size", [100, 5 * MIB])
def test_a_crowd_costs_the_origin_one_request(edge, origin, gate, size):
    @origin.script("/a")
    def _(request):
        gate.wait()
        request.reply(content(size), FRESH)

    with crowd(edge, "/a", [{}] * 20) as clients:
        gate.set()
        replies = [client.reply() for client in clients]
    assert {reply.body for reply in replies} == {content(size)}
    assert sum("collapsed" in reply.cache_status or reply.is_hit for reply in replies) == 19
    assert origin.count("/a") == 1


@pytest.mark.parametrize("headers", [
    {"Cache-Control": "private"}, {"Cache-Control": "no-store"},
    {**FRESH, "Set-Cookie": "USER"},
    {"Cache-Control": "max-age=0", "ETag": '"1"'}])
def test_waiters_for_an_unshareable_reply_all_go_at_once(edge, origin, gate, headers):
    together = threading.Barrier(9, timeout=PATIENCE)
    arrivals = itertools.count()

    @origin.script("/a")
    def _(request):
        (together if next(arrivals) else gate).wait()
        user = request.headers["X-User"]
        request.reply(user.encode(), {k: v.replace("USER", user) for k, v in headers.items()})

    with crowd(edge, "/a", [{"X-User": i} for i in range(10)]) as clients:
        gate.set()
        for i, reply in enumerate(client.reply() for client in clients):
            assert int(reply.body) == i
            assert reply.headers["Set-Cookie"] == (str(i) if "Set-Cookie" in headers else None)
    with crowd(edge, "/a", [{"X-User": i} for i in range(9)]) as clients:  # with no queue at all
        assert [int(client.reply().body) for client in clients] == list(range(9))
    origin.serve("/a", b"shared")
    edge.get("/a")
    assert edge.get("/a").is_hit


def test_waiters_get_their_own_variant_and_share_it(edge, origin, gate):
    @origin.script("/a")
    def _(request):
        gate.wait()
        request.reply(request.headers["X-Shape"].encode(), {**FRESH, "Vary": "X-Shape"})

    shapes = ["round", "square", "flat"] * 5
    with crowd(edge, "/a", [{"X-Shape": shape} for shape in shapes]) as clients:
        gate.set()
        assert [client.reply().body.decode() for client in clients] == shapes
    assert origin.count("/a") == 3


def test_a_late_client_gets_what_has_come_so_far(edge, origin, gate):
    @origin.script("/a")
    def _(request):
        request.head({**FRESH, "Transfer-Encoding": "chunked"})
        request.chunk(b"first")
        gate.wait()
        request.chunk(b"second")
        request.chunk(b"")

    with edge.connect() as early, edge.connect() as late:
        for client in early, late:
            client.send("/a").head()
            assert client.chunk() == b"first"
        gate.set()
        for client in early, late:
            assert [client.chunk(), client.chunk()] == [b"second", b""]
    assert origin.count("/a") == 1


@pytest.mark.parametrize("leaves", [False, True])
def test_the_first_client_cannot_hold_up_the_fill(edge, origin, gate, leaves):
    body = content(20 * MIB)

    @origin.script("/a")
    def _(request):
        request.head({**FRESH, "Content-Length": len(body)})
        gate.wait()
        request.write(body)

    with edge.connect() as first:
        head = first.send("/a").head()
        if leaves:
            first.close()
        gate.set()
        edge.await_metric("dynamic_bytes", len(body))
        assert edge.get("/a").body == body
        assert leaves or first.body(head) == body
    assert origin.count("/a") == 1


def test_nor_can_it_once_the_body_has_outgrown_the_cache(start_edge, origin, gate):
    body = content(40 * MIB)
    origin.script("/a")(lambda request: (
        request.head({**FRESH, "Transfer-Encoding": "chunked"}), gate.wait(), request.chunk(body),
        request.chunk(b"")))
    edge = start_edge("--capacity", "64M", "--client-timeout", "1h")
    with edge.connect() as stalled, edge.connect() as second:
        heads = [client.send("/a").head() for client in (stalled, second)]
        gate.set()
        assert second.body(heads[1]) == body
        with pytest.raises(BrokenTransfer):
            stalled.body(heads[0])


@pytest.mark.parametrize("size", [1000, MIB])
@pytest.mark.parametrize("framing", ["length", "chunks"])
def test_a_cut_body_breaks_the_transfer_and_is_not_stored(edge, origin, framing, size):
    @origin.script("/a")
    def _(request):
        if framing == "length":
            request.head({**FRESH, "Content-Length": size + 1})
            request.write(content(size))
        else:
            request.head({**FRESH, "Transfer-Encoding": "chunked"})
            request.chunk(content(size))
        request.hang_up()

    with pytest.raises(BrokenTransfer):
        edge.get("/a")
    with edge.connect() as old, pytest.raises((BrokenTransfer, ConnectionResetError)):
        old.write(b"GET /a HTTP/1.0\r\n\r\n")
        old.reply()
    assert not edge.holds("/a")
    wait_until(lambda: not edge.body_files(), "the part to be removed")


def test_a_client_that_stops_reading_stops_the_origin(edge, origin):
    block, blocks = content(MIB), 256
    sent = []

    @origin.script("/a")
    def _(request):
        request.head({"Cache-Control": "no-store", "Content-Length": blocks * MIB})
        for _ in range(blocks):
            request.write(block)
            sent.append(1)

    before = edge.resident_memory()
    with edge.connect() as client:
        client.send("/a").head()
        assert wait_until_still(lambda: len(sent)) < blocks / 4
        assert edge.resident_memory() - before < 32 * MIB
        assert all(client.exactly(MIB) == block for _ in range(blocks))


def test_a_client_that_leaves_ends_an_uncached_transfer(edge, origin):
    ended = threading.Event()

    @origin.script("/a")
    def _(request):
        request.head({"Cache-Control": "no-store", "Transfer-Encoding": "chunked"})
        with contextlib.suppress(OSError):
            while True:
                request.chunk(b"x" * 65536)
        ended.set()

    with edge.connect() as client:
        client.send("/a").head()
    assert ended.wait(PATIENCE)


@pytest.mark.parametrize("chunked", [False, True])
def test_an_upload_streams_at_the_origins_pace(edge, origin, gate, chunked):
    block, blocks = content(MIB), 128
    sent = []

    @origin.script("/a", reads_body=True)
    def _(request):
        gate.wait()
        digest = hashlib.md5()
        for piece in request.read_body():
            digest.update(piece)
        request.reply(digest.digest())

    def upload():
        for _ in range(blocks):
            client.write(b"%x\r\n%s\r\n" % (MIB, block) if chunked else block)
            sent.append(1)
        client.write(b"0\r\n\r\n" if chunked else b"")

    with edge.connect() as client:
        framing = {"Transfer-Encoding": "chunked"} if chunked else {"Content-Length": blocks * MIB}
        client.send("/a", {**framing, "Expect": "100-continue"}, "PUT")
        assert client.head().status == 100
        uploader = threading.Thread(target=upload, daemon=True)
        uploader.start()
        assert wait_until_still(lambda: len(sent)) < blocks / 2
        gate.set()
        uploader.join()  # Each block has a timeout of its own.
        assert client.reply().body == hashlib.md5(block * blocks).digest()


def test_an_upload_that_breaks_off_is_broken_for_the_origin_too(edge, origin):
    outcomes = []

    @origin.script("/a", reads_body=True)
    def _(request):
        try:
            outcomes.append(b"".join(request.read_body()))
        except (ValueError, OSError):
            outcomes.append("broken")

    with edge.connect() as client:
        client.send("/a", {"Transfer-Encoding": "chunked"}, "POST").write(b"3\r\nabc\r\n")
        wait_until(lambda: origin.seen)
    assert wait_until(lambda: outcomes) == ["broken"]


@pytest.mark.parametrize("closing", [{}, {"Connection": "close"}])
@pytest.mark.parametrize("chunked", [False, True])
def test_an_early_refusal_of_an_upload_reaches_the_client(edge, origin, gate, closing, chunked):
    @origin.script("/a", reads_body=True)
    def _(request):
        request.rfile.read(5)
        framing = {"Transfer-Encoding": "chunked"} if chunked else {"Content-Length": 9}
        request.head({**closing, **framing}, 413)
        request.write(b"9\r\ntoo large\r\n0\r\n\r\n" if chunked else b"too large")
        gate.wait()

    with edge.connect() as client:
        client.send("/a", {"Content-Length": 100 * MIB}, "POST").write(b"start")
        reply = client.reply()
    assert (reply.status, reply.body, reply.headers["Connection"]) == (413, b"too large", "close")
