"""The places, and for each seed a site and traces. surrogatectl makes them all."""

import argparse
import csv
import math
import re
import shutil
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path

from .tools import SCRATCH, ExperimentError, Row, generate

MOST_SURROGATES = 120
QUICK_SURROGATES = 10
PLACEMENTS = 3  # after the warm-up
HASTE = 2  # The warm-up is not timed, so it is sent at this multiple of --rate.


def read_table(path: Path) -> list[Row]:
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def write_table(path: Path, columns: list[str], rows: list[Row]) -> Path:
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return path


def plain_name(place: str) -> str:
    return "-".join(re.findall("[A-Za-z0-9]+", place))[:40] or "place"


class Places:
    """A packet and its answer take the same time both ways, so a pair gets its mean RTT."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.path = generate("topology", SCRATCH / "rtt.csv", rtt=options.rtt,
                             origin=options.origin, surrogates=options.surrogates)
        header, *rows = csv.reader(self.path.read_text().splitlines())
        names = [plain_name(place) for place in header[1:]]
        if len(set(map(str.lower, names))) < len(names):
            names = [f"{name}-{number}" for number, name in enumerate(names)]
        self.origin, *self.surrogates = names
        if not 0 < len(self.surrogates) <= MOST_SURROGATES:
            raise ExperimentError(f"there are {len(self.surrogates)} places beside the origin's; "
                                  f"name 1 to {MOST_SURROGATES} with --surrogates")
        if options.quick and not options.surrogates:
            self.surrogates = self.surrogates[::math.ceil(len(self.surrogates) / QUICK_SURROGATES)]
        kept = {name: names.index(name) for name in [self.origin, *self.surrogates]}
        self.rtt_ms = {
            a: {b: (float(rows[i][j + 1]) + float(rows[j][i + 1])) / 2 * (i != j)
                for b, j in kept.items()} for a, i in kept.items()}
        write_table(self.path, ["", *kept], [
            {"": a, **{b: f"{rtt:.4f}" for b, rtt in row.items()}}
            for a, row in self.rtt_ms.items()])


@dataclass(frozen=True)
class Group:
    """Clients of one surrogate. The bodies of files that change need a check of their own."""

    surrogate: str
    wants_changing_files: bool

    @property
    def name(self) -> str:
        return self.surrogate + ".changing" * self.wants_changing_files


@dataclass
class Trace:
    path: Path
    warm_up: float  # seconds
    counted: float
    warm_up_speed: float

    @property
    def interval(self) -> float:
        return self.counted / PLACEMENTS

    def split(self, is_warm_up: bool, folder: Path, changing: Container[str]) -> dict[Group, Path]:
        """One part of it, in a file for each group of clients."""
        rows = read_table(self.path)
        groups: dict[Group, list[Row]] = {}
        for row in rows:
            if (float(row["time"]) - float(rows[0]["time"]) < self.warm_up) == is_warm_up:
                groups.setdefault(Group(row["surrogate"], row["path"] in changing), []).append(row)
        return {group: write_table(folder / f"{group.name}.trace", list(rows[0]), own)
                for group, own in groups.items()}


def duration(seconds: float) -> str:
    return f"{max(1, round(seconds * 1000))}ms"


class Site:
    """The files of one seed's site replace those of the seed before."""

    folder = SCRATCH / "site"

    def __init__(self, options: argparse.Namespace, places: Places, seed: int) -> None:
        self.options = options
        self.places = places
        self.seed = seed
        shutil.rmtree(self.folder, ignore_errors=True)
        self.path = generate("site", SCRATCH / "site.csv", pages=options.pages, sizes=options.sizes,
                             seed=seed, dir=self.folder)
        csv.field_size_limit(1 << 30)
        self.bytes = sum(int(row["size"]) for row in read_table(self.path))
        self.capacity = self.share(options.capacity)

    def share(self, percent: float) -> int:
        return round(self.bytes * percent / 100)

    def trace(self, name: str, warm_up: float, counted: float, rate: float, crowd: float = 0,
              **changes: object) -> Trace:
        """The first three are requests, and requests a second, of each surrogate.

        A crowd adds to them: it is that share of all, and lasts for a tenth of the time.
        """
        options = self.options
        seconds = (warm_up + counted) / rate
        usual = dict(
            objects=self.path, surrogates=",".join(self.places.surrogates), seed=self.seed,
            requests=round((warm_up + counted) * len(self.places.surrogates) / (1 - crowd)),
            duration=duration(seconds), model=options.model, zipf=options.zipf,
            regional=options.regional)
        if crowd:
            usual |= dict(crowd=crowd, crowd_at=duration((warm_up + counted / 4) / rate),
                          crowd_for=duration(seconds / 10))
        return Trace(generate("trace", SCRATCH / f"{name}.csv", **usual | changes), warm_up / rate,
                     counted / rate, HASTE * options.rate / rate)

    def usual_trace(self, name: str) -> Trace:
        return self.trace(name, self.options.warm_up, self.options.requests, self.options.rate)
