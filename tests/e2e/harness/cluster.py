"""Controllers that share one PostgreSQL database, and a fleet that knows them all."""

import contextlib
import http.client

from harness.controller import Controller
from harness.fleet import Fleet
from harness.process import run, wait_until
from harness.relay import Relays


def epoch_of(controller):
    """0 unless it is the active one. It must not be frozen."""
    with contextlib.suppress(OSError, http.client.HTTPException):
        reply = controller.request("GET", "/readyz")
        if reply.status == 200:
            return int(reply.headers["Surrogate-Epoch"])
    return 0


def await_active(*controllers):
    return wait_until(lambda: next((one for one in controllers if epoch_of(one)), None),
                      "an active controller")


class Cluster(Fleet):
    """`controller` is the one that was last found active. All use the first one's tokens."""

    def __init__(self, processes, origin, databases, *flags, **options):
        """It has one controller for each URL of the database."""
        super().__init__(processes, origin, *flags, database=databases[0], **options)
        self.founder = self.controller
        self.controllers = [self.founder] + [
            Controller(processes, *flags, database=database, tokens_of=self.founder, **options)
            for database in databases[1:]]

    def link(self, is_relayed):
        links = Relays(one.port for one in self.controllers)
        self.relays.append(links)
        return links, [one.port for one in (links.relays if is_relayed else self.controllers)]

    def standbys(self):
        return [one for one in self.controllers if one is not self.controller]

    def await_successor(self):
        self.controller = await_active(*self.standbys())
        return self.controller

    def ctl(self, *arguments):
        urls = ",".join(f"https://127.0.0.1:{one.port}" for one in self.controllers)
        return run("surrogatectl", "--controller", urls, "--token-file",
                   self.founder.admin_token_file, *arguments)
