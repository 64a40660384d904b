"""Looks into the folders of a surrogate with several disks."""

import contextlib
import re
import sqlite3

from harness.origin import content
from harness.process import wait_until

# In the index, in a pack, and in a file of its own.
SIZES = 500, 20_000, 300_000


def stored_on(folder):
    """The paths of the form /NUMBER that are committed there."""
    with contextlib.closing(sqlite3.connect(f"file:{folder}/index.db?mode=ro", uri=True)) as index:
        keys = index.execute("SELECT key FROM contents").fetchall()
    return [re.search(rb"/\d+$", key)[0].decode() for key, in keys]


def serve(origin, count, version=0, sizes=SIZES, first=0):
    return {f"/{i}": origin.serve_ranges(
                f"/{i}", content(sizes[i % len(sizes)], 1000 * version + i), f'"{version}"')
            for i in range(first, first + count)}


def fetch(edge, bodies):
    with edge.connect() as client:
        for path, body in bodies.items():
            assert client.request(path).body == body, path


def spread(edge, bodies, *folders):
    """Has them stored, and gives the paths on each folder."""
    fetch(edge, bodies)
    wait_until(lambda: set(bodies) <= {path for one in folders for path in stored_on(one)},
               "all to be committed")
    return [set(stored_on(folder)) for folder in folders]


def held(edge, paths):
    return {path for path in paths if edge.holds(path)}
