"""Stands between a surrogate and its controller, to see and to alter the fleet's calls."""

import contextlib
import http.client
import json
from dataclasses import dataclass

from harness.origin import Origin
from harness.process import free_port, wait_until
from harness.surrogate import Surrogate


@dataclass
class Call:
    name: str
    request: dict
    reply: dict


class Proxy(dict):
    """An origin's scripts, which pass the fleet's calls to the controller but for `failing`."""

    def __init__(self, port, is_older):
        self.port = port
        self.failing = None
        self.is_older = is_older  # it hides `since`, which an older controller ignores
        self.alterations = {}  # by the call's name, a function from its reply to another
        self.calls = []

    def get(self, target, default):
        return self.relay

    def relay(self, request):
        name = request.path.partition("?")[0].removeprefix("/fleet/v1/")
        if name == self.failing:
            return request.reply(b"{}", status=500)
        link = http.client.HTTPConnection("127.0.0.1", self.port)
        with contextlib.closing(link), contextlib.suppress(OSError, http.client.HTTPException):
            target = request.path.partition("&since=")[0] if self.is_older else request.path
            link.request(request.command, target, request.body, dict(request.headers))
            reply = link.getresponse()
            body = reply.read()
            if reply.status == 200 and body.startswith(b"{"):
                if alter := self.alterations.get(name):
                    body = json.dumps(alter(json.loads(body))).encode()
                self.calls.append(Call(name, json.loads(request.body or "{}"), json.loads(body)))
            return request.reply(body, status=reply.status)
        request.reply(b"{}", status=502)

    def of(self, name):
        return [call for call in self.calls.copy() if call.name == name]

    def next_reports(self, count):
        """Those that begin from now on."""
        start = len(self.of("report")) + 1
        wait_until(lambda: len(self.of("report")) >= start + count, "more reports")
        return [call.request for call in self.of("report")[start:start + count]]


@contextlib.contextmanager
def proxied(fleet, is_older=False, **options):
    """A proxy whose `surrogate`, named paris, has the state."""
    server = Origin()
    server.scripts = proxy = Proxy(fleet.controller.port, is_older)
    with server:
        proxy.surrogate = paris = Surrogate(
            fleet.processes, "--controller", server.url, "--peer-listen",
            f"127.0.0.1:{free_port()}", "--token-file", fleet.controller.join_token_file,
            name="paris", **options)
        wait_until(lambda: paris.saved("fleet.json").get("sites"), "the state")
        yield proxy
        paris.daemon.stop()
