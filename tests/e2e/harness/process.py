"""Runs the programs under test."""

import fcntl
import functools
import os
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
BIN = Path(os.environ.get("SURROGATE_BIN", ROOT / "build" / "bin"))

# Only a hang takes this long. No test measures speed.
PATIENCE = 30

_port_locks = []


@functools.cache
def has_http3():
    """Whether it was built in. .ci/run configures with --with-http3, so there it always is."""
    return b"libngtcp2" in (BIN / "surrogated").read_bytes()


def wait_until(condition, what="the condition"):
    """Returns the condition's first true result. The longer it takes, the less often it asks."""
    start = time.monotonic()
    while True:
        result = condition()
        if result:
            return result
        waited = time.monotonic() - start
        assert waited < PATIENCE, f"gave up waiting for {what}"
        time.sleep(min(0.02 + waited / 10, 0.15))


def wait_until_still(progress):
    """Returns a count once it has stopped growing. Stopping early can only lower it."""
    while True:
        before = progress()
        time.sleep(0.3)
        if progress() == before:
            return before


def free_port():
    """A port that stays ours over restarts.

    It is below the kernel's ephemeral range, and a lock keeps parallel tests off it.
    """
    locks = Path(tempfile.gettempdir()) / f"surrogate-test-ports-{os.getuid()}"
    if not _port_locks:
        _port_locks.append(open(locks, "w"))
        _port_locks.append(iter(range(20000, 32000)))
    lock, candidates = _port_locks
    for port in candidates:
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, port)
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
            return port
        except OSError:
            continue
    raise AssertionError("no free port")


def run(program, *arguments, env=None):
    """Runs a program to its end."""
    return subprocess.run([BIN / program, *map(str, arguments)], capture_output=True, text=True,
                          timeout=2 * PATIENCE, env={**os.environ, **(env or {})})


class Daemon:
    """A daemon that can be stopped and started again. It is ready when it logs "ready"."""

    def __init__(self, program, arguments, log_path, env=None, before_exec=None, sockets=()):
        self.program = program
        self.arguments = list(arguments)
        self.log_path = log_path
        self.env = {**os.environ, **(env or {})}
        self.before_exec = before_exec
        self.sockets = [one.fileno() for one in sockets]
        self.process = None

    def command(self):
        """Sockets are passed as systemd does: from descriptor 3 on, by way of higher ones."""
        command = [BIN / self.program, *map(str, self.arguments)]
        moves = [f"{500 + n}<&{fd}" for n, fd in enumerate(self.sockets)] + [
            f"{3 + n}<&{500 + n}" for n in range(len(self.sockets))]
        script = f'LISTEN_FDS={len(self.sockets)} LISTEN_PID=$$ exec "$@" {" ".join(moves)}'
        return ["bash", "-c", script, "bash", *command] if self.sockets else command

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def start(self):
        with open(self.log_path, "ab") as log:
            starts = self.log.count("info: ready")
            self.process = subprocess.Popen(
                self.command(), stdin=subprocess.DEVNULL, pass_fds=self.sockets,
                stdout=log, stderr=log, env=self.env, preexec_fn=self.before_exec)

        def ready():
            assert self.process.poll() is None, f"{self.program} did not start:\n{self.log}"
            return self.log.count("info: ready") > starts

        wait_until(ready, f"{self.program} to start")
        return self

    def stop(self):
        """Asks it to stop. A crash, a leak or a sanitizer's report fails the test here."""
        process, self.process = self.process, None
        process.send_signal(signal.SIGCONT)
        process.terminate()
        try:
            status = process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
            status = "no answer to SIGTERM"
        assert status == 0, f"{self.program} ended with {status}:\n{self.log[-8000:]}"

    def kill(self):
        process, self.process = self.process, None
        assert process.poll() is None, f"{self.program} had died:\n{self.log[-8000:]}"
        process.kill()
        process.wait()

    def send(self, number):
        """A signal. SIGSTOP takes a moment to reach every thread, so that is waited for."""
        self.process.send_signal(number)
        if number == signal.SIGSTOP:
            os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    def freeze(self):
        self.send(signal.SIGSTOP)

    def reload(self):
        before = self.log.count("reloaded")
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.log.count("reloaded") > before, "the reload")

    def restart(self):
        self.stop()
        self.start()


class Processes:
    """The daemons of one test."""

    def __init__(self, folder, shows_logs=True):
        self.folder = folder
        self.shows_logs = shows_logs
        self.daemons = []

    def start(self, program, arguments, **options):
        log_path = self.folder / f"{program}-{len(self.daemons)}.log"
        self.daemons.append(Daemon(program, arguments, log_path, **options))
        return self.daemons[-1].start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        failures = []
        for daemon in reversed(self.daemons):
            try:
                if daemon.process:
                    daemon.stop()
            except AssertionError as failure:
                failures.append(str(failure))
            if self.shows_logs:
                print(f"--- {daemon.log_path.name}\n{daemon.log[-4000:]}")
        assert not failures, "\n".join(failures)
