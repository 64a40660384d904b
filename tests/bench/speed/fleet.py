"""What a fleet costs: its controller, its content map, and a surrogate's counting of demand."""

import contextlib
import http.client
import json
import random
import secrets
import ssl
import threading
import time

from harness.credentials import fingerprint, make_identity
from harness.process import wait_until
from harness.relay import Relay

from .contest import WORKLOADS, Entrant
from .holder import controller_for, fill
from .measure import LOAD_CORE, MIB, SERVER_CORE, cpu_seconds, memory
from .scale import MILLION, compare, report, tiny_objects
from .servers import Surrogated

SURROGATES = 200
CATALOGUE = 100_000

# As docs/internals/protocol.md has it, with all the demand that it allows.
DETAILS_EVERY = SURROGATES // 10
DEMAND_A_SECOND = 2000


class Scripted:
    """It reports each second and keeps both long polls open, over TLS, as surrogated does."""

    def __init__(self, controller, number, ended):
        self.controller, self.ended = controller, ended
        self.number, self.name = number, f"edge{number}"
        self.identity = make_identity()
        joined = controller.join(self.name, self.identity)
        self.certificate = fingerprint(joined.json["certificate"])
        self.random = random.Random(number)
        self.boot_id = secrets.token_hex(8)
        self.reports = 0
        self.failure = None

    def start(self, tls):
        for calls in self.report, self.poll_state, self.poll_purges:
            threading.Thread(target=self.converse, args=(tls, calls()), daemon=True).start()

    def converse(self, tls, calls):
        connection = http.client.HTTPSConnection("127.0.0.1", self.controller.port, context=tls)
        reply = None
        try:
            while not self.ended.is_set():
                route, query, message = calls.send(reply)
                connection.request("POST", f"/fleet/v1/{route}?name={self.name}{query}",
                                   json.dumps(message).encode(),
                                   {"Authorization": f"Bearer {self.identity.credential}"})
                response = connection.getresponse()
                reply = json.load(response)
                assert response.status == 200, reply
        except (AssertionError, OSError, ValueError, http.client.HTTPException) as failure:
            self.failure = failure

    def details(self):
        objects = set()
        while len(objects) < DEMAND_A_SECOND * DETAILS_EVERY // SURROGATES:
            objects.add(int(CATALOGUE ** self.random.random()))  # Zipf's law
        places = ["origin:shop", *(f"edge{i}" for i in range(SURROGATES))]
        return {
            "rtt_ms": {place: round(10 + i + self.random.random(), 3)
                       for i, place in enumerate(places) if place != self.name},
            "demand": {"batch": self.reports + 1, "objects": [
                {"site": "shop", "path": f"/objects/{number}", "size": 10_000, "requests": 5}
                for number in objects]}}

    def message(self):
        return {
            "boot_id": self.boot_id, "version": "0.1.0", "state": "up", "load": 0.2,
            "peer_address": "127.0.0.1:9", "certificate": self.certificate,
            "time": time.time_ns() // 1000, "capacity": 1 << 30, "static_capacity": 1 << 29,
            "dynamic_bytes": self.reports * 1000, "dynamic_objects": self.reports,
            "accounts": [{"boot_id": self.boot_id, "site": "shop", **dict.fromkeys(
                ("requests", "static_hits", "dynamic_hits", "peer_misses", "origin_misses",
                 "uploaded_bytes", "downloaded_bytes", "client_bytes", "hit_bytes", "origin_bytes",
                 "origin_requests", "responses", "response_microseconds"), self.reports * 1000)}],
            **({} if (self.reports + self.number) % DETAILS_EVERY else self.details())}

    def report(self):
        due = time.monotonic() + self.random.random()
        while True:
            time.sleep(max(0, due - time.monotonic()))
            yield "report", "", self.message()
            self.reports += 1
            due += 1

    def await_roster(self):
        while not self.reports:
            time.sleep(0.5)

    def poll_state(self):
        self.await_roster()
        state = {"version": ""}
        while True:
            state = yield "state", f"&version={state['version']}", {}

    def poll_purges(self):
        self.await_roster()
        last = {"number": 0, "stamp": ""}
        while True:
            reply = yield "purges", "", {"number": last["number"], "stamp": last["stamp"],
                                         "saved": True, "wait": True, "terms": 0}
            last = [last, *reply["purges"]][-1]


def reporting(site, options):
    ended = threading.Event()
    with controller_for(site, SERVER_CORE) as controller:
        tls = ssl.create_default_context(cafile=controller.ca_file)
        tls.check_hostname = False
        fleet = [Scripted(controller, number, ended) for number in range(SURROGATES)]
        for surrogate in fleet:
            surrogate.start(tls)
        pid = controller.daemon.process.pid

        def sample(seconds):
            time.sleep(seconds)
            assert not (failures := [one.failure for one in fleet if one.failure]), failures[0]
            return time.monotonic(), cpu_seconds(pid), sum(one.reports for one in fleet)

        before = sample(15)
        seconds, used, reports = (b - a for a, b in zip(before, sample(60)))
        report(f"The controller, with {reports / seconds:.0f} reports a second from {SURROGATES} "
               f"surrogates, and {DEMAND_A_SECOND:,} rows of demand",
               f"{used / seconds:.2f} of a core, {memory(pid) / MIB:.0f} MiB", "0.25")
        ended.set()


def content_map(site, options):
    with controller_for(site, LOAD_CORE) as controller, \
            Surrogated(site, controller=controller) as follower:
        holder = Surrogated(site, "--memory", "16M", controller=controller)
        relay = Relay(holder.peer_port)
        holder.flags += ["--peer-advertise", f"127.0.0.1:{relay.port}"]

        def await_copies(count):
            wait_until(lambda: follower.metric("peer_copies") == count and follower.metric("peers"),
                       "the follower to catch up")

        with holder, contextlib.closing(relay):
            await_copies(0)
            time.sleep(2)
            empty, carried = memory(follower.pid), relay.carried
            time.sleep(20)
            report("Traffic with an idle peer that is followed",
                   f"{(relay.carried - carried) / 20:.0f} bytes a second")
            carried = relay.carried
            fill(holder, tiny_objects(MILLION))
            await_copies(MILLION)
            report("Following a peer while it gains a million objects",
                   f"{(relay.carried - carried) / 1e6:.1f} MB of traffic, "
                   f"{(memory(follower.pid) - empty) / 1e6:.1f} MB of memory")
            follower.stop()
            carried = relay.carried
            follower.start()
            await_copies(MILLION)
            report("A snapshot of them",
                   f"{(relay.carried - carried) / 1e6:.1f} MB of traffic, "
                   f"{(memory(follower.pid) - empty) / 1e6:.1f} MB of memory")


def member(site, options):
    workload = WORKLOADS["many"]
    site.make_files(workload.objects.size, workload.objects.file_count)
    with controller_for(site, LOAD_CORE) as controller, \
            Surrogated(site, controller=controller) as inside, Surrogated(site) as alone:
        compare("Hits over 5,000 objects in a fleet, which counts and reports demand, or alone",
                Entrant(inside, workload), Entrant(alone, workload), options, "")


CHECKS = {"controller": reporting, "map": content_map, "member": member}
