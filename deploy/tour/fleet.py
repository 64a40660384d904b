"""The demo's controller and surrogates."""

import contextlib
import ctypes
import json
import os
import signal
import socket
import subprocess
from pathlib import Path
from typing import Any

from .network import SURROGATES, PeerRelay
from .origin import Site
from .web import PATIENCE, DemoError, fetch, wait_for

CAPACITY = 256 << 20
PR_SET_PDEATHSIG = 1

prctl = ctypes.CDLL(None).prctl


def die_with_parent() -> None:
    """Even if the demo is killed outright."""
    prctl(PR_SET_PDEATHSIG, signal.SIGKILL.value)


class Fleet(contextlib.ExitStack):
    def __init__(self, programs: Path, scratch: Path) -> None:
        super().__init__()
        self.programs = programs
        self.scratch = scratch
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}
        self.commands: dict[str, list[str]] = {}
        self.controller = f"http://127.0.0.1:{self.reserve_port()}"
        self.token_file = scratch / "controller" / "admin.token"
        self.surrogates = {name: f"http://127.0.0.1:{self.reserve_port()}" for name in SURROGATES}
        self.admin_addresses = {name: f"127.0.0.1:{self.reserve_port()}" for name in SURROGATES}

    def reserve_port(self) -> int:
        """A socket that never listens keeps others off the port, and lets a daemon have it."""
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return int(holder.getsockname()[1])

    def log(self, name: str) -> str:
        return (self.scratch / f"{name}.log").read_text(errors="replace")

    def pids(self) -> dict[str, int]:
        return {name: daemon.pid for name, daemon in self.daemons.copy().items()}

    def stopped(self) -> list[str]:
        return [name for name, daemon in self.daemons.items() if daemon.poll() is not None]

    def check(self, *names: str) -> None:
        """Fails if one of these daemons has stopped, or with no names, if any has."""
        for name in self.stopped():
            if name in names or not names:
                raise DemoError(f"{name} has stopped:\n{self.log(name)[-2000:]}")

    def launch(self, name: str) -> None:
        """Starts a daemon, for the first time or again, and waits until it is ready."""
        environment = {key: value for key, value in os.environ.items()
                       if not key.startswith(("SURROGATED_", "SURROGATE_CONTROLLER_"))}
        with open(self.scratch / f"{name}.log", "ab") as log:
            earlier = len(self.log(name))
            self.daemons[name] = subprocess.Popen(
                self.commands[name], stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                env=environment, start_new_session=True, preexec_fn=die_with_parent)
        self.callback(stop, self.daemons[name])

        def is_ready() -> bool:
            self.check(name)
            return "info: ready" in self.log(name)[earlier:]

        wait_for(f"{name} to start", is_ready)

    def run_daemon(self, name: str, program: str, url: str, flags: dict[str, object]) -> None:
        self.commands[name] = [str(self.programs / program),
                               "--listen", url.removeprefix("http://"),
                               *(f"--{flag}={value}" for flag, value in flags.items())]
        self.launch(name)

    def start(self, site: Site) -> None:
        self.run_daemon("controller", "surrogate-controller", self.controller,
                        {"state-dir": self.token_file.parent, "placement-interval": "off"})
        self.api("/sites/demo", "PUT", {
            "hosts": ["*"], "origins": [site.url], "default_ttl": "10m",
            "probe_path": next(iter(site.sizes))})
        # Room for a third of the objects each, so that the placement has to choose.
        static_bytes = max(sum(site.sizes.values()) // 3, *site.sizes.values()) + 8192
        for name, url in self.surrogates.items():
            peer_port = self.reserve_port()
            relay = self.enter_context(PeerRelay(name, peer_port, self.pids))
            self.run_daemon(name, "surrogated", url, {
                "name": name,
                "controller": self.controller,
                "token-file": self.token_file.with_name("join.token"),
                "cache-dir": self.scratch / name,
                "capacity": CAPACITY,
                "static-share": min(0.5, static_bytes / CAPACITY),
                "admin-listen": self.admin_addresses[name],
                "peer-listen": f"127.0.0.1:{peer_port}",
                "peer-advertise": f"127.0.0.1:{relay.server_address[1]}",
                # The user's own origin may be on this machine, and nearer than any peer.
                "origin-bias": "10ms" if site.is_distant else "1s",
                "peer-timeout": "5s",
                "drain-timeout": "1s",
                "workers": 2,
            })

    def api(self, path: str, method: str = "GET", body: object = None) -> Any:
        headers = {"Authorization": f"Bearer {self.token_file.read_text().strip()}"}
        reply = fetch(self.controller, f"/api/v1{path}", method,
                      None if body is None else json.dumps(body).encode(), headers)
        if reply.status >= 300:
            raise DemoError(f"the controller refused {path}: {json.loads(reply.body)['detail']}")
        return json.loads(reply.body)

    def ctl(self, *words: str) -> None:
        """Runs surrogatectl, and shows it."""
        print(f"\n$ surrogatectl {' '.join(words)}")
        command = [str(self.programs / "surrogatectl"), "--controller", self.controller,
                   "--token-file", str(self.token_file), *words]
        if subprocess.run(command).returncode != 0:
            raise DemoError(f"surrogatectl {words[0]} failed")


def stop(daemon: "subprocess.Popen[bytes]") -> None:
    daemon.terminate()
    try:
        daemon.wait(PATIENCE)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()
