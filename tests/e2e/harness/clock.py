"""Runs a daemon at another time."""

import mmap
import re
import subprocess
from pathlib import Path

from harness.preload import preloading
from harness.process import BIN


def faked_clock(setting):
    """Variables for libfaketime: "+30h", or "@2026-03-01 12:00:00" in UTC to run on from then."""
    [library] = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    # TSan must come first, or libfaketime hides from it that a timed wait lets go of its lock.
    needed = subprocess.check_output(["ldd", BIN / "surrogated"], text=True)
    return {"LD_PRELOAD": " ".join([*re.findall(r"/\S*/libtsan\S*", needed), str(library)]),
            "FAKETIME": setting, "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "TZ": "UTC", "ASAN_OPTIONS": "verify_asan_link_order=0"}


class JumpingClock:
    """The system's clock of the daemons that are started with `env`. It is right at first."""

    def __init__(self, path):
        self.path = Path(path)
        self.path.write_bytes(bytes(8))
        self.env = {**preloading("jumping_clock"), "JUMPING_CLOCK": str(path)}

    def set(self, offset_seconds):
        """From now on it is that far ahead of the true time."""
        with open(self.path, "r+b") as file, mmap.mmap(file.fileno(), 8) as page:
            with memoryview(page) as raw, raw.cast("q") as number:
                number[0] = round(offset_seconds)
