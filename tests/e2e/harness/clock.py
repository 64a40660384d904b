"""Runs a daemon at another time."""

import re
import subprocess
from pathlib import Path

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
        self.set(0)
        self.env = {**faked_clock(""), "FAKETIME_TIMESTAMP_FILE": str(self.path),
                    "FAKETIME_NO_CACHE": "1"}
        del self.env["FAKETIME"]

    def set(self, offset_seconds):
        """From now on it is that far ahead of the true time."""
        draft = self.path.with_name(self.path.name + ".new")
        draft.write_text(f"{round(offset_seconds):+}\n")
        draft.replace(self.path)
