"""How one surrogate's costs grow: with objects, connections, size, disk work and workers."""

import contextlib
import time
import zlib
from statistics import median

from harness.certificates import trusting
from harness.client import Client
from harness.origin import content

from .contest import ENDLESS, WORKLOADS, Entrant, Workload, alternate, ratios, spread
from .holder import fill
from .load import Objects, Wrk
from .measure import CORES, GIB, KIB, MIB, drop_from_page_cache, memory, peak_memory
from .servers import Nginx, Surrogated

MILLION = 1_000_000


def print_heading():
    print("\n| What | Measured | Target |\n|---|---|---|", flush=True)


def report(what, measured, target=""):
    print(f"| {what} | {measured} | {target} |", flush=True)


def tiny_objects(count):
    return Objects(100, count, files=100)


def compare(what, entrant, baseline, options, target):
    alternate([entrant, baseline], options)
    report(what, f"{entrant.median('cpu') * 1e6:.1f} against {baseline.median('cpu') * 1e6:.1f} "
                 f"µs: {ratios(entrant, baseline)}", target)


def time_start(edge, objects):
    edge.stop()
    drop_from_page_cache(edge.files())
    start = time.monotonic()
    edge.start()
    with Client(edge.port) as client:
        assert client.request(objects.path(1)).is_hit
    return time.monotonic() - start


def million(site, options):
    many, fewer = tiny_objects(MILLION), tiny_objects(MILLION // 10)
    with Surrogated(site, "--memory", "16M") as large, Surrogated(site, "--memory", "2G") as small:
        def bytes_each():
            return (memory(large.pid) - empty - large.metric("memory_bytes")) / MILLION

        empty = memory(large.pid)
        fill(large, many)
        report("Memory for each of a million objects, outside the memory tier, as they came",
               f"{bytes_each():.0f} bytes", "250")
        large.flags += ["--memory", "2G"]
        report("From a start with them, and no page cache, to the first hit",
               f"{time_start(large, many):.1f} s", "5")
        report("Memory for each, after that start", f"{bytes_each():.0f} bytes", "250")

        def load_into_memory(objects):
            """Until a run brings none in. Each is longer, so that it gets further."""
            before, seconds = None, 20 * objects.count // MILLION
            while before != (before := large.metric("memory_bytes")):
                Wrk(large.url, objects, seconds := seconds + 2).result()

        fill(small, fewer)
        load_into_memory(fewer)
        compare("A hit on the same 100,000, among a million or alone",
                Entrant(large, Workload("", fewer)), Entrant(small, Workload("", fewer)), options,
                "1.3")
        load_into_memory(many)
        compare("A hit on any of a million in memory, or on any of 100,000",
                Entrant(large, Workload("", many)), Entrant(small, Workload("", fewer)), options,
                "1.3")


def hold_idle(server, is_secure):
    path = Objects(KIB).path(0)
    tls = trusting() if is_secure else None
    before = memory(server.pid)
    with contextlib.ExitStack() as stack:
        for _ in range(10_000):
            client = stack.enter_context(Client(server.tls_port if tls else server.port, tls=tls))
            assert client.request(path).body == server.site.file(path).read_bytes()
        return f"{memory(server.pid) / 1e6:.0f} MB, from {before / 1e6:.0f}"


def idle(site, options):
    site.make_files(KIB, 1)
    for is_secure in False, True:
        with Surrogated(site) as ours, Nginx(site) as peer:
            report(f"10,000 idle connections{', TLS' if is_secure else ''}",
                   f"{hold_idle(ours, is_secure)} (nginx: {hold_idle(peer, is_secure)})",
                   "" if is_secure else "30")


def checksum(read, size):
    total = 0
    for _ in range(size // MIB):
        total = zlib.crc32(read(MIB), total)
    return total


def make_sparse(path, size):
    """Mostly holes, but no two MiB alike. Returns its checksum."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "w+b") as file:
        for offset in range(0, size, MIB):
            file.seek(offset)
            file.write(content(64, offset))
        file.truncate(size)
        file.seek(0)
        return checksum(file.read, size)


def huge(site, options):
    sums = {size: make_sparse(site.file(f"/{size}/0"), size) for size in (512 * MIB, 5 * GIB)}
    with Surrogated(site, "--capacity", "8G") as edge, Client(edge.port) as client:
        for what, prefix in ("uncacheable", "/private"), ("a miss", ""), ("a hit", ""):
            peaks = []
            for size, expected in sums.items():
                assert client.send(f"{prefix}/{size}/0").head().is_hit == (what == "a hit")
                assert checksum(client.exactly, size) == expected
                peaks.append(peak_memory(edge.pid) / MIB)
            report(f"Peak memory with a body of 5 GiB, {what}",
                   f"{peaks[1]:.0f} MiB, from {peaks[0]:.0f} with a tenth of it", "flat")


def cold(site, options):
    """Hot objects are asked for as fast as can be, beside two paced loads. In the rounds that are
    the baseline, those ask for hot objects too."""
    hot = Objects(16 * KIB, 100, query="hot")
    stored = Objects(16 * KIB, 640 * MIB // (16 * KIB), files=100)
    share = stored.count // options.rounds

    def hot_p99(old, new):
        loads = [Wrk(edge.url, old, options.seconds, 16, 10, site.root),
                 Wrk(edge.url, new, options.seconds, 8, 10, site.root)]
        p99 = Wrk(edge.url, hot, options.seconds).result().p99
        return p99, *(load.result().requests / options.seconds for load in loads)

    with Surrogated(site, "--memory", "64M", "--capacity", "672M") as edge:
        fill(edge, stored)
        Wrk(edge.url, hot, 1, checks_against=site.root).result()
        held, missed = edge.metric("dynamic_objects"), edge.metric("origin_misses_total")
        rounds = []
        for number in range(options.rounds):
            drop_from_page_cache(edge.files())
            rounds.append((hot_p99(hot, hot)[0], *hot_p99(
                Objects(16 * KIB, share, files=100, first=number * share),
                Objects(16 * KIB, ENDLESS, files=100, query=f"new{number}-"))))
        alone, beside, reads, misses = map(median, zip(*rounds))
        arrived = edge.metric("origin_misses_total") - missed
        assert edge.metric("dynamic_objects") - held < arrived / 2, "most misses found free room"
        report(f"p99 of hot hits beside {reads:,.0f} cold requests and {misses:,.0f} evicting "
               "misses a second, or beside as many hot ones",
               f"{beside * 1e3:.1f} against {alone * 1e3:.1f} ms: "
               f"{spread([one[1] / one[0] for one in rounds])}", "2")


def workers(site, options):
    """With two cores, the load has to share them with both servers."""
    cores, load_cores = (CORES[:2], CORES[2:]) if len(CORES) > 2 else (CORES, CORES)
    for workload in WORKLOADS["hit"], WORKLOADS["many"]:
        site.make_files(workload.objects.size, workload.objects.file_count)
        with Surrogated(site, "--workers", 2, cores=cores) as two, \
                Surrogated(site, cores=cores) as one:
            compare(f"Two workers or one: {workload.title.lower().replace('kib', 'KiB')}",
                    Entrant(two, workload, cores=load_cores),
                    Entrant(one, workload, cores=load_cores), options, "1.15")


CHECKS = {"million": million, "idle": idle, "huge": huge, "cold": cold, "workers": workers}
