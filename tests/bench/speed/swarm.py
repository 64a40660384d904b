"""Many scripted surrogates in one process, which speak docs/internals/protocol.md over TLS.

Each keeps the connections that surrogated does: for reports, for both long polls, and one for the
costs and the manifest. So that a thousand cost a fraction of a core, their messages are formatted
as text, and large replies are searched and not parsed. They hold no object and have no peer port.
"""

import heapq
import http.client
import itertools
import json
import multiprocessing
import random
import re
import secrets
import select
import socket
import ssl
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from harness.authority import CONTROLLER_NAME
from harness.controller import Controller
from harness.credentials import fingerprint

SITES = ("shop", "news", "video")  # each has traffic on every surrogate in every second
CATALOGUE = 10_000
OBJECT_SIZE = 1000
REPLICAS_EACH = 100
ROOM = REPLICAS_EACH * (OBJECT_SIZE + 768)

# The budgets of "Details and the demand budget".
DETAILS_A_SECOND, DEMAND_A_SECOND = 10, 2000

COUNTERS = ("requests", "static_hits", "dynamic_hits", "peer_misses", "origin_misses",
            "uploaded_bytes", "downloaded_bytes", "client_bytes", "hit_bytes", "origin_bytes",
            "origin_requests", "responses", "response_microseconds", "statuses_2xx")
TOTALS = ",".join(f'"{counter}":TOTAL' for counter in COUNTERS)
ACCOUNTS = ",".join(f'{{"boot_id":"BOOT","site":"{site}",{TOTALS}}}' for site in SITES)

# A script yields a call, as its method, route, query and body, and is sent the reply's body. Or it
# yields the monotonic time until which it sleeps.
Script = Generator[tuple[str, str, str, str] | float, bytes, None]


def field(name: str, reply: bytes) -> str:
    """The first text or number with that name, or "" if there is none."""
    match = re.search(b'"%s":"?([^",}]*)' % name.encode(), reply)
    return match[1].decode() if match else ""


@dataclass(frozen=True)
class Tally:
    reports: int
    behind: int  # surrogates that have yet to get a state, or to send their RTTs
    manifest_bytes: int  # the largest that a surrogate has now


class Scripted:
    def __init__(self, swarm: "Swarm", number: int) -> None:
        self.swarm, self.number, self.name = swarm, number, f"edge{number}"
        self.random = random.Random(number)
        self.place = complex(self.random.uniform(0, 100), self.random.uniform(0, 100))
        self.credential, self.boot_id = secrets.token_hex(32), secrets.token_hex(8)
        self.accounts = ACCOUNTS.replace("BOOT", self.boot_id)
        self.reports = self.rtts_sent = self.rtts_taken = self.manifest_bytes = 0
        self.version = self.terms = self.progress = self.popularity = ""
        self.wanted = {"costs": "", "manifest": ""}
        self.had = dict(self.wanted)
        self.downloads: Line | None = None
        self.status = ""

    def join(self, connection: http.client.HTTPConnection, token: str) -> None:
        request = x509.CertificateSigningRequestBuilder().subject_name(x509.Name([])).sign(
            ec.generate_private_key(ec.SECP256R1()), hashes.SHA256())
        connection.request("POST", f"/fleet/v1/join?name={self.name}", json.dumps({
            "request": request.public_bytes(serialization.Encoding.PEM).decode(),
            "credential": self.credential}).encode(), {"Authorization": f"Bearer {token}"})
        authority = self.swarm.authority
        self.status = json.dumps({
            "boot_id": self.boot_id, "version": "0.1.0", "state": "up",
            "peer_address": self.swarm.peer_address,
            "certificate": fingerprint(json.load(connection.getresponse())["certificate"]),
            "public": {"addresses": [f"127.1.{self.number >> 8}.{self.number & 255}"], "port": 80},
            "capacity": 1 << 30, "static_capacity": ROOM, "static_bytes": 0, "static_objects": 0,
            "bandwidth_bps": 94_000_000, "problems": [], "unreachable": {}, "recent_requests": True,
            "challenges": {"offer": 0, "dns": False},
            "trust": {"authorities": [authority], "issuer": authority, "saved": True}})[1:-1]

    def rtts(self) -> str:
        """Each varies by a hundredth from one report to the next."""
        self.rtts_sent = self.swarm.measured
        noise = self.random.uniform(0.99, 1.01)
        return ",".join([
            *(f'"origin:{site}":{(20 + abs(self.place)) * noise:.3f}' for site in SITES),
            *(f'"{peer.name}":{(1 + abs(self.place - peer.place)) * noise:.3f}'
              for peer in self.swarm.members[:self.rtts_sent] if peer is not self)])

    def demand(self, rows: int) -> str:
        objects: set[int] = set()
        while len(objects) < rows:
            objects.add(int(CATALOGUE ** self.random.random()))  # Zipf's law
        return f',"demand":{{"batch":{self.reports + 1},"objects":[' + ",".join(
            f'{{"site":"shop","path":"/{number}","size":{OBJECT_SIZE},"requests":5}}'
            for number in objects) + "]}"

    def message(self) -> str:
        count = len(self.swarm.members)
        has_new_peers = self.rtts_sent < self.swarm.measured
        every = -(-count // DETAILS_A_SECOND)
        has_details = (self.reports + self.number) % every == 0
        return (f'{{{self.status},"time":{time.time_ns() // 1000},'
                f'"load":{self.random.random():.3f},'
                f'"dynamic_bytes":{self.reports * OBJECT_SIZE},"dynamic_objects":{self.reports},'
                f'"accounts":[{self.accounts.replace("TOTAL", str(self.reports * 1000))}],'
                f'"rtt_ms":{{{self.rtts() if has_details or has_new_peers else ""}}}'
                f'{self.demand(DEMAND_A_SECOND * every // count) if has_details else ""}'
                f'{self.progress}}}')

    def report(self) -> Script:
        due = time.monotonic() + self.random.random()
        while True:
            yield due
            due = time.monotonic() + 1
            reply = yield "POST", "report", "", self.message()
            self.reports += 1
            self.rtts_taken = self.rtts_sent
            if self.reports == 1:
                Line(self, self.poll_state())
                Line(self, self.poll_purges())
            self.want("costs", field("costs_version", reply))

    def poll_state(self) -> Script:
        while True:
            query = f"&site_format=5&version={self.version}&since={self.version}"
            reply = yield "POST", "state", query, "{}"
            self.version = field("version", reply)
            self.terms = field("terms", reply) or self.terms
            self.want("manifest", field("manifest_version", reply))

    def poll_purges(self) -> Script:
        last = {"number": 0, "stamp": ""}
        while True:
            reply = yield "POST", "purges", "", (
                f'{{"number":{last["number"]},"stamp":"{last["stamp"]}","saved":true,"wait":true,'
                f'"terms":{self.terms or 0}}}')
            last = [last, *json.loads(reply)["purges"]][-1]

    def want(self, what: str, version: str) -> None:
        if not version or version == self.wanted[what]:
            return
        self.wanted[what] = version
        if not self.downloads:
            self.downloads = Line(self, self.download())
        elif self.downloads.is_idle:
            self.downloads.advance(b"")

    def download(self) -> Script:
        while True:
            wanted = dict(self.wanted)
            if self.had["costs"] != wanted["costs"]:
                reply = yield "GET", "costs", f"&version={self.popularity}", ""
                self.had["costs"] = wanted["costs"]
                self.popularity = field("popularity_version", reply)
            elif self.had["manifest"] != wanted["manifest"]:
                reply = yield "GET", "manifest", "&since=0", ""  # It gets all, and no patch.
                self.had["manifest"] = wanted["manifest"]
                self.manifest_bytes = len(reply)
                held = reply.count(b'"path":')
                self.progress = (f',"manifest":{{"version":"{field("version", reply)}","pending":0,'
                                 f'"held":{held},"failed":0,"failures":[]}}')
            else:
                yield float("inf")


class Line:
    """One connection, which plays one script."""

    def __init__(self, surrogate: Scripted, script: Script) -> None:
        self.surrogate, self.script, self.swarm = surrogate, script, surrogate.swarm
        plain = socket.create_connection(("127.0.0.1", self.swarm.port))
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket = self.swarm.tls.wrap_socket(plain, server_hostname=CONTROLLER_NAME)
        self.socket.setblocking(False)
        self.swarm.lines[self.socket.fileno()] = self
        self.swarm.epoll.register(self.socket, select.EPOLLIN)
        self.received, self.start, self.end = bytearray(), 0, 0
        self.is_idle = False
        self.act(next(script))

    def advance(self, reply: bytes) -> None:
        self.act(self.script.send(reply))

    def act(self, step: tuple[str, str, str, str] | float) -> None:
        self.is_idle = step == float("inf")
        if isinstance(step, float):
            if not self.is_idle:
                heapq.heappush(self.swarm.timers, (step, next(self.swarm.order), self))
            return
        method, route, query, body = step
        request = memoryview((
            f"{method} /fleet/v1/{route}?name={self.surrogate.name}{query} HTTP/1.1\r\n"
            f"Host: {CONTROLLER_NAME}\r\nAuthorization: Bearer {self.surrogate.credential}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
            f"{body}").encode())
        while request:
            try:
                request = request[self.socket.send(request):]
            except ssl.SSLWantWriteError:
                time.sleep(0.001)
            except (ConnectionError, ssl.SSLEOFError):
                return  # The next read finds it closed.

    def read(self) -> None:
        while not self.end or len(self.received) < self.end:
            try:
                piece = self.socket.recv(1 << 14)
            except ssl.SSLWantReadError:
                return
            except (ConnectionError, ssl.SSLEOFError):
                piece = b""
            if not piece:
                self.reconnect()
                return
            self.received += piece
            if not self.end and (head := self.received.find(b"\r\n\r\n")) >= 0:
                self.start = head + 4
                length = self.received[:head].partition(b"Content-Length: ")[2].split()[0]
                self.end = self.start + int(length)
        assert self.received.startswith(b"HTTP/1.1 200"), self.received[:1000]
        reply = bytes(self.received[self.start:])
        self.received, self.end = bytearray(), 0
        self.advance(reply)

    def reconnect(self) -> None:
        """The controller closes a connection that has been idle for a minute."""
        surrogate = self.surrogate
        assert self is surrogate.downloads, f"a connection of {surrogate.name} was closed"
        del self.swarm.lines[self.socket.fileno()]
        self.socket.close()
        surrogate.downloads = None if self.is_idle else Line(surrogate, surrogate.download())


class Swarm:
    """Lives in the child process."""

    def __init__(self, controller: Controller, peer_address: str) -> None:
        self.port, self.join_token = controller.port, controller.join_token
        self.peer_address = peer_address
        self.authority = fingerprint(controller.ca_file.read_text())
        self.tls = ssl.create_default_context(cafile=controller.ca_file)
        self.tls.set_alpn_protocols(["http/1.1"])
        self.epoll = select.epoll()
        self.members: list[Scripted] = []
        self.measured = 0  # so many of the members have an RTT
        self.lines: dict[int, Line] = {}
        self.timers: list[tuple[float, int, Line]] = []
        self.order = itertools.count()

    def turn(self, longest: float) -> None:
        wait = min(longest, self.timers[0][0] - time.monotonic()) if self.timers else longest
        for descriptor, _ in self.epoll.poll(max(wait, 0)):
            if descriptor in self.lines:
                self.lines[descriptor].read()
        now = time.monotonic()
        while self.timers and self.timers[0][0] <= now:
            heapq.heappop(self.timers)[2].advance(b"")

    def grow(self, count: int) -> None:
        """The new ones begin to report when all have joined."""
        new = [Scripted(self, number) for number in range(len(self.members), count)]
        connection = http.client.HTTPConnection("127.0.0.1", self.port)
        for surrogate in new:
            surrogate.join(connection, self.join_token)
            self.turn(0)
        connection.close()
        self.members += new
        for surrogate in new:
            Line(surrogate, surrogate.report())

    def tally(self) -> Tally:
        return Tally(sum(one.reports for one in self.members),
                     sum(not one.version or one.rtts_taken < self.measured for one in self.members),
                     max(one.manifest_bytes for one in self.members))

    def measure(self) -> None:
        """All send all their RTTs, as they do when they have measured a new peer."""
        self.measured = len(self.members)


def serve(controller: Controller, peer_address: str, pipe: Connection) -> None:
    swarm = Swarm(controller, peer_address)
    next_look = 0.0
    while True:
        swarm.turn(0.05)
        if time.monotonic() >= next_look:
            next_look = time.monotonic() + 0.05
            if pipe.poll():
                method, arguments = pipe.recv()
                pipe.send(method(swarm, *arguments))


class SwarmProcess:
    """The parent's handle. The scripted peer address is a port of its own, which refuses."""

    def __init__(self, controller: Controller) -> None:
        self.refusing = socket.socket()
        self.refusing.bind(("127.0.0.1", 0))
        self.pipe, theirs = multiprocessing.Pipe()
        self.process = multiprocessing.get_context("fork").Process(
            target=serve, args=(controller, f"127.0.0.1:{self.refusing.getsockname()[1]}", theirs))
        self.process.start()
        theirs.close()

    def call(self, method: Callable[..., Any], *arguments: object) -> Any:
        """Of Swarm. It raises an error if a scripted surrogate has failed."""
        self.pipe.send((method, arguments))
        return self.pipe.recv()

    def __enter__(self) -> "SwarmProcess":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.join()
        self.refusing.close()
