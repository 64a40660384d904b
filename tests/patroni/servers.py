"""etcd, Patroni and HAProxy, configured as the guide says."""

import contextlib
import json
import os
import re
import secrets
import shutil
import signal
import subprocess
import tempfile
import urllib.request
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harness.postgres import execute, programs
from harness.process import ROOT, free_port, wait_until

NOBODY = 65534


def from_guide(language: str) -> str:
    guide = (ROOT / "docs/guides/high-availability.md").read_text()
    return str(re.findall(f"```{language}\n(.*?)```", guide, re.DOTALL)[0])


def children_of(parent: int) -> list[int]:
    found = []
    for status in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            if int(status.read_text().rpartition(")")[2].split()[1]) == parent:
                found.append(int(status.parent.name))
    return found


class Servers(contextlib.ExitStack):
    """Runs programs without root's rights, from a copy that they can read."""

    def __init__(self, software: Path) -> None:
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(prefix="surrogate-patroni-"))
        self.callback(shutil.rmtree, self.folder)
        self.usr = shutil.copytree(software / "usr", self.folder / "usr", symlinks=True)
        if os.getuid() == 0:
            os.chown(self.folder, NOBODY, NOBODY)

    def start(self, name: str, program: str, *arguments: object) -> "subprocess.Popen[bytes]":
        user = NOBODY if os.getuid() == 0 else None
        with open(self.folder / f"{name}.log", "ab") as log:
            process = subprocess.Popen(
                [self.usr / program, *map(str, arguments)], cwd=self.folder, stdout=log, stderr=log,
                user=user, group=user, env={"PATH": "/usr/bin:/bin", "HOME": str(self.folder),
                                            "PYTHONPATH": f"{self.usr}/lib/python3/dist-packages"})
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def start_balancer(self, ports: Sequence[int]) -> int:
        own = free_port()
        settings = from_guide("haproxy").replace("bind :7480", f"bind 127.0.0.1:{own}")
        for number, port in enumerate(ports, 1):
            settings = settings.replace(f"hub{number}.example.net:7480", f"127.0.0.1:{port}")
        (self.folder / "haproxy.cfg").write_text(settings)
        self.start("haproxy", "sbin/haproxy", "-db", "-f", "haproxy.cfg")
        return own


class Node:
    """One host's Patroni and PostgreSQL."""

    def __init__(self, servers: Servers, name: str, etcd_port: int, password: str) -> None:
        self.servers, self.name = servers, name
        self.port, self.api_port = free_port(), free_port()
        address, api = f"127.0.0.1:{self.port}", f"127.0.0.1:{self.api_port}"
        own = {
            "scope": "cdn", "name": name, "etcd": {"host": f"127.0.0.1:{etcd_port}"},
            "restapi": {"listen": api, "connect_address": api}, "watchdog": {"mode": "off"},
            "postgresql": {
                "listen": address, "connect_address": address, "bin_dir": str(programs()),
                "data_dir": str(servers.folder / name), "pgpass": f"{servers.folder}/{name}.pgpass",
                "parameters": {"unix_socket_directories": str(servers.folder)},
                "pg_hba": [f"host {database} all 127.0.0.1/32 scram-sha-256"
                           for database in ("all", "replication")],
                "authentication": {role: {"username": user, "password": password} for role, user in
                                   [("superuser", "postgres"), ("replication", "replicator")]}}}
        (servers.folder / f"{name}.yml").write_text(from_guide("yaml") + "".join(
            f"{key}: {json.dumps(value)}\n" for key, value in own.items()))
        self.start()
        servers.callback(self.send, signal.SIGKILL)

    def start(self) -> None:
        self.patroni = self.servers.start(self.name, "bin/patroni", f"{self.name}.yml")

    def ask(self, path: str, body: object = None) -> bytes | None:
        data = None if body is None else json.dumps(body).encode()
        url, patience = f"http://127.0.0.1:{self.api_port}{path}", 30 if data else 1
        with contextlib.suppress(OSError), urllib.request.urlopen(url, data, patience) as reply:
            return bytes(reply.read())
        return None

    def send(self, number: int) -> None:
        """To all its processes. Patroni detaches the server, so its file names it."""
        self.patroni.send_signal(number)
        data = self.servers.folder / self.name
        with contextlib.suppress(OSError):
            server = int((data / "postmaster.pid").read_text().split()[0])
            if Path(f"/proc/{server}/cwd").resolve() == data:
                os.kill(server, signal.SIGSTOP)
                for process in [*children_of(server), server]:
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(process, number)


class Patroni:
    def __init__(self, servers: Servers) -> None:
        client, peer = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        servers.start("etcd", "bin/etcd", "--enable-v2", "--listen-client-urls", client,
                      "--advertise-client-urls", client, "--listen-peer-urls", peer,
                      "--initial-advertise-peer-urls", peer, "--initial-cluster", f"default={peer}")
        password = secrets.token_hex(12)
        self.nodes = [Node(servers, f"db{number}", int(client.rpartition(":")[2]), password)
                      for number in (1, 2, 3)]
        primary = self.await_health()
        execute(f"postgresql://postgres:{password}@127.0.0.1:{primary.port}/postgres",
                from_guide("sql").replace("choose-one", password))
        hosts = ",".join(f"127.0.0.1:{node.port}" for node in self.nodes)
        self.url = f"postgresql://surrogate:{password}@{hosts}/surrogate"

    def await_health(self) -> Node:
        """Returns the primary, once both replicas follow it and one is synchronous."""
        def find_primary() -> Node | None:
            primaries = [node for node in self.nodes if node.ask("/primary") is not None]
            state: dict[str, Any] = json.loads(primaries[0].ask("/") or "{}") if primaries else {}
            replicas = [row["state"] for row in state.get("replication", [])]
            is_well = (len(primaries) == 1 and replicas == ["streaming"] * 2 and
                       any(node.ask("/synchronous") is not None for node in self.nodes))
            return primaries[0] if is_well else None

        for _ in range(3):
            with contextlib.suppress(AssertionError):
                primary: Node = wait_until(find_primary)
                return primary
        raise AssertionError("Patroni's nodes have not come together")
