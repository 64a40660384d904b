"""Runs a test's steps as root of namespaces of their own, where they may mount and add routes."""

import contextlib
import inspect
import subprocess
import sys
from pathlib import Path


def run_isolated(steps, folder, *namespaces):
    """Calls steps(folder), a function of a test module, in a process with those unshare flags."""
    its_folder = str(Path(inspect.getfile(steps)).parent)
    script = (f"import pathlib, sys; sys.path.append({its_folder!r}); "
              f"import {steps.__module__} as test; "
              f"test.{steps.__name__}(pathlib.Path({str(folder)!r}))")
    result = subprocess.run(
        ["unshare", "--map-root-user", *namespaces, sys.executable, "-B", "-c", script],
        text=True, cwd=Path(__file__).parents[1], capture_output=True)
    assert result.returncode == 0, result.stdout + result.stderr


class SmallDisk:
    """A tmpfs, for steps that run with --mount."""

    def __init__(self, path, size):
        self.path = path
        path.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "none", path], check=True)

    def fill(self):
        with open(self.path / "ballast", "ab", buffering=0) as ballast:
            with contextlib.suppress(OSError):
                while True:
                    ballast.write(bytes(1 << 16))

    def free(self):
        (self.path / "ballast").unlink()
