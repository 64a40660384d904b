"""One system under one trace: a warm-up, the first placement, and then the part that counts."""

import math
import statistics
from collections.abc import Iterable

from .fleet import Fleet
from .inputs import Site, Trace, read_table
from .network import Network
from .servers import PORT, Servers
from .systems import NGINX, NO_CDN, System
from .tools import BIN, ExperimentError, Row, flags, tell

SOURCES = "static", "dynamic", "peer", "origin"
HITS = "static", "dynamic"
TOO_BUSY = 0.8


class Trial(Servers):
    def __init__(self, network: Network, site: Site, system: System) -> None:
        super().__init__()
        self.network = network
        self.site = site
        self.system = system
        self.fleet: Fleet | None = None
        self.rtt_gap_ms: float | None = None

    def __enter__(self) -> "Trial":
        network, capacity = self.network, self.site.capacity
        self.start_origin(network.origin, self.site.folder)
        for host in network.surrogates.values() if self.system is NGINX else []:
            self.start_cache(host, network.origin, capacity)
        self.await_all()
        if self.system.is_ours:
            self.fleet = Fleet(network, self, self.system, capacity)
            self.rtt_gap_ms = self.fleet.check_rtts()
        return self

    def replay(self, trace: Trace, is_warm_up: bool) -> list[Row]:
        """All client groups at once. Returns a row for each request."""
        folder = self.folder / ("warm-up" if is_warm_up else "counted")
        folder.mkdir()
        network, groups = self.network, {}
        for name, part in trace.split(is_warm_up, folder).items():
            server = network.origin if self.system is NO_CDN else network.surrogates[name]
            groups[name] = network.clients[name].start(
                folder / f"{name}.log", BIN / "surrogatectl", "replay", *flags(
                    trace=part, target=f"{name}=http://{server.address}:{PORT}",
                    dir=self.site.folder, record=folder / f"{name}.csv",
                    speed=trace.warm_up_speed if is_warm_up else None))
        for name in [name for name, group in groups.items() if group.wait() != 0]:
            self.check()
            raise ExperimentError(f"under {self.system.name}, the clients of {name} say:\n"
                                  + (folder / f"{name}.log").read_text())
        return [row for name in groups for row in read_table(folder / f"{name}.csv")]

    def measure(self, trace: Trace) -> tuple[Row, list[Row]]:
        """The figures, and the rows. The bytes of every push count, since all come after this."""
        hosts = list(self.network.surrogates.values())
        if self.system is NGINX:
            self.pace_caches(hosts, trace.warm_up / trace.warm_up_speed + trace.counted)
        if self.system is not NO_CDN:
            self.replay(trace, is_warm_up=True)
        earlier = self.fleet.traffic() if self.fleet else {}
        origin_bytes = self.origin_bytes()
        if self.fleet and self.system.algorithm:
            self.fleet.place_every(trace.interval)
            self.fleet.await_placement()
        idle, total = processor_ticks()
        rows = self.replay(trace, is_warm_up=False)
        later_idle, later_total = processor_ticks()
        busy = 1 - (later_idle - idle) / (later_total - total)
        if busy > TOO_BUSY:
            tell(f"The processors were {busy:.0%} busy, which adds to these times. Lower --rate.")
        stored = statistics.fmean(map(self.stored_bytes, hosts))
        if self.fleet:
            traffic = [(up - earlier[name][0], down - earlier[name][1])
                       for name, (up, down) in self.fleet.traffic().items()]
        else:
            traffic = list(lone_traffic(rows))
        return summarize(rows) | {
            "origin_bytes": self.origin_bytes() - origin_bytes, "rtt_gap_ms": self.rtt_gap_ms,
            "cpu_busy": busy,
            "storage_used": stored / self.site.capacity,
            "utility": None if self.system is NO_CDN else utility(traffic)}, rows


def processor_ticks() -> tuple[int, int]:
    """The whole machine's: idle, and all."""
    with open("/proc/stat") as file:
        ticks = [int(word) for word in file.readline().split()[1:9]]
    return ticks[3] + ticks[4], sum(ticks)


def size_of(rows: Iterable[Row]) -> int:
    return sum(int(row["size"]) for row in rows)


def lone_traffic(rows: list[Row]) -> Iterable[tuple[int, int]]:
    for name in {row["surrogate"] for row in rows}:
        own = [row for row in rows if row["surrogate"] == name]
        yield size_of(own), size_of(row for row in own if row["source"] not in HITS)


def utility(traffic: list[tuple[int, int]]) -> float:
    return statistics.fmean(2 / math.pi * math.atan2(up, down)
                            for up, down in traffic if up or down)


def summarize(rows: list[Row]) -> Row:
    waits = sorted(float(row["response_ms"]) for row in rows)
    hits = [row for row in rows if row["source"] in HITS]
    return {
        "requests": len(rows),
        "mean_ms": statistics.fmean(waits),
        "median_ms": waits[(len(waits) - 1) // 2],
        "p99_ms": waits[(99 * len(waits) - 1) // 100],
        "hit_ratio": len(hits) / len(rows),
        "byte_hit_ratio": size_of(hits) / size_of(rows),
        **{f"from_{source}": sum(row["source"] == source for row in rows) / len(rows)
           for source in SOURCES}}
