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
