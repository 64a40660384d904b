"""Running programs, and waiting for things."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[3]
BIN = Path(os.environ.get("SURROGATE_BIN", ROOT / "build" / "bin")).resolve()

# On a file system that only the experiment's own mount namespace has.
SCRATCH = Path("/run/experiment")

PATIENCE = 120

T = TypeVar("T")
Row = dict[str, Any]


class ExperimentError(Exception):
    """What stops the experiment, as a sentence for its user."""


def tell(news: str) -> None:
    print(news, file=sys.stderr)


def flags(**options: object) -> list[str]:
    """Leaves out those that are None."""
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()
            if value is not None]


def run(*command: object, feed: str = "") -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, input=feed, capture_output=True, text=True)
    if done.returncode != 0:
        raise ExperimentError(f"{' '.join(words)} failed:\n{done.stderr.strip()}")
    return done.stdout


def generate(what: str, path: Path, **options: object) -> Path:
    path.write_text(run(BIN / "surrogatectl", "generate", what, *flags(**options)))
    return path


def simulate(**options: object) -> list[Row]:
    reply = json.loads(run(BIN / "surrogatectl", "simulate", "--json", *flags(**options)))
    results: list[Row] = reply.get("results", [reply])
    return results


def wait_for(what: str | Callable[[], str], attempt: Callable[[], T]) -> T:
    """Returns the first true result."""
    deadline = time.monotonic() + PATIENCE
    while not (result := attempt()):
        if time.monotonic() > deadline:
            raise ExperimentError(f"gave up waiting for {what() if callable(what) else what}")
        time.sleep(0.2)
    return result
