"""Daemons that stop while the demo runs: it says so, and starts them again when it is asked to."""

import os
import signal

from .fleet import Fleet
from .web import DemoError


class Outages:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.announced: set[str] = set()
        self.is_restart_wanted = False
        signal.signal(signal.SIGUSR1, self.want_restart)

    def want_restart(self, *_: object) -> None:
        self.is_restart_wanted = True

    def announce(self, name: str) -> None:
        status = self.fleet.daemons[name].returncode
        how = f"was killed by signal {-status}" if status < 0 else f"has exited with {status}"
        effect = ("The surrogates go on serving, but the dashboard and surrogatectl are down"
                  if name == "controller" else "The others go on")
        print(f"\n{name} {how}; its log is {self.fleet.scratch / name}.log. {effect}. "
              f"This brings it back, with all that it has stored:\nkill -USR1 {os.getpid()}")
        self.announced.add(name)

    def restart(self, name: str) -> None:
        self.announced.discard(name)
        try:
            self.fleet.launch(name)
            print(f"\n{name} is back.")
        except DemoError as error:
            print(f"\n{error}")

    def attend(self) -> None:
        if self.is_restart_wanted:
            self.is_restart_wanted = False
            for name in self.fleet.stopped():
                self.restart(name)
        for name in self.fleet.stopped():
            if name not in self.announced:
                self.announce(name)
