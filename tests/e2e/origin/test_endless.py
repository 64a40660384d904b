"""A reply that does not end belongs to its clients, and not to the cache."""

import contextlib
import itertools
import threading
import time

import pytest

from harness.origin import FRESH
from harness.process import PATIENCE, wait_until


class Streams:
    """Each request for /live gets events of its own, without end."""

    def __init__(self, origin, headers, is_silent=False):
        self.numbers, self.open = itertools.count(), set()

        @origin.script("/live")
        def _(request):
            number = next(self.numbers)
            self.open.add(number)
            with contextlib.suppress(OSError):
                request.head({**headers, "Transfer-Encoding": "chunked"})
                for event in range(1 if is_silent else 50 * PATIENCE):
                    request.chunk(b"%d.%d" % (number, event))
                    time.sleep(0.02)
                request.rfile.read()
            self.open.remove(number)
            request.hang_up()

    def await_all_closed(self):
        wait_until(lambda: not self.open, "the origin's streams to be closed")


@pytest.fixture
def edge(configure, origin):
    return configure(f"[site shop]\nhosts = shop.test\norigins = {origin.url}\n"
                     "default_ttl = 10m\nmax_connections = 3")


def first_event(client):
    """A surrogate that falls behind passes several events on in one chunk."""
    client.send("/live").head()
    return client.chunk()[:len(b"0.0")]


KINDS = [{"Content-Type": "text/event-stream"}, {"Content-Type": "text/event-stream", **FRESH},
         {"Content-Type": "multipart/x-mixed-replace; boundary=x"},
         {"Content-Type": "application/x-ndjson"}, {"Content-Type": "audio/mpeg"}, {}]


@pytest.mark.parametrize("headers", KINDS, ids=str)
def test_a_latecomer_gets_a_stream_of_its_own(edge, origin, headers):
    streams = Streams(origin, headers)
    with edge.connect() as first, edge.connect() as second:
        assert [first_event(first), first_event(second)] == [b"0.0", b"1.0"]
    streams.await_all_closed()
    assert not edge.holds("/live")


@pytest.mark.parametrize("headers, is_silent", [
    (KINDS[0], False), (KINDS[0], True), ({}, False), ({}, True), (FRESH, False),
    ({"Content-Type": "video/mp2t"}, False)], ids=str)
def test_it_ends_with_its_last_client_and_gives_its_place_back(edge, origin, headers, is_silent):
    streams = Streams(origin, headers, is_silent)
    for number in range(1 if is_silent else 4):
        with edge.connect() as client:
            assert first_event(client) == b"%d.0" % number
        streams.await_all_closed()
    assert not edge.holds("/live")


def test_nor_does_a_shield_keep_it(fleet, origin):
    streams = Streams(origin, {})
    edges = fleet.add("paris"), fleet.add("london")
    fleet.configure(shield=True, default_ttl="10m")
    fleet.settle()
    with edges[0].connect() as first, edges[1].connect() as second:
        assert [first_event(first), first_event(second)] == [b"0.0", b"1.0"]
    streams.await_all_closed()


@pytest.mark.parametrize("headers", [{"Content-Type": "video/iso.segment"}, FRESH], ids=str)
def test_a_live_segment_is_shared_as_it_grows_and_then_stored(edge, origin, gate, headers):
    origin.script("/part")(lambda request: (
        request.head({**headers, "Transfer-Encoding": "chunked"}), request.chunk(b"first"),
        gate.wait(), request.chunk(b"last"), request.chunk(b"")))
    with edge.connect() as early, edge.connect() as late:
        for client in early, late:
            client.send("/part").head()
            assert client.chunk() == b"first"
            time.sleep(0.7)
        gate.set()
        assert [late.chunk(), late.chunk()] == [b"last", b""]
    assert edge.get("/part").body == b"firstlast" and origin.count("/part") == 1


def test_a_slow_page_is_stored_for_as_long_as_it_has_a_reader(edge, origin):
    origin.script("/page")(lambda request: (
        request.head({"Transfer-Encoding": "chunked"}), request.chunk(b"top"), time.sleep(1.5),
        request.chunk(b"end"), request.chunk(b"")))
    assert edge.get("/page").body == b"topend"
    assert edge.get("/page").is_hit


def test_so_is_a_slow_refresh_in_the_background(edge, origin):
    origin.serve("/page", b"old", {"Cache-Control": "max-age=0, stale-while-revalidate=600"})
    edge.get("/page")
    done = threading.Event()
    origin.script("/page")(lambda request: (
        request.head({**FRESH, "Transfer-Encoding": "chunked"}), time.sleep(1.5),
        request.chunk(b"new"), request.chunk(b""), done.set()))
    assert edge.get("/page").body == b"old" and done.wait(PATIENCE)
    wait_until(lambda: edge.get("/page").body == b"new")
    assert origin.count("/page") == 2
