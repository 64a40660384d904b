"""Runs a daemon at another time."""

from pathlib import Path


def faked_clock(setting):
    """Variables for libfaketime: "+30h", or "@2026-03-01 12:00:00" in UTC to run on from then."""
    [library] = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    return {"LD_PRELOAD": str(library), "FAKETIME": setting, "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "TZ": "UTC", "ASAN_OPTIONS": "verify_asan_link_order=0"}
