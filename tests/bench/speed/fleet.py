"""What a fleet costs: its controller, its content map, and a surrogate's counting of demand."""

import contextlib
import time

from harness.process import wait_until
from harness.relay import Relay

from .contest import WORKLOADS, Entrant
from .holder import controller_for, fill
from .measure import LOAD_CORE, MIB, SERVER_CORE, cpu_seconds, memory
from .scale import MILLION, compare, report, tiny_objects
from .servers import Surrogated

SURROGATES = 200


def reporting(site, options):
    from .swarm import DEMAND_A_SECOND, SITES, Swarm, SwarmProcess  # It needs what run installs.

    with controller_for(site, SERVER_CORE) as controller, SwarmProcess(controller) as swarm:
        for name in SITES[1:]:
            controller.put(f"/sites/{name}", {"hosts": [f"{name}.test"], "origins": [site.url]})
        swarm.call(Swarm.grow, SURROGATES)
        swarm.call(Swarm.measure)
        pid = controller.daemon.process.pid

        def sample(seconds):
            time.sleep(seconds)
            return time.monotonic(), cpu_seconds(pid), swarm.call(Swarm.tally).reports

        before = sample(15)
        seconds, used, reports = (b - a for a, b in zip(before, sample(60)))
        report(f"The controller, with {reports / seconds:.0f} reports a second from {SURROGATES} "
               f"surrogates, and {DEMAND_A_SECOND:,} rows of demand",
               f"{used / seconds:.2f} of a core, {memory(pid) / MIB:.0f} MiB", "0.25")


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
