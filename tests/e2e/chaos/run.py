"""Starts the fleet, follows a plan under traffic, and then waits for the fleet to converge."""

import contextlib
import random
import time

from chaos import abuses, faults
from chaos.judge import Judge
from chaos.operator import Operator
from chaos.plan import CONTROLLER, FAULTS, SURROGATES, WITH_TWO_DISKS
from chaos.shop import Shop
from chaos.visitors import Visitors
from harness.bad_disk import BadDisk
from harness.certificates import make_certificate
from harness.clock import JumpingClock
from harness.fleet import Fleet
from harness.process import PATIENCE, free_port, has_http3

CAPACITY = 16 << 20  # about half of the shop
CLIENT_MEMORY = 16 << 20
SILENCE, MOST_IN_SILENCE = 2, 20  # seconds without a client; what the origin may be asked then


class Run:
    FAULTS = FAULTS

    def __init__(self, processes, origin, seed, *controller_flags):
        self.seed = seed
        self.patience = 4 * PATIENCE  # a failed push is tried again ever more slowly
        self.shop = Shop(origin)
        self.judge = Judge(self.shop)
        self.broken = {}  # the fault and its healing, by target
        self.disks = {name: BadDisk(processes.folder, name) for name in [*SURROGATES, CONTROLLER]}
        self.clocks = {name: JumpingClock(processes.folder / f"clock-{name}")
                       for name in self.disks}
        self.fleet = self.start_fleet(processes, origin, *controller_flags)
        certificate = make_certificate(processes.folder / "shop")
        self.surrogates = {name: self.add(name, certificate) for name in SURROGATES}
        self.fleet.settle()
        self.operator = Operator(self)
        self.visitors = Visitors(seed, self.fleet.surrogates, self.judge)

    def start_fleet(self, processes, origin, *flags):
        return Fleet(processes, origin, *flags, env=self.env_of(CONTROLLER))

    def env_of(self, name):
        disk, clock = self.disks[name].env, self.clocks[name].env
        return {**disk, **clock, "LD_PRELOAD": f"{clock['LD_PRELOAD']} {disk['LD_PRELOAD']}"}

    def add(self, name, certificate):
        port = free_port()
        second_disk = self.fleet.processes.folder / f"second-disk-{name}"
        surrogate = self.fleet.add(
            name, "--capacity", CAPACITY, "--memory", "1M", "--peer-timeout", "300ms",
            "--listen-tls", f"127.0.0.1:{port}", *certificate.flags,
            *(["--listen-quic", f"127.0.0.1:{port}"] if has_http3() else []),
            *(["--cache-dir", second_disk, "--capacity", CAPACITY // 2]
              if name == WITH_TWO_DISKS else []),
            "--recent-requests", "64K", "--client-memory", CLIENT_MEMORY, env=self.env_of(name))
        surrogate.tls_port = port
        return surrogate

    def daemon(self, target):
        return (self.fleet.controller if target == CONTROLLER else self.surrogates[target]).daemon

    def fault_of(self, target):
        return self.broken.get(target, [None])[0]

    def is_running(self, target):
        return self.fault_of(target) not in ("kill", "stop", "freeze")

    def find_controller(self):
        """None, while none can be asked."""
        return self.fleet.controller if self.is_running(CONTROLLER) else None

    def may_refuse(self):
        return self.fault_of(CONTROLLER) in ("fill_disk", "fail_reads", "fail_writes")

    def may_drop_calls(self):
        return False

    def find_fault(self, name):
        return getattr(faults, name, None) or getattr(abuses, name)

    def take(self, step):
        dice = random.Random(step.seed)
        if step.action == "heal":
            self.broken.pop(step.target)[1].close()
        elif step.action in self.FAULTS:
            healing = contextlib.ExitStack()
            self.broken[step.target] = step.action, healing
            healing.enter_context(self.find_fault(step.action)(self, step.target, dice))
            self.judge.tally["faults"] += 1
        else:
            getattr(self.operator, step.action)(step.target, dice)

    def check_capacities(self):
        for name, surrogate in self.surrogates.items():
            if self.is_running(name):
                used = surrogate.metric("static_bytes", "dynamic_bytes")
                if used > CAPACITY:
                    self.judge.condemn("over capacity", f"{name} holds {used}")

    def check_client_memory(self, name):
        """It may pass the budget until the worker's next turn."""
        held = self.surrogates[name].metric("client_memory_bytes")
        if held > 1.25 * CLIENT_MEMORY:
            self.judge.condemn("over budget", f"the clients of {name} hold {held}")

    def check_silence(self):
        """What is listed is kept fresh, and the brief objects expire every second."""
        self.shop.origin.seen.clear()
        time.sleep(SILENCE)
        asked = [seen.path for seen in self.shop.origin.seen if not seen.path.startswith("/brief/")]
        if len(asked) > MOST_IN_SILENCE:
            self.judge.condemn("origin overloaded", f"without clients it was asked for {asked}")

    def follow(self, plan, tell=lambda step: None):
        """It ends early at the first verdict."""
        with self.visitors, contextlib.ExitStack() as last_words:
            last_words.callback(lambda: [healing.close() for _, healing in self.broken.values()])
            for step in plan:
                tell(step)
                self.take(step)
                time.sleep(step.pause)
                self.operator.look_for_news()
                self.check_capacities()
                if self.judge.verdicts:
                    break
        self.broken.clear()

    def loose_ends(self):
        self.operator.look_for_news()
        controller = self.fleet.controller
        yield from (f"purge {number}" for number in self.operator.pending_purges)
        yield from (f"the pin of {path}" for path in self.operator.pending_pins)
        placements = controller.get("/placements")["placements"]
        yield from (f"placement {one['id']}" for one in placements
                    if one["state"] in ("computing", "pushing"))
        yield from (f"stream {number}" for number in list(self.shop.open_streams))
        sites = {site["name"] for site in controller.get("/sites")["sites"]}
        for name, row in self.fleet.rows().items():
            surrogate = self.surrogates[name]
            checks = {
                "state": row["state"] == "up",
                "peers": surrogate.metric("peers") == len(SURROGATES) - 1,
                "sites": sites == {site["name"] for site in surrogate.saved("fleet.json")["sites"]},
                "client memory": surrogate.metric("client_memory_bytes") < CLIENT_MEMORY / 16,
                "disks": all(disk["state"] == "up" for disk in surrogate.disks().values()),
                "folder": surrogate.disk_use() <= CAPACITY + (200 << 10),
            }
            yield from (f"the {what} of {name}" for what, is_well in checks.items() if not is_well)

    def conclude(self):
        """Returns the verdicts."""
        self.operator.check_records()
        deadline = time.monotonic() + self.patience
        while not self.judge.verdicts and (loose := list(self.loose_ends())):
            if time.monotonic() > deadline:
                self.judge.condemn("no convergence", ", ".join(loose))
            time.sleep(0.1)
        for surrogate in self.surrogates.values():
            for path in self.shop.items:
                self.visitors.visit(surrogate, path, {})
        self.check_capacities()
        if not self.judge.verdicts:
            self.check_silence()
        return self.judge.verdicts

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.fleet.__exit__()
