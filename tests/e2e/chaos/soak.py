"""Steady load on a run's fleet, and what each daemon holds meanwhile."""

import os
import random
import re
import statistics
import subprocess
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from chaos.plan import CHORES, CONTROLLER, SURROGATES, Step
from harness.origin import FRESH, Pattern

ROUND = 5  # seconds
CLIENTS, PACE = 4, 50  # for each surrogate; requests a second for each client
NEW_SHARE = 0.1

# A figure is flat if it grows by less than a twentieth and this.
SLACK = {"memory": 1 << 20, "descriptors": 10, "WAL": 1 << 20}


@dataclass
class Trend:
    figure: str
    early: float
    late: float

    @classmethod
    def of(cls, figure, samples):
        """The medians of the second and the last sixth. The first is for warming up."""
        sixth = max(1, len(samples) // 6)
        return cls(figure, statistics.median(samples[sixth:2 * sixth]),
                   statistics.median(samples[-sixth:]))

    @property
    def is_flat(self):
        return self.late <= 1.05 * self.early + SLACK[self.figure]


class Soak:
    def __init__(self, run):
        self.run = run
        self.dice = random.Random(run.seed)
        run.visitors.pause = 0.1
        self.samples = defaultdict(list)
        self.hot = [path for path in run.shop.items if path.startswith(("/tiny/", "/brief/"))]
        run.shop.origin.other_script = lambda request: request.reply(
            Pattern(int(request.path.rpartition("/")[2]))[:], FRESH)

    def next_path(self):
        """Some have never been asked for, so that each store and the catalogue must forget."""
        if self.dice.random() >= NEW_SHARE:
            return self.dice.choice(self.hot)
        size = min(int(self.dice.lognormvariate(9, 1.5)), 1 << 20)
        return f"/new/{self.dice.getrandbits(64)}/{size}"

    def start_load(self, surrogate):
        """All clients of one h2load walk the same list, so they also share fills."""
        base, flags = self.dice.choice([
            (f"http://127.0.0.1:{surrogate.port}", ["--h1"]),
            (f"https://127.0.0.1:{surrogate.tls_port}", ["--h1"]),
            (f"https://127.0.0.1:{surrogate.tls_port}", ["-m", "8"])])
        urls = surrogate.cache_dir.with_suffix(".urls")
        urls.write_text("".join(f"{base}{self.next_path()}\n" for _ in range(ROUND * PACE)))
        return subprocess.Popen(
            ["h2load", *flags, "-c", str(CLIENTS), "-n", str(CLIENTS * ROUND * PACE), "--rps",
             str(PACE), "-H", ":authority: shop.test", "-i", urls],
            stdout=subprocess.PIPE, text=True)

    def end_load(self, load):
        summary = load.communicate()[0]
        total, succeeded = map(int, re.search(r"(\d+) total.* (\d+) succeeded", summary).groups())
        self.run.judge.tally["replies to h2load"] += succeeded
        if succeeded < total:
            self.run.judge.condemn("client error", summary)

    def sample(self):
        folders = {name: surrogate.cache_dir for name, surrogate in self.run.surrogates.items()}
        for name, folder in {**folders, CONTROLLER: self.run.fleet.controller.state_dir}.items():
            process = Path("/proc", str(self.run.daemon(name).process.pid))
            memory = re.search(r"RssAnon:\s*(\d+)", (process / "status").read_text())
            self.samples[name, "memory"].append(int(memory[1]) << 10)
            self.samples[name, "descriptors"].append(len(os.listdir(process / "fd")))
            self.samples[name, "WAL"].append(next(folder.glob("*.db-wal")).stat().st_size)

    def round(self):
        """Its steps, for Run.follow. A new site would rightly take more memory."""
        loads = [self.start_load(surrogate) for surrogate in self.run.surrogates.values()]
        chore = self.dice.choice([chore for chore in CHORES if chore != "add_site"])
        for action, target in (chore, self.dice.choice(SURROGATES)), (
                "reload", self.dice.choice([*SURROGATES, CONTROLLER])):
            yield Step(action, target, self.dice.getrandbits(32), pause=ROUND / 3)
        self.run.judge.tally["reloads"] += 1
        for load in loads:
            self.end_load(load)
        self.sample()

    def trends(self):
        return [(name, Trend.of(figure, samples))
                for (name, figure), samples in self.samples.items()]
