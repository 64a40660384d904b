"""The way into namespaces of our own. When the experiment ends, however it does, they all go."""

import argparse
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from .tools import BIN, ROOT, SCRATCH, ExperimentError, run

PACKAGES = "mininet", "bridge-utils", "iproute2", "iputils-ping", "net-tools", "nginx-light", "curl"
FOR_REPORTS = "python3-scipy", "python3-matplotlib"


def install(options: argparse.Namespace) -> None:
    steps = [[str(ROOT / "deploy" / "packages"), *PACKAGES, *(FOR_REPORTS if options.out else [])]]
    if "SURROGATE_BIN" not in os.environ:
        steps.append([str(ROOT / "deploy" / "build")])
    for step in steps:
        if subprocess.run(step, stdin=subprocess.DEVNULL, stdout=sys.stderr).returncode != 0:
            raise ExperimentError(f"{step[0]} failed")


def enter(options: argparse.Namespace) -> int:
    """Runs the experiment again inside them, and returns its status.

    unshare ignores SIGTERM, so it stays a child of this process, and is killed when that ends.
    """
    again = ["env", f"PYTHONPATH={Path(__file__).parents[1]}", f"SURROGATE_BIN={BIN}",
             sys.executable, "-B", "-u", "-m", "testbed", *sys.argv[1:]]
    install(options)
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
    if os.geteuid() != 0:
        if not shutil.which("sudo"):
            raise ExperimentError("Mininet needs root, and there is no sudo")
        os.execvp("sudo", ["sudo", *again])
    signal.signal(signal.SIGINT, lambda *_: None)  # The terminal sends it inside too.
    return subprocess.run([
        "setpriv", "--pdeathsig", "KILL", "unshare", "--net", "--pid", "--mount", "--fork",
        "--mount-proc", "--kill-child", *again, "--inside"]).returncode


def settle_in() -> None:
    """Mininet and matplotlib would write to the home folder, and the daemons obey variables."""
    if os.getpid() != 1:
        raise ExperimentError("--inside is only for the experiment's own use")
    run("mount", "-n", "-t", "tmpfs", "experiment", SCRATCH.parent)
    SCRATCH.mkdir()
    SCRATCH.chmod(0o755)
    os.umask(0o022)
    for name in list(os.environ):
        if name.startswith(("SURROGATED_", "SURROGATE_CONTROLLER_", "SURROGATECTL_", "XDG_")):
            del os.environ[name]
    os.environ.update(HOME=str(SCRATCH), PATH=f"{BIN}:{os.environ['PATH']}:/usr/sbin:/sbin")
    run("ip", "link", "set", "lo", "up")


def hand_back(folder: Path) -> None:
    """Under sudo, the results go to whoever owns their folder."""
    owner = folder.stat()
    for path in folder.iterdir():
        os.chown(path, owner.st_uid, owner.st_gid)
