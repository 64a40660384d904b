"""A running surrogated."""

import contextlib
import json
import os
import sqlite3
import ssl
from pathlib import Path

from harness.client import Client
from harness.name_server import PLAIN_OPTIONS
from harness.process import free_port, wait_until
from harness.states import replay


def read_metric(admin_port, *names):
    """Summed over the sites and the names."""
    with Client(admin_port) as client:
        lines = client.request("/metrics").body.decode().splitlines()
    return sum(int(line.rpartition(" ")[2]) for line in lines
               for name in names
               if line.startswith((f"surrogated_{name} ", f"surrogated_{name}{{")))


class Surrogate:
    def __init__(self, processes, *flags, name="edge", port=None, folder=None, disks=None,
                 **options):
        """`disks` are values of --cache-dir, in place of its own folder."""
        self.name = name
        self.port = port or free_port()
        self.admin_port = free_port()
        self.cache_dir = processes.folder / f"cache-{folder or name}"
        self.daemon = processes.start("surrogated", [
            "--name", name, "--listen", f"127.0.0.1:{self.port}",
            *(word for disk in disks or [self.cache_dir] for word in ("--cache-dir", disk)),
            "--admin-listen", f"127.0.0.1:{self.admin_port}", "--workers", 2,
            "--drain-timeout", "1s", *flags], **options)

    @classmethod
    def by_name(cls, processes, origin, name_server, *flags, options=PLAIN_OPTIONS["RES_OPTIONS"]):
        """In front of origin.test. The options are as in resolv.conf."""
        return cls(processes, "--origin", f"http://origin.test:{origin.port}",
                   "--resolver", name_server.address, *flags,
                   env={**PLAIN_OPTIONS, "RES_OPTIONS": options})

    def connect(self):
        return Client(self.port)

    def request(self, path, headers=None, method="GET", body=None):
        with self.connect() as client:
            return client.request(path, headers, method, body)

    get = request

    def ask_admin(self, path):
        with Client(self.admin_port) as client:
            return client.request(path)

    def metric(self, *names):
        return read_metric(self.admin_port, *names)

    def await_metric(self, name, value):
        wait_until(lambda: self.metric(name) == value, f"{name} of {self.name} to be {value}")

    def disks(self):
        """By their folders."""
        return {Path(disk["dir"]): disk
                for disk in json.loads(self.ask_admin("/disks").body)["disks"]}

    def await_disk(self, folder, state):
        wait_until(lambda: self.disks()[folder]["state"] == state, f"{folder} to be {state}")

    def holds(self, path):
        return self.request(path, {"Cache-Control": "only-if-cached"}, "HEAD").status != 504

    def paths(self, below=""):
        """os.walk, unlike rglob, goes on when the daemon removes a folder under it."""
        for parent, folders, files in os.walk(self.cache_dir / below):
            yield from (Path(parent, name) for name in folders + files)

    def disk_use(self):
        total = 0
        for path in self.paths():
            with contextlib.suppress(FileNotFoundError):
                status = path.stat()
                total += min(status.st_size, status.st_blocks * 512)  # A pack has holes.
        return total

    def saved(self, name):
        """What it keeps in that file of its cache folder; {} if there is none.

        fleet.json and its journal may turn into each other at any time, also once it is open.
        """
        for each in (name, "fleet.journal", name) if name == "fleet.json" else (name,):
            with contextlib.suppress(FileNotFoundError):
                return replay((self.cache_dir / each).read_text())
        return {}

    def as_peer(self):
        """A client's TLS context that shows this surrogate's certificate."""
        identity = wait_until(lambda: self.saved("identity.json"), f"{self.name} to join")
        pem = self.cache_dir.with_suffix(".pem")
        pem.write_text(identity["certificate"] + identity["key"])
        context = ssl.create_default_context(cadata=identity["authority"])
        context.check_hostname = False
        context.load_cert_chain(pem)
        return context

    def body_files(self):
        return sorted(path for path in self.paths("bodies") if path.is_file())

    @contextlib.contextmanager
    def index(self):
        with contextlib.closing(sqlite3.connect(self.cache_dir / "index.db")) as index, index:
            yield index

    def body_ids(self):
        """Those that are committed. A body that is stored anew gets another."""
        with self.index() as index:
            return index.execute("SELECT id FROM objects ORDER BY id").fetchall()

    def resident_memory(self):
        with open(f"/proc/{self.daemon.process.pid}/status") as status:
            return int(status.read().split("VmRSS:")[1].split()[0]) * 1024
