"""Builds the small libraries that tests preload into a daemon."""

import subprocess
from pathlib import Path


def preloading(folder, name):
    """The variables that load this folder's NAME.c."""
    library = folder / f"{name}.so"
    if not library.exists():
        subprocess.run(["cc", "-shared", "-fPIC", "-D_GNU_SOURCE", "-U_FORTIFY_SOURCE", "-o",
                        library, Path(__file__).with_name(f"{name}.c")], check=True)
    return {"LD_PRELOAD": str(library), "ASAN_OPTIONS": "verify_asan_link_order=0"}
