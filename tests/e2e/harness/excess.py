"""Runs the programs under a memory cap, and offers them more input than they may take.

A refusal is quick if little more than the limit was sent before it came. No clock is read.
"""

import contextlib
import functools
import gzip
import itertools
import os
import resource
import select
import socket
import ssl
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness.process import BIN, PATIENCE, wait_until

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
PIECE = 64 * KIB

LARGEST_WINDOW = int(Path("/proc/sys/net/ipv4/tcp_rmem").read_text().split()[2])

# By the symbol that shows a sanitizer: its variable, and how much its shadow memory multiplies.
SANITIZERS = {b"__asan_init": ("ASAN_OPTIONS", 2), b"__tsan_init": ("TSAN_OPTIONS", 10)}
SANITIZERS_OWN = 256 * MIB


@functools.cache
def sanitizer():
    program = (BIN / "surrogatectl").read_bytes()
    return next((SANITIZERS[symbol] for symbol in SANITIZERS if symbol in program), None)


class Cap:
    """RLIMIT_DATA, which counts all private memory that is mapped, the threads' stacks too.

    A sanitizer maps terabytes, so there its own limit on resident memory stands in.
    """

    def __init__(self, size):
        self.size = size
        self.resident = size * sanitizer()[1] + SANITIZERS_OWN if sanitizer() else size

    def limit(self):
        resource.setrlimit(resource.RLIMIT_DATA, (self.size, self.size))
        # The default size of a thread's stack follows this one.
        hard = resource.getrlimit(resource.RLIMIT_STACK)[1]
        resource.setrlimit(resource.RLIMIT_STACK, (2 * MIB, hard))

    @property
    def options(self):
        """For a Daemon, a Surrogate or a Controller."""
        if not sanitizer():
            return {"before_exec": self.limit}
        name = sanitizer()[0]
        return {"env": {name: f"{os.environ.get(name, '')}:quarantine_size_mb=16"
                              f":hard_rss_limit_mb={self.resident // MIB}"
                              f":max_allocation_size_mb={self.size // MIB}"
                              ":allocator_may_return_null=1"}}

    def check(self, daemon):
        """ASan looks only now and then, and GCC 12's TSan never, so the peak is checked too."""
        assert daemon.process.poll() is None, daemon.log
        status = Path(f"/proc/{daemon.process.pid}/status").read_text()
        assert int(status.split("VmHWM:")[1].split()[0]) * KIB <= self.resident

    def run(self, program, *arguments, given=(), limit=0):
        """Runs a program to its end, with pieces on its standard input, of which it may take
        about `limit` bytes. Returns its status and what it wrote to standard error."""
        options = self.options
        with tempfile.TemporaryFile() as errors, subprocess.Popen(
                [BIN / program, *map(str, arguments)], bufsize=0, stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL, stderr=errors, preexec_fn=options.get("before_exec"),
                env={**os.environ, **options.get("env", {})}) as process:
            try:
                assert pour(process.stdin.write, given, limit + MIB), "it took too much"
                process.stdin.close()
                process.wait(2 * PATIENCE)
            finally:
                process.kill()
            errors.seek(0)
            return process.returncode, errors.read().decode(errors="replace")


def endless(start, filler):
    """Pieces. It can be gone through more than once, and so can stand in a table."""
    return Repeated(start, filler, None)


class Repeated:
    """The pieces of `start`, then of `filler` that many times, then of `end`."""

    def __init__(self, start, filler, count, end=b""):
        self.start, self.filler, self.count, self.end = start, filler, count, end

    def __iter__(self):
        each = max(1, PIECE // len(self.filler))
        yield self.start
        if self.count is None:
            yield from itertools.repeat(self.filler * each)
        yield from itertools.repeat(self.filler * each, self.count // each)
        yield self.filler * (self.count % each) + self.end


def chunk(data):
    return b"%x\r\n%s\r\n" % (len(data), data)


def gzip_bomb(start, filler, mebibytes):
    """Members of a MiB each, which cost nothing to repeat."""
    return gzip.compress(start) + gzip.compress(filler * (MIB // len(filler))) * mebibytes


def pour(write, pieces, most, is_refused=lambda: False):
    """Until they end, or the reader refuses or leaves. False if it takes more than `most`."""
    sent = 0
    with contextlib.suppress(ConnectionError, ssl.SSLError):
        for piece in pieces:
            if is_refused():
                break
            write(piece)
            sent += len(piece)
            if sent > most:
                return False
    return True


def with_unread(limit):
    """Adds what the kernel may hold for a reader that stops there. It grows with what was read."""
    return limit + min(16 * limit, LARGEST_WINDOW) + 2 * MIB


def shrink_buffer(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, PIECE)


def has_spoken(connection):
    waiting = select.poll()
    waiting.register(connection, select.POLLIN)
    return bool(waiting.poll(0))


def offer(client, pieces, limit, meanwhile):
    """Sends a request until it is answered or cut off, and calls `meanwhile` inside it."""
    shrink_buffer(client.socket)
    pieces = iter([pieces] if isinstance(pieces, bytes) else pieces)
    first = next(pieces)
    client.write(first[:-1])
    meanwhile()
    assert pour(client.write, itertools.chain([first[-1:]], pieces), with_unread(limit),
                lambda: has_spoken(client.socket)), "it took too much"


class Flood:
    """An origin's script that answers with pieces, of which the asker may take about `limit`."""

    def __init__(self, pieces, limit, meanwhile=lambda: None):
        self.pieces, self.limit, self.meanwhile = pieces, limit, meanwhile
        self.outcomes = []  # for each request, whether the asker stopped in time

    def __call__(self, request):
        request.hang_up()
        shrink_buffer(request.connection)
        pieces = iter([self.pieces] if isinstance(self.pieces, bytes) else self.pieces)
        first = next(pieces)
        request.write(first[:-1])
        self.meanwhile()
        self.outcomes.append(
            pour(request.write, itertools.chain([first[-1:]], pieces), with_unread(self.limit)))

    def check(self):
        assert all(wait_until(lambda: self.outcomes, "the reply to end")), "it took too much"


def table(rows):
    """Runs a test for each row of {name: row}, which it takes as `row`."""
    return pytest.mark.parametrize("row", rows.values(), ids=[*rows])
