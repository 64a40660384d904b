"""A site whose objects expire, and some of whose files are rewritten while it is measured."""

import contextlib
import os
import random
import shutil
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .inputs import Site, Trace, read_table
from .tools import ExperimentError, Row

LIFETIMES = 2  # that the counted part of a trace lasts
REWRITTEN_SHARE = 0.1  # of the files


class Changes:
    """Each chosen file is rewritten once, at the same moment for every system.

    The new version is one byte longer, so a response's size tells which version it is.
    """

    def __init__(self, site: Site, trace: Trace) -> None:
        self.site = site
        self.max_age = max(1, round(trace.counted / LIFETIMES))
        self.first_sizes = {row["path"]: int(row["size"]) for row in read_table(site.path)}
        dice = random.Random(site.seed)
        paths = dice.sample(list(self.first_sizes), round(REWRITTEN_SHARE * len(self.first_sizes)))
        self.moments = dict(zip(paths, sorted(dice.uniform(0, trace.counted) for _ in paths)))

    def copy_site(self, folder: Path) -> None:
        """The site's own files stay as they are, for the next trial."""
        shutil.copytree(self.site.folder, folder, copy_function=os.link)

    def rewrite(self, folder: Path, path: str) -> None:
        draft = folder / "draft"
        draft.write_bytes(random.Random(path).randbytes(self.first_sizes[path] + 1))
        draft.replace(folder / path.lstrip("/"))

    @contextlib.contextmanager
    def under_way(self, folder: Path) -> Iterator[None]:
        start, is_over = time.monotonic(), threading.Event()

        def rewrite_all() -> None:
            for path, moment in self.moments.items():
                if is_over.wait(start + moment - time.monotonic()):
                    return
                self.rewrite(folder, path)

        with ThreadPoolExecutor(1) as thread:
            rewriting = thread.submit(rewrite_all)
            try:
                yield
            finally:
                is_over.set()
            rewriting.result()

    def is_new_version(self, row: Row) -> bool:
        """Raises an error if the response is neither version."""
        growth = int(row["size"]) - self.first_sizes[row["path"]]
        if growth not in (0, 1):
            raise ExperimentError(f"{row['surrogate']} sent {row['size']} bytes for {row['path']}, "
                                  "which the origin never had")
        return growth == 1
