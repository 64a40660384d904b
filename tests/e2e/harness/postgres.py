"""A PostgreSQL server of the tests' own, from Debian's package."""

import atexit
import contextlib
import functools
import itertools
import json
import os
import re
import secrets
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from .process import PATIENCE, free_port, wait_until

ROLE = "surrogate"
SETTINGS = {"listen_addresses": "127.0.0.1", "fsync": "off", "shared_buffers": "32MB",
            "max_wal_size": "128MB", "min_wal_size": "32MB", "dynamic_shared_memory_type": "mmap"}


@functools.cache
def programs() -> Path:
    found = list(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    assert found, "PostgreSQL's server is missing: run tests/run --tools-only"
    return max(found, key=lambda path: float(path.parts[-3])).parent


def unprivileged(program: str, *arguments: object) -> list[str]:
    """The server refuses to run as root. It ends with the thread that started it, come what may."""
    user = ["--reuid=65534", "--regid=65534", "--clear-groups"] if os.getuid() == 0 else []
    return ["setpriv", *user, "--pdeathsig=QUIT", str(programs() / program), *map(str, arguments)]


class Postgres:
    """Its locale does not sort by bytes, and its databases' owner is no superuser.

    Keywords are settings of the server. With `standby_of` it is a streaming copy of that one.
    """

    def __init__(self, standby_of: "Postgres | None" = None, **settings: object) -> None:
        self.port = free_port()
        self.password: str = standby_of.password if standby_of else secrets.token_hex(12)
        self.folder = Path(tempfile.mkdtemp(prefix="surrogate-postgres-"))
        self.settings = {**SETTINGS, "port": self.port, "unix_socket_directories": self.folder,
                         **settings}
        self.process: subprocess.Popen[bytes] | None = None
        self.numbers = itertools.count(1)
        atexit.register(self.close)
        if os.getuid() == 0:
            os.chown(self.folder, 65534, 65534)
        if standby_of:
            self.prepare("pg_basebackup", "--host", standby_of.folder, "--port", standby_of.port,
                         "--checkpoint=fast", "--write-recovery-conf")
        else:
            self.prepare("initdb", "--auth-local=trust", "--auth-host=scram-sha-256", "--locale=C",
                         "--encoding=UTF8", "--locale-provider=icu", "--icu-locale=en-US")
        self.start()
        if not standby_of:
            self.execute(f"CREATE ROLE {ROLE} LOGIN PASSWORD '{self.password}'")

    def prepare(self, program: str, *arguments: object) -> None:
        done = subprocess.run(
            unprivileged(program, "--pgdata=data", "--username=postgres", "--no-sync", *arguments),
            cwd=self.folder, capture_output=True, text=True, timeout=4 * PATIENCE)
        assert done.returncode == 0, done.stderr

    @property
    def log(self) -> str:
        return (self.folder / "log").read_text(errors="replace")

    def start(self) -> None:
        flags = [f"--{name}={value}" for name, value in self.settings.items()]
        with open(self.folder / "log", "ab") as log:
            before = log.tell()
            process = self.process = subprocess.Popen(
                unprivileged("postgres", "-D", "data", *flags), cwd=self.folder,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)

        def ready() -> bool:
            assert process.poll() is None, f"PostgreSQL did not start:\n{self.log}"
            return b"is ready to accept" in (self.folder / "log").read_bytes()[before:]

        wait_until(ready, "PostgreSQL to start")

    def send(self, number: int) -> None:
        """A signal to all its processes. Each is in a process group of its own."""
        assert self.process
        self.process.send_signal(signal.SIGSTOP)
        if self.process.returncode is not None:  # send_signal has reaped it
            return
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        for status in Path("/proc").glob("[0-9]*/stat"):
            with contextlib.suppress(OSError):
                if int(status.read_text().rpartition(")")[2].split()[1]) == self.process.pid:
                    os.kill(int(status.parent.name), number)
        self.process.send_signal(number)

    def freeze(self) -> None:
        self.send(signal.SIGSTOP)

    def thaw(self) -> None:
        self.send(signal.SIGCONT)

    def stop(self, number: int = signal.SIGINT) -> None:
        """By default as "pg_ctl stop" does. It need not be thawed first."""
        assert self.process
        self.process.send_signal(number)
        self.thaw()
        self.process.wait(PATIENCE)
        self.process = None

    def kill(self) -> None:
        """A crash: no checkpoint is written, and the next start replays the log."""
        self.stop(signal.SIGQUIT)

    def promote(self) -> None:
        assert self.query("SELECT pg_promote()") == [(True,)]

    def close(self) -> None:
        if self.process:
            self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def __enter__(self) -> "Postgres":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def url(self, database: str, *others: "Postgres") -> str:
        hosts = ",".join(f"127.0.0.1:{server.port}" for server in (self, *others))
        return f"postgresql://{ROLE}:{self.password}@{hosts}/{database}"

    def create_database(self) -> str:
        """Returns its URL."""
        name = f"fleet{next(self.numbers)}"
        self.execute(f"CREATE DATABASE {name} OWNER {ROLE} STRATEGY FILE_COPY")
        return self.url(name)

    def drop_databases(self) -> None:
        for name, in self.query("SELECT datname FROM pg_database WHERE datname LIKE 'fleet%'"):
            self.execute(f"DROP DATABASE {name} WITH (FORCE)")

    @property
    def superuser_url(self) -> str:
        return f"postgresql://postgres@/postgres?host={self.folder}&port={self.port}"

    def execute(self, sql: str) -> str:
        return execute(self.superuser_url, sql)

    def query(self, sql: str) -> list[tuple[object, ...]]:
        return query(self.superuser_url, sql)


def execute(url: str, sql: str) -> str:
    """Runs statements, and returns what they print."""
    done = subprocess.run(
        [programs() / "psql", "--no-psqlrc", "--quiet", "--no-align", "--tuples-only",
         "--set=ON_ERROR_STOP=1", url],
        input=sql, capture_output=True, text=True, timeout=2 * PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout


def query(url: str, sql: str) -> list[tuple[object, ...]]:
    lines = execute(url, f"SELECT row_to_json(result) FROM ({sql}) AS result").splitlines()
    return [tuple(value for _, value in json.loads(line, object_pairs_hook=list)) for line in lines]


def dump(url: str, *flags: str) -> bytes:
    """Some releases of pg_dump begin and end with a random key, which is left out."""
    text = subprocess.check_output([programs() / "pg_dump", *flags, url])
    return re.sub(rb"(?m)^\\(un)?restrict .*", b"", text)


@functools.cache
def shared_server() -> Postgres:
    """One for each process, for the tests that do the server no harm."""
    return Postgres()
