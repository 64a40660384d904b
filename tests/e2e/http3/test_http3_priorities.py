"""RFC 9218 over HTTP/3. tests/e2e/front/test_priorities.py has more of what the two share."""

import itertools

import pytest

from harness.http3 import PRIORITY_UPDATE, frame, number
from harness.origin import FRESH, content

KIB, MIB = 1 << 10, 1 << 20


class Race:
    """Hits that are held back by a window of 0, and then all let go in one packet.

    A lost packet would upset the order, so each race stays within a socket's buffer, or looks only
    at much larger differences.
    """

    def __init__(self, edge, origin, h3):
        self.edge, self.origin, self.h3 = edge, origin, h3
        self.names = {}

    def enter(self, name, priority=None, size=12 * KIB, reply_fields=None):
        self.origin.serve(f"/{name}", content(size), {**FRESH, **(reply_fields or {})})
        self.edge.get(f"/{name}")
        stream = self.h3.send(f"/{name}", [] if priority is None else [("priority", priority)])
        self.names[stream.id] = name
        return stream.id

    def update(self, stream_id, priority):
        payload = number(stream_id) + priority.encode()
        self.h3.write(self.h3.control, frame(PRIORITY_UPDATE, payload))
        self.h3.flush()

    def run(self):
        """The names in the order of their data, with each run of packets as one."""
        self.h3.run_for(0.05)
        for stream in self.h3.streams.values():
            self.h3.release(stream, 16 * MIB)
        for stream in self.h3.streams.values():
            assert self.h3.finish(stream).body == content(int(stream.headers["content-length"]))
        return "".join(self.names[stream_id] for stream_id, _ in itertools.groupby(
            stream_id for stream_id, _ in self.h3.data_order))

    def bytes_before(self, stream_id):
        return sum(size for _, size in itertools.takewhile(lambda piece: piece[0] != stream_id,
                                                           self.h3.data_order))


@pytest.fixture
def race(edge, origin, dial):
    return Race(edge, origin, dial(edge, window=0))


def test_the_more_urgent_goes_first_and_equals_go_in_order(race):
    for name, priority in zip("abcdef", ["u=5", "u=1", "u=7", "u=1", "", "u=0, i"]):
        race.enter(name, priority, size=10 * KIB)
    assert race.run() == "fbdeac"


@pytest.mark.parametrize("priority", ["i", None])
def test_incremental_replies_and_those_without_a_priority_take_turns(race, priority):
    for name in "ab":
        race.enter(name, priority, size=50 * KIB)
    assert "abab" in race.run()


def test_an_update_counts_before_its_request_and_after(race):
    race.enter("a", "u=3")
    race.update(race.enter("b", "u=6, i"), "u=2")
    race.update(8, "u=1")
    race.update(12, "u=0, " + ", ".join(f"{name}=1" for name in "abcdefg"))
    for name in "cd":
        race.enter(name, "u=7")
    assert race.run() == "dcba"


def test_the_origins_parameters_replace_the_clients(race):
    race.update(race.enter("a", "u=1", reply_fields={"Priority": "u=6"}), "u=0")
    race.enter("b", "u=4")
    race.enter("c", "u=2, i", reply_fields={"Priority": "i=?0"})
    race.enter("d", "u=2")
    assert race.run() == "cdba"


def test_a_reply_in_order_does_not_starve_an_incremental_one(race):
    race.enter("a", "u=3", size=4 * MIB)
    small = race.enter("x", "u=3, i", size=KIB)
    race.run()
    assert race.bytes_before(small) < MIB


def test_a_download_lets_a_less_urgent_reply_pass(race):
    race.enter("a", "u=1, i", size=6 * MIB)
    small = race.enter("x", "i", size=KIB)
    race.run()
    assert race.bytes_before(small) < 3 * MIB
