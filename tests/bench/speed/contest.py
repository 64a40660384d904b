"""The same workloads on each server, in alternating rounds."""

import contextlib
import subprocess
from dataclasses import dataclass, replace
from statistics import median

from harness.certificates import trusting
from harness.client import Client

from .holder import Holder, controller_for
from .load import BROWSER_FIELDS, HOST, Objects, Wrk, h2load, handshakes, http3_load
from .measure import KIB, LOAD_CORE, MIB, cpu_seconds_at_rest, memory
from .servers import Floor, HAProxy, Nginx, RingFloor, Surrogated, TrafficServer, Upstream, Varnish
from .site import CAPACITY

ENDLESS = 10 ** 9

# A peer gets this many new objects for each round, which ends when they have been fetched.
HELD_A_ROUND = 20_000


@dataclass(frozen=True)
class Workload:
    title: str
    objects: Objects
    protocol: str = "http"  # or https, h2, h3, or handshakes
    capacity: int = CAPACITY
    source: str = "http"  # of a miss; or https, or peer
    streams: tuple = (16, 16)  # for h3: connections, and requests at once on each

    @property
    def is_miss(self):
        return self.objects.count == ENDLESS or self.source == "peer"

    @property
    def is_hit(self):
        return not self.is_miss and not self.objects.is_private


WORKLOADS = {
    "hit": Workload("Hit, 1 KiB", Objects(KIB)),
    "browser": Workload("Hit, 1 KiB, a browser's headers", Objects(KIB, fields=BROWSER_FIELDS)),
    "many": Workload("Hits over 5,000 objects of 16 KiB", Objects(16 * KIB, 5000)),
    "tls": Workload("Hit, 1 KiB, TLS", Objects(KIB), "https"),
    "h2": Workload("Hit, 1 KiB, HTTP/2 over TLS", Objects(KIB), "h2"),
    "handshake": Workload("New TLS connection, and a hit", Objects(KIB), "handshakes"),
    "100k": Workload("Hit, 100 KiB", Objects(100 * KIB)),
    "4m": Workload("Hit, 4 MiB", Objects(4 * MIB)),
    "100k-tls": Workload("Hit, 100 KiB, TLS", Objects(100 * KIB), "https"),
    "h3": Workload("Hit, 1 KiB, HTTP/3", Objects(KIB), "h3"),
    "h3-single": Workload("Hit, 1 KiB, HTTP/3, one request at a time", Objects(KIB), "h3",
                          streams=(64, 1)),
    "h3-100k": Workload("Hit, 100 KiB, HTTP/3", Objects(100 * KIB), "h3", streams=(16, 4)),
    "h3-100k-single": Workload("Hit, 100 KiB, HTTP/3, one request at a time", Objects(100 * KIB),
                               "h3", streams=(64, 1)),
    "miss": Workload("Miss and store, 16 KiB", Objects(16 * KIB, ENDLESS, files=100)),
    "evict": Workload("Miss, store and evict, 16 KiB", Objects(16 * KIB, ENDLESS, files=100),
                      capacity=256 * MIB),
    "miss-tls": Workload("Miss from an https origin, 16 KiB", Objects(16 * KIB, ENDLESS, files=100),
                         source="https"),
    "miss-peer": Workload("Miss from a peer, 16 KiB", Objects(16 * KIB, HELD_A_ROUND, files=100),
                          source="peer"),
    "pass": Workload("Uncacheable, 1 KiB", Objects(KIB, is_private=True)),
    "post": Workload("POST, 1 KiB each way", Objects(KIB, is_private=True, upload=KIB)),
}


@dataclass
class Round:
    rate: float
    cpu: float  # seconds a request
    p99: float


class Entrant:
    """One server under one workload."""

    def __init__(self, server, workload, holder=None, **load):
        self.server, self.site, self.workload, self.load = server, server.site, workload, load
        self.holder = holder
        self.source = holder or self.site  # of its misses
        self.is_plain = workload.protocol == "http"
        self.url = server.url if self.is_plain else f"https://127.0.0.1:{server.tls_port}"
        self.rounds = []
        self.stored = []  # the share of each round's misses that could be had again

    def fetch(self, objects, turns):
        """Compares each body with its file. Returns how many of them were misses."""
        before = self.source.requests()
        with (Client(self.server.port) if self.is_plain
              else Client(self.server.tls_port, tls=trusting())) as client:
            for turn in turns:
                path = objects.path(turn)
                body = (client.request(path, method="POST", body=bytes(objects.upload))
                        if objects.upload else client.request(path)).body
                expected = self.server.file if isinstance(self.server, Floor) else None
                assert body == (expected or self.site.file(path)).read_bytes(), (
                    f"{self.server.name} gave a wrong body for {path}")
        return self.source.requests() - before

    def warm_up(self):
        """Also checks every body of a second under load, which would slow a measured round."""
        objects = self.workload.objects
        if self.holder:
            self.holder.provide(objects)
        for _ in range(2):
            self.fetch(objects, range(min(objects.count, 5000) if self.workload.is_hit else 10))
        Wrk(self.url, objects, 1, checks_against=self.site.root).result()
        if self.workload.protocol == "h2":
            path = objects.path(0)
            bodies = subprocess.run(
                ["nghttp", "-m16", "-H", f":authority: {HOST}", self.url + path],
                capture_output=True, check=True).stdout
            assert bodies == 16 * self.site.file(path).read_bytes()

    def send_load(self, objects, seconds):
        if self.workload.protocol == "h3":
            return http3_load(self.server.tls_port, objects, self.site.file(objects.path(0)),
                              seconds, *self.workload.streams)
        client = {"h2": h2load, "handshakes": handshakes}.get(self.workload.protocol)
        if client:
            return client(self.url, objects, seconds)
        return Wrk(self.url, objects, seconds, is_once=bool(self.holder), **self.load).result()

    def run_round(self, seconds):
        objects = self.workload.objects
        if self.workload.is_miss:
            objects = replace(objects, query=f"round{len(self.rounds)}-")
        if self.holder:
            self.holder.provide(objects)
        asked, used = self.source.requests(), cpu_seconds_at_rest(self.server.pid)
        result = self.send_load(objects, seconds)
        used = cpu_seconds_at_rest(self.server.pid) - used
        asked = self.source.requests() - asked
        probes = seconds + 2 if self.site.is_probed else 0
        assert asked <= probes if self.workload.is_hit else asked >= result.requests, (
            f"{self.server.name} asked {self.source.name} {asked} times for {result.requests} "
            "requests")
        self.rounds.append(Round(result.requests / result.seconds, used / result.requests,
                                 result.p99))
        first = 1 if self.workload.capacity == CAPACITY else max(1, result.requests - 1000)
        sample = range(first, result.requests, (result.requests - first) // 100 + 1)
        self.stored.append(1 - self.fetch(objects, sample) / len(sample))

    def median(self, figure):
        return median(getattr(one, figure) for one in self.rounds)


def alternate(entrants, options):
    for entrant in entrants:
        entrant.warm_up()
    for number in range(options.rounds):
        for entrant in entrants[::-1 if number % 2 else 1]:
            entrant.run_round(options.seconds)


def spread(numbers):
    return f"{median(numbers):.2f} ({min(numbers):.2f} to {max(numbers):.2f})"


def round_ratios(entrant, baseline):
    """Of CPU per request."""
    return [one.cpu / base.cpu for one, base in zip(entrant.rounds, baseline.rounds)]


def ratios(entrant, baseline):
    return spread(round_ratios(entrant, baseline))


def print_heading():
    print()
    print("| Workload | Server | Requests a second | CPU a request | CPU ratio | p99 | Memory |")
    print("|---|---|--:|--:|--:|--:|--:|", flush=True)


def choose_peers(site, workload, wanted):
    objects = workload.objects
    is_plain, is_http3 = workload.protocol == "http", workload.protocol == "h3"
    makers = {Nginx: (is_plain and objects.size > 16 * KIB, is_http3),
              HAProxy: (objects.size, is_http3)}
    if not is_http3:
        makers |= {Varnish: (), TrafficServer: ()}
    if workload.is_hit:
        makers[Floor] = (objects.path(0),)
    if workload.is_hit and objects.size <= 16 * KIB:
        makers[RingFloor] = (objects.path(0),)
    for kind, arguments in makers.items():
        if ((kind.speaks_tls or (is_plain and workload.source == "http"))
                and kind.__name__.lower() in wanted):
            yield kind(site, *arguments)


@contextlib.contextmanager
def source_for(site, workload):
    """Points new caches at the workload's source. Yields the peer, if that is the source."""
    with contextlib.ExitStack() as stack:
        stack.callback(setattr, site, "capacity", site.capacity)
        stack.callback(setattr, site, "upstream", site.upstream)
        site.capacity, holder = workload.capacity, None
        if workload.source == "peer":
            controller = stack.enter_context(controller_for(site, LOAD_CORE))
            holder = stack.enter_context(Holder(site, controller, workload.objects.size))
        if workload.source != "http":
            site.upstream = Upstream((holder or site).tls_port, is_secure=True)
        yield holder


def best_peer(entrants):
    """The one with the lowest ratio. A cache without a disk does less for a miss, and so
    does not count there."""
    ours, *others = entrants
    peers = [one for one in others if not isinstance(one.server, Floor)
             and (one.server.has_disk or not ours.workload.is_miss)]
    return min(peers, key=lambda one: median(round_ratios(one, ours)), default=None)


def print_rows(entrants):
    ours, best = entrants[0], best_peer(entrants)
    for entrant in entrants:
        stored = sum(entrant.stored) / len(entrant.stored)
        note = f", storing {stored:.0%}" if ours.workload.is_miss and stored < 0.995 else ""
        ratio = "" if entrant is ours else ratios(entrant, ours)
        print(f"| {ours.workload.title if entrant is ours else ''} | {entrant.server.name}{note} "
              f"| {entrant.median('rate'):,.0f} | {entrant.median('cpu') * 1e6:,.1f} µs "
              f"| {f'**{ratio}**' if entrant is best else ratio} "
              f"| {entrant.median('p99') * 1e3:.1f} ms "
              f"| {memory(entrant.server.pid) / MIB:,.0f} MiB |", flush=True)


def run(site, workload, options):
    """Prints its rows, and returns its line for the table of best peers."""
    site.make_files(workload.objects.size, workload.objects.file_count)
    with source_for(site, workload) as holder, contextlib.ExitStack() as stack:
        ours = Surrogated(site, controller=holder and holder.controller,
                          has_http3=workload.protocol == "h3")
        if holder:
            holder.follower = ours
        entrants = [Entrant(stack.enter_context(server), workload, holder)
                    for server in [ours, *choose_peers(site, workload, options.peers)]]
        alternate(entrants, options)
        print_rows(entrants)
    best = best_peer(entrants)
    return best and f"| {workload.title} | {best.server.name} | {ratios(best, entrants[0])} |"


def print_headlines(lines):
    if any(lines):
        print("\n| Workload | Best peer | CPU ratio |\n|---|---|--:|", *filter(None, lines),
              sep="\n")
