"""What a visitor feels: how long a small file waits behind a download on the same connection."""

import time
from statistics import median

from h2.settings import SettingCodes

from harness.certificates import trusting
from harness.client import Client
from harness.http2 import Http2

from . import network
from .contest import Workload, choose_peers
from .load import Objects
from .measure import KIB, MIB
from .scale import report
from .servers import Surrogated

BITS_A_SECOND = 8_000_000
SMALL, LARGE = Objects(2 * KIB), Objects(4 * MIB)


def wait_behind_download(server):
    """The seconds that the small file takes, and the share of the link that the download used."""
    with Client(server.tls_port, tls=trusting("h2")) as client:
        h2 = Http2(client)
        h2.session.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 6 * MIB})  # as Chromium's
        began = time.monotonic()
        download = h2.send(LARGE.path(0))
        h2.until(lambda: len(download.body) > MIB)
        asked = time.monotonic()
        share = 8 * len(download.body) / (asked - began) / BITS_A_SECOND
        small = h2.get(SMALL.path(0))
        assert small.body == server.site.file(SMALL.path(0)).read_bytes()
        return time.monotonic() - asked, share


def behind_download(site, options):
    for objects in SMALL, LARGE:
        site.make_files(objects.size, 1)
    peers = choose_peers(site, Workload("", LARGE, "h2"), options.peers)
    figures = []
    for server in Surrogated(site), *peers:
        with server:
            with Client(server.port) as client:
                for objects in SMALL, LARGE, SMALL, LARGE:
                    assert len(client.request(objects.path(0)).body) == objects.size
            asked = site.requests()
            with network.slow_link(server.tls_port, BITS_A_SECOND):
                waits, shares = zip(*(wait_behind_download(server) for _ in range(options.rounds)))
            assert site.requests() == asked, f"{server.name} did not have both files"
        figures.append(f"{server.name} {median(waits):.2f} s ({median(shares):.0%})")
    report("A hit of 2 KiB behind a download, over HTTP/2 at 8 Mbit/s (and the download's share of "
           "the link)", ", ".join(figures), "0.2 s")


CHECKS = {"slow-link": behind_download}
