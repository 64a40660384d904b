"""What a fleet costs a surrogate: its content map, and its counting of demand."""

import contextlib
import time

from harness.process import wait_until
from harness.relay import Relay

from .contest import WORKLOADS, Entrant
from .holder import controller_for, fill
from .measure import LOAD_CORE, memory
from .scale import MILLION, compare, report, tiny_objects
from .servers import Surrogated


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


CHECKS = {"map": content_map, "member": member}
