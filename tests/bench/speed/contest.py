"""The same workloads on each server, in alternating rounds."""

import contextlib
import subprocess
from dataclasses import dataclass, replace
from statistics import median

from harness.certificates import trusting
from harness.client import Client

from .load import HOST, Objects, Wrk, h2load
from .measure import KIB, MIB, cpu_seconds_at_rest, memory
from .servers import Floor, Nginx, Surrogated, TrafficServer, Varnish
from .site import CAPACITY

ENDLESS = 10 ** 9


@dataclass(frozen=True)
class Workload:
    title: str
    objects: Objects
    protocol: str = "http"  # or https, or h2
    capacity: int = CAPACITY

    @property
    def is_miss(self):
        return self.objects.count == ENDLESS

    @property
    def is_hit(self):
        return not self.is_miss and not self.objects.is_private


WORKLOADS = {
    "hit": Workload("Hit, 1 KiB", Objects(KIB)),
    "many": Workload("Hits over 5,000 objects of 16 KiB", Objects(16 * KIB, 5000)),
    "tls": Workload("Hit, 1 KiB, TLS", Objects(KIB), "https"),
    "h2": Workload("Hit, 1 KiB, HTTP/2 over TLS", Objects(KIB), "h2"),
    "100k": Workload("Hit, 100 KiB", Objects(100 * KIB)),
    "4m": Workload("Hit, 4 MiB", Objects(4 * MIB)),
    "100k-tls": Workload("Hit, 100 KiB, TLS", Objects(100 * KIB), "https"),
    "miss": Workload("Miss and store, 16 KiB", Objects(16 * KIB, ENDLESS, files=100)),
    "evict": Workload("Miss, store and evict, 16 KiB", Objects(16 * KIB, ENDLESS, files=100),
                      capacity=256 * MIB),
    "pass": Workload("Uncacheable, 1 KiB", Objects(KIB, is_private=True)),
}


@dataclass
class Round:
    rate: float
    cpu: float  # seconds a request
    p99: float


class Entrant:
    """One server under one workload."""

    def __init__(self, server, workload, **load):
        self.server, self.site, self.workload, self.load = server, server.site, workload, load
        self.is_plain = workload.protocol == "http"
        self.url = server.url if self.is_plain else f"https://127.0.0.1:{server.tls_port}"
        self.rounds = []
        self.stored = []  # the share of each round's misses that could be had again

    def fetch(self, objects, turns):
        """Compares each body with its file. Returns how many of them the origin was asked for."""
        before = self.site.requests()
        with (Client(self.server.port) if self.is_plain
              else Client(self.server.tls_port, tls=trusting())) as client:
            for turn in turns:
                path = objects.path(turn)
                body = client.request(path).body
                expected = self.server.file if isinstance(self.server, Floor) else None
                assert body == (expected or self.site.file(path)).read_bytes(), (
                    f"{self.server.name} gave a wrong body for {path}")
        return self.site.requests() - before

    def warm_up(self):
        """Also checks every body of a second under load, which would slow a measured round."""
        objects = self.workload.objects
        for _ in range(2):
            self.fetch(objects, range(min(objects.count, 5000) if self.workload.is_hit else 10))
        Wrk(self.url, objects, 1, checks_against=self.site.root).result()
        if self.workload.protocol == "h2":
            path = objects.path(0)
            bodies = subprocess.run(
                ["nghttp", "-m16", "-H", f":authority: {HOST}", self.url + path],
                capture_output=True, check=True).stdout
            assert bodies == 16 * self.site.file(path).read_bytes()

    def run_round(self, seconds):
        objects = self.workload.objects
        if self.workload.is_miss:
            objects = replace(objects, query=f"round{len(self.rounds)}-")
        asked, used = self.site.requests(), cpu_seconds_at_rest(self.server.pid)
        result = (h2load(self.url, objects, seconds) if self.workload.protocol == "h2"
                  else Wrk(self.url, objects, seconds, **self.load).result())
        used = cpu_seconds_at_rest(self.server.pid) - used
        asked = self.site.requests() - asked
        probes = seconds + 2 if self.site.is_probed else 0
        assert asked <= probes if self.workload.is_hit else asked >= result.requests, (
            f"{self.server.name} asked the origin {asked} times for {result.requests} requests")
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


def ratios(entrant, baseline):
    """Of CPU per request, round by round."""
    return spread([one.cpu / base.cpu for one, base in zip(entrant.rounds, baseline.rounds)])


def print_heading():
    print()
    print("| Workload | Server | Requests a second | CPU a request | Against ours | p99 | Memory |")
    print("|---|---|--:|--:|--:|--:|--:|", flush=True)


def choose_servers(site, workload, wanted):
    objects = workload.objects
    is_plain = workload.protocol == "http"
    makers = {
        Surrogated: (), Nginx: (is_plain and objects.size > 16 * KIB,), Varnish: (),
        TrafficServer: (), Floor: (objects.path(0),)}
    for kind, arguments in makers.items():
        if ((is_plain or kind.speaks_tls) and (workload.is_hit or kind is not Floor)
                and (kind is Surrogated or kind.__name__.lower() in wanted)):
            yield kind(site, *arguments)


def run(site, workload, options):
    site.make_files(workload.objects.size, workload.objects.file_count)
    site.capacity = workload.capacity
    with contextlib.ExitStack() as stack:
        stack.callback(setattr, site, "capacity", CAPACITY)
        entrants = [Entrant(stack.enter_context(server), workload)
                    for server in choose_servers(site, workload, options.peers)]
        alternate(entrants, options)
        ours = entrants[0]
        for entrant in entrants:
            stored = sum(entrant.stored) / len(entrant.stored)
            note = f", storing {stored:.0%}" if workload.is_miss and stored < 0.995 else ""
            print(f"| {workload.title if entrant is ours else ''} | {entrant.server.name}{note} "
                  f"| {entrant.median('rate'):,.0f} | {entrant.median('cpu') * 1e6:,.1f} µs "
                  f"| {'' if entrant is ours else ratios(entrant, ours)} "
                  f"| {entrant.median('p99') * 1e3:.1f} ms "
                  f"| {memory(entrant.server.pid) / MIB:,.0f} MiB |", flush=True)
