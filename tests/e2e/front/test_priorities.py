"""RFC 9218 over HTTP/2: which reply is sent first, and how little stands in its way."""

import itertools
import socket
import struct

import pytest
from h2.settings import SettingCodes

from harness.certificates import trusting
from harness.client import Client
from harness.http2 import Http2
from harness.origin import FRESH, content
from harness.process import wait_until_still

KIB, MIB = 1 << 10, 1 << 20
NO_RFC7540_PRIORITIES, PRIORITY_UPDATE = 9, 16


class Race:
    """Hits whose bodies are held back by a window of 0, and then all let go at once."""

    def __init__(self, edge, origin, client):
        self.edge, self.origin, self.h2 = edge, origin, Http2(client)
        self.names = {}
        self.set_window(0)

    def set_window(self, size):
        self.h2.session.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: size})
        self.h2.flush()

    def enter(self, name, priority=None, size=60 * KIB, reply_fields=None):
        self.origin.serve(f"/{name}", content(size), {**FRESH, **(reply_fields or {})})
        self.edge.get(f"/{name}")
        stream = self.h2.send(f"/{name}", [] if priority is None else [("priority", priority)])
        self.h2.until(lambda: stream.headers)
        self.names[stream.id] = name
        return stream.id

    def update(self, stream_id, priority):
        payload = struct.pack(">I", stream_id) + priority.encode()
        self.h2.socket.sendall(struct.pack(">IBI", len(payload) << 8 | PRIORITY_UPDATE, 0, 0)
                               + payload)

    def run(self):
        """The names in the order of their data, with each run of frames as one."""
        self.set_window(16 * MIB)
        for stream in self.h2.streams.values():
            assert self.h2.finish(stream).body == content(int(stream.headers["content-length"]))
        return "".join(self.names[number] for number, _ in itertools.groupby(self.h2.data_order))


@pytest.fixture
def race(secure_edge, origin):
    with Client(secure_edge.tls_port, tls=trusting("h2")) as client:
        yield Race(secure_edge, origin, client)


def test_the_more_urgent_goes_first_and_equals_go_in_order(race):
    for name, priority in zip("abcdef", ["u=5", "u=1", "u=7", "u=1", "", "u=0, i"]):
        race.enter(name, priority)
    assert race.run() == "fbdeac"
    assert race.h2.session.remote_settings[NO_RFC7540_PRIORITIES] == 1


@pytest.mark.parametrize("priority", ["i", "u=3, i=?1", None, "u=, not a dictionary"])
def test_incremental_replies_and_those_without_a_priority_take_turns(race, priority):
    for name in "ab":
        race.enter(name, priority)
    assert race.run() == "abababab"


def test_a_value_out_of_range_is_ignored(race):
    for name, priority in zip("abcd", ["u=4", "u=8", "u=-1, x=1", "u=2"]):
        race.enter(name, priority)
    assert race.run() == "dbca"


def test_an_update_counts_before_its_request_and_after(race):
    closed = race.h2.get("/absent", method="HEAD").id
    race.enter("a", "u=3")
    race.update(race.enter("b", "u=6, i"), "u=2")
    coming = race.h2.session.get_next_available_stream_id()
    race.update(coming, "u=1")
    race.update(coming + 2, "u=0")
    race.update(closed, "u=7")
    for name in "cd":
        race.enter(name, "u=7")
    del race.h2.streams[closed]
    assert race.run() == "dcba"


def test_the_origins_parameters_replace_the_clients(race):
    race.update(race.enter("a", "u=1", reply_fields={"Priority": "u=6"}), "u=0")
    race.enter("b", "u=4")
    race.enter("c", "u=2, i", reply_fields={"Priority": "i=?0"})
    race.enter("d", "u=2")
    assert race.run() == "cdba"


@pytest.mark.parametrize("size", [60 * KIB, MIB])
def test_replies_in_order_do_not_starve_an_incremental_one_and_stay_in_order(race, size):
    for name in "abcd":
        race.enter(name, "u=3", size=size)
    small = race.enter("x", "u=3, i", size=2 * KIB)
    order = race.run().replace("x", "")
    assert "".join(name for name, _ in itertools.groupby(order)) == "abcd"
    assert race.h2.data_order.index(small) <= 6


def test_an_incremental_download_gets_a_frame_in_five_beside_one_in_order(race):
    race.enter("a", "u=3", size=MIB)
    other = race.enter("b", "u=3, i", size=MIB)
    race.run()
    assert race.h2.data_order[:50].count(other) == 10


def test_a_reply_of_under_half_a_mebibyte_lets_no_less_urgent_one_pass(race):
    for name in "ab":
        race.enter(name, "u=3", size=500 * KIB)
    race.enter("c", "u=4, i")
    assert race.run() == "abc"


@pytest.mark.parametrize("priority", ["u=1, i", "u=1"])
def test_downloads_let_less_urgent_replies_pass_by_their_own_priority(race, priority):
    """Chromium gives a fetch() the first of these, and an image "i"."""
    for name in "ab":
        race.enter(name, priority, size=2 * MIB)
    small = [race.enter(name, f"u={urgency}, i", size=2 * KIB)
             for name, urgency in zip("xyz", (4, 3, 3))]
    order = race.run()
    assert [name for name in order if name in "xyz"] == ["y", "z", "x"] and order[-1] == "b"
    frames_of_downloads = 2 * 32 if "i" in priority else 32
    assert max(map(race.h2.data_order.index, small)) <= frames_of_downloads + 12
    assert "i" in priority or order.rindex("a") < order.index("b")


def test_a_turn_ends_when_the_reply_that_has_it_stalls(race, origin, gate):
    @origin.script("/slow")
    def _(request):
        request.head({"Content-Length": 2000})
        request.write(bytes(1000))
        gate.wait()

    download = race.h2.streams[race.enter("a", "u=0", size=2 * MIB)]
    slow = race.h2.send("/slow")
    race.h2.until(lambda: slow.headers)
    race.set_window(16 * MIB)
    assert race.h2.finish(download).body == content(2 * MIB)
    race.h2.until(lambda: len(slow.body) == 1000)


@pytest.mark.parametrize("is_secure", [True, False])
def test_little_of_a_download_is_queued_ahead_of_a_later_request(secure_edge, origin, is_secure):
    """Unchecked, Linux would take megabytes for a client that does not read."""
    large, small = origin.serve("/large", content(6 * MIB)), origin.serve("/small", b"small")
    assert [secure_edge.get(path).body for path in ("/large", "/small")] == [large, small]
    with (Client(secure_edge.tls_port, tls=trusting("h2")) if is_secure
          else secure_edge.connect()) as client:
        client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * KIB)
        h2 = Http2(client)
        h2.session.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 16 * MIB})
        download = h2.send("/large")
        h2.until(lambda: download.headers)
        wait_until_still(lambda: secure_edge.metric("uploaded_bytes_total"))
        urgent = h2.send("/small", [("priority", "u=0")])
        secure_edge.await_metric("requests_total", 4)
        assert h2.finish(urgent).body == small
        assert len(download.body) < 512 * KIB
        assert h2.finish(download).body == large


def test_a_rule_can_give_the_priority(configure, origin):
    edge = configure(f"[site shop]\nhosts = shop.test\norigins = {origin.url}\n"
                     "[site shop rule downloads]\nif.path = /a\nadd_headers = Priority: u=7\n")
    with edge.connect() as client:
        race = Race(edge, origin, client)
        race.enter("a", "u=0")
        race.enter("b", "u=6")
        assert race.run() == "ba"
