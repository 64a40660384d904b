"""Builds the small libraries that tests preload into a daemon, or load themselves."""

import atexit
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path


def compile_library(source, *flags):
    folder = Path(tempfile.mkdtemp(prefix="surrogate-preload-"))
    atexit.register(shutil.rmtree, folder)
    library = folder / f"{source.stem}.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-D_GNU_SOURCE", "-U_FORTIFY_SOURCE", "-o", library,
                    source, *flags], check=True)
    return library


@functools.cache
def build(name):
    return compile_library(Path(__file__).with_name(f"{name}.c"))


def preloading(name):
    """The variables that load this folder's NAME.c."""
    return {"LD_PRELOAD": str(build(name)), "ASAN_OPTIONS": "verify_asan_link_order=0"}
