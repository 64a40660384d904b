"""Our controller and surrogates. All that a system does not set stays at its default."""

import json
import signal
import time
from typing import Any

from .inputs import duration
from .network import Network
from .servers import PORT, Servers
from .systems import System
from .tools import BIN, ExperimentError, flags, wait_for

STATE = Servers.folder / "state"

# How far a measured RTT may be from the matrix: so many ms, and this share of it.
SLACK_MS, SLACK_SHARE = 2, 0.03

REPORT_SECONDS = 1

# All hosts share a few cores. Giving up on a late peer would only add handshakes to their load.
PEER_TIMEOUT = "10s"


class Fleet:
    def __init__(self, network: Network, servers: Servers, system: System, capacity: int) -> None:
        self.network = network
        self.servers = servers
        self.settings = servers.folder / "controller.conf"
        self.settings.write_text("placement_interval = off\n")
        servers.start(network.controller, BIN / "surrogate-controller", *flags(
            config=self.settings, listen="0.0.0.0:7480", state_dir=STATE,
            algorithm=system.algorithm))
        servers.await_all()
        self.ask("sites", "put", "site", "--host=*",
                 f"--origin=http://{network.origin.address}:{PORT}")
        for name, host in network.surrogates.items():
            servers.start(host, BIN / "surrogated", *flags(
                name=name, controller=f"https://{network.controller.address}:7480",
                token_file=STATE / "join.token", listen=f"{host.address}:{PORT}",
                peer_listen=f"{host.address}:7481", capacity=capacity,
                cache_dir=servers.folder / host.node.name / "cache",
                static_share=system.static_share, policy=system.policy,
                origin_bias=system.origin_bias, workers=1,
                drain_timeout="1s", peer_timeout=PEER_TIMEOUT))
        servers.await_all()

    def ask(self, *words: str) -> Any:
        self.servers.check()
        return json.loads(self.network.controller.run(
            BIN / "surrogatectl", "--token-file", STATE / "admin.token", "--json", *words))

    def check_rtts(self) -> float:
        """Waits until all that the surrogates measure matches the matrix. Returns the worst gap."""
        places = self.network.places
        wanted = {(asker, "origin:site" if other == places.origin else other): rtt
                  for asker in places.surrogates
                  for other, rtt in places.rtt_ms[asker].items() if other != asker}
        gaps: dict[tuple[str, str], float] = {}

        def misfits() -> list[str]:
            return [f"{a} to {b} is off by {gaps[a, b]:.1f} ms" for (a, b), rtt in wanted.items()
                    if gaps[a, b] > SLACK_MS + SLACK_SHARE * rtt]

        def all_match() -> bool:
            measured = self.ask("rtt")["rtt_ms"]
            for (a, b), rtt in wanted.items():
                gaps[a, b] = abs(measured.get(a, {}).get(b, float("inf")) - rtt)
            return not misfits()

        wait_for(lambda: f"the RTTs to match the matrix: {'; '.join(misfits()[:5])}", all_match)
        return max(gaps.values())

    def place_every(self, seconds: float) -> None:
        """The controller has run for longer than that, so it places at once."""
        self.settings.write_text(f"placement_interval = {duration(seconds)}\n")
        self.servers.daemons[self.network.controller.node.name].send_signal(signal.SIGHUP)

    def await_placement(self) -> None:
        def is_pushed() -> bool:
            states = [one["state"] for one in self.ask("placements")["placements"]]
            if "failed" in states:
                raise ExperimentError(f"the placement failed:\n{self.servers.log('ctl')[-2000:]}")
            return "active" in states

        wait_for("the placement to be pushed", is_pushed)

    def traffic(self) -> dict[str, tuple[int, int]]:
        """What each has uploaded and downloaded, once that and its demand are reported."""
        time.sleep(REPORT_SECONDS * (1.5 + len(self.network.surrogates) // 10))
        return {one["name"]: (one["uploaded_bytes"], one["downloaded_bytes"])
                for one in self.ask("surrogates")["surrogates"]}
