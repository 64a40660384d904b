"""What surrogates do so that a fetch over a long path takes one round trip."""

import re
import socket
import subprocess

import pytest

from harness.client import Client
from harness.fleet import pair, seed
from harness.origin import content
from harness.process import wait_until

MIB = 1024 * 1024


def allows_bbr():
    with socket.socket() as probe:
        try:
            probe.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"bbr")
        except OSError:
            return False
    return True


needs_bbr = pytest.mark.skipif(not allows_bbr(), reason="this kernel does not offer BBR")


def describe_sockets(*condition):
    return subprocess.check_output(["ss", "-HOtnmi", "state", "established", *condition], text=True)


@needs_bbr
def test_a_ping_is_padded_on_request_up_to_a_limit(fleet):
    london, paris = pair(fleet)
    with Client(london.peer_port, tls=paris.as_peer()) as peer:
        for query, size in [("", 1), ("?pad=0", 1), ("?pad=-5", 1), ("?pad=x", 1),
                            ("?pad=70000", 70000), (f"?pad={2**62}", MIB)]:
            assert peer.request(f"/peer/v1/ping{query}").body == b"0".ljust(size), query
        assert " bbr " in describe_sockets("sport", f":{london.peer_port}")


@needs_bbr
def test_two_connections_to_a_far_peer_are_widened_after_a_fetch(fleet, origin):
    tokyo, paris = fleet.add("tokyo", distance=0.2), fleet.add("paris", "--workers", 1)
    fleet.settle()
    origin.serve("/a", b"a")
    seed(tokyo, paris, "/a")

    def count_wide():
        sockets = describe_sockets("dport", f":{tokyo.relay.port}")
        return sum(int(size) > MIB for size in re.findall(r"bytes_received:(\d+)", sockets))

    assert count_wide() == 0
    assert paris.get("/a").cache_status.endswith('"peer:tokyo"')
    wait_until(lambda: count_wide() == 2, "two connections to be widened")
    assert paris.metric("downloaded_bytes_total") == 1


def test_the_receive_window_opens_only_for_a_large_body_that_is_stored(fleet, origin):
    paris = fleet.add("paris", "--workers", 1)
    fleet.settle()

    def largest_buffer_after(path, *reply):
        origin.serve(path, *reply)
        assert paris.get(path).status == 200
        sockets = describe_sockets("dport", f":{origin.port}")
        return max(map(int, re.findall(r"\brb(\d+)", sockets)))

    assert largest_buffer_after("/small", content(1000)) < 2 * MIB
    no_store = {"Cache-Control": "no-store"}
    assert largest_buffer_after("/private", content(33_000), no_store) < 2 * MIB
    assert largest_buffer_after("/large", content(33_000)) >= 2 * MIB
