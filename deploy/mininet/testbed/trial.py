"""One system under one trace: a warm-up, the first placement, and then the part that counts."""

import contextlib
import math
import statistics
from collections.abc import Iterable

from .changes import Changes
from .fleet import Fleet
from .inputs import Site, Trace, read_table
from .network import Host, Network
from .servers import PORT, Servers
from .systems import NO_CDN, System
from .tools import BIN, ExperimentError, Row, flags, tell

SOURCES = "static", "dynamic", "peer", "origin"
HITS = "static", "dynamic"
TOO_BUSY = 0.8
LONG_MAX_AGE = 86400


class Trial(Servers):
    def __init__(self, network: Network, site: Site, system: System,
                 changes: Changes | None = None) -> None:
        super().__init__()
        self.network = network
        self.site = site
        self.system = system
        self.changes = changes
        self.origin_folder = self.folder / "site" if changes else site.folder
        self.nginx_caches: list[Host] = []
        self.fleet: Fleet | None = None
        self.rtt_gap_ms: float | None = None

    def __enter__(self) -> "Trial":
        network, capacity = self.network, self.site.capacity
        if self.changes:
            self.changes.copy_site(self.origin_folder)
        self.start_origin(network.origin, self.origin_folder,
                          self.changes.max_age if self.changes else LONG_MAX_AGE)
        if not self.system.is_ours and self.system is not NO_CDN:
            self.start_nginx_caches()
        self.await_all()
        if self.system.is_ours:
            self.fleet = Fleet(network, self, self.system, capacity)
            self.rtt_gap_ms = self.fleet.check_rtts()
        return self

    def start_nginx_caches(self) -> None:
        network, upstream = self.network, self.network.origin
        if self.system.has_shield:
            self.start_cache(network.shield, upstream, self.site.capacity, is_shield=True)
            self.nginx_caches.append(upstream := network.shield)
        for host in network.surrogates.values():
            self.start_cache(host, upstream, self.site.capacity)
            self.nginx_caches.append(host)

    def replay(self, trace: Trace, is_warm_up: bool) -> list[Row]:
        """All client groups at once. Returns a row for each request."""
        folder = self.folder / ("warm-up" if is_warm_up else "counted")
        folder.mkdir()
        network, groups = self.network, {}
        changing = self.changes.moments if self.changes else {}
        for group, part in trace.split(is_warm_up, folder, changing).items():
            name, place = group.name, group.surrogate
            server = network.origin if self.system is NO_CDN else network.surrogates[place]
            groups[name] = network.clients[place].start(
                folder / f"{name}.log", BIN / "surrogatectl", "replay", *flags(
                    trace=part, target=f"{place}=http://{server.address}:{PORT}",
                    dir=None if group.wants_changing_files else self.site.folder,
                    record=folder / f"{name}.csv",
                    speed=trace.warm_up_speed if is_warm_up else None))
        for name in [name for name, clients in groups.items() if clients.wait() != 0]:
            self.check()
            raise ExperimentError(f"under {self.system.name}, the clients of {name} say:\n"
                                  + (folder / f"{name}.log").read_text())
        return [row for name in groups for row in read_table(folder / f"{name}.csv")]

    def measure(self, trace: Trace) -> tuple[Row, list[Row]]:
        """The figures, and the rows. The bytes of every push count, since all come after this."""
        hosts = list(self.network.surrogates.values())
        self.pace_caches(self.nginx_caches, trace.warm_up / trace.warm_up_speed + trace.counted)
        if self.system is not NO_CDN:
            self.replay(trace, is_warm_up=True)
        earlier = self.fleet.traffic() if self.fleet else {}
        at_origin = self.origin_totals()
        if self.fleet and self.system.pushes:
            self.fleet.place_every(trace.interval)
            self.fleet.await_placement()
        idle, total = processor_ticks()
        with (self.changes.under_way(self.origin_folder) if self.changes
              else contextlib.nullcontext()):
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
        figures = summarize(rows) | {
            name: total - at_origin[name] for name, total in self.origin_totals().items()}
        if self.system.has_shield:  # A client cannot tell the shield's copy from the origin's.
            del figures["from_peer"], figures["from_origin"]
        if self.changes:
            figures["new_versions"] = statistics.fmean(map(self.changes.is_new_version, rows))
        return figures | {
            "rtt_gap_ms": self.rtt_gap_ms,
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
