"""A run with two controllers on a replicated PostgreSQL, and the faults that it adds."""

import contextlib
import http.client
import json
import signal
import threading
import time

from chaos import faults
from chaos.plan import CONTROLLER, FAILOVER_FAULTS
from chaos.run import Run
from harness.cluster import Cluster, await_active, epoch_of
from harness.process import PATIENCE
from harness.replicated import Replicated

# The controllers may change their roles once more after a fault, for a commit that was in doubt.
SETTLING = 10  # seconds


class FailoverRun(Run):
    """A fault of "the controller" strikes the one that is active, or the database."""

    FAULTS = FAILOVER_FAULTS

    def start_fleet(self, processes, origin, *flags):
        self.database = Replicated()
        self.victim = None
        return Cluster(processes, origin, [self.database.new_client() for _ in range(2)], *flags,
                       env=self.env_of(CONTROLLER))

    def daemon(self, target):
        return self.victim.daemon if target == CONTROLLER else super().daemon(target)

    def find_controller(self):
        fault = self.fault_of(CONTROLLER)
        if fault in ("freeze", "freeze_database"):
            return None
        is_lost = fault not in (None, "jump_clock", "crash_database", "fail_over_database")
        return next((one for one in self.fleet.controllers
                     if not (is_lost and one is self.victim) and epoch_of(one)), None)

    def may_refuse(self):
        return time.monotonic() <= self.judge.outage_ends["controllers"]

    may_drop_calls = may_refuse

    def find_fault(self, name):
        fault = globals().get(name) or super().find_fault(name)

        @contextlib.contextmanager
        def amid_purges(run, target, dice):
            self.victim = self.await_controller()
            with faults.outage(run, "controllers", SETTLING), purging(run, dice):
                with fault(run, target, dice):
                    yield

        return lambda run, target, dice: (amid_purges if target == CONTROLLER else fault)(
            run, target, dice)

    def await_controller(self):
        self.fleet.controller = await_active(*self.fleet.controllers)
        return self.fleet.controller

    def conclude(self):
        time.sleep(0 if self.judge.verdicts or not self.may_refuse() else 2)
        self.await_controller()
        return super().conclude()

    def __exit__(self, *_):
        for controller in self.fleet.controllers:
            if controller.daemon.process:
                controller.daemon.stop()
        super().__exit__()
        self.database.__exit__()


@contextlib.contextmanager
def purging(run, dice):
    """So that the fault meets a write under way."""
    victim, name = run.victim, dice.getrandbits(32)

    def purge_on():
        with contextlib.suppress(OSError, http.client.HTTPException):
            for count in range(20):
                what = {"site": "shop", "paths": [f"/nothing/{name}/{count}"]}
                reply = victim.request("POST", "/api/v1/purges", what, victim.admin_token)
                if reply.status != 202:
                    return
                run.operator.purges.append((reply.json["id"], what))

    thread = threading.Thread(target=purge_on)
    thread.start()
    time.sleep(dice.uniform(0, 0.1))
    yield
    thread.join()


def await_successor(run):
    run.fleet.await_successor()
    run.judge.tally["takeovers"] += 1


@contextlib.contextmanager
def kill_until_replaced(run, target, dice):
    with faults.kill(run, target, dice):
        await_successor(run)
        yield


@contextlib.contextmanager
def freeze_until_replaced(run, target, dice, meanwhile=lambda: None):
    """It finds a purge waiting when it wakes."""
    sleeper = run.victim
    sleeper.daemon.freeze()
    meanwhile()
    await_successor(run)
    yield
    call = http.client.HTTPConnection("127.0.0.1", sleeper.port, PATIENCE)
    with contextlib.closing(call):
        call.request("POST", "/api/v1/purges", json.dumps({"site": "shop", "prefix": "/nothing"}),
                     {"Authorization": f"Bearer {sleeper.admin_token}"})
        sleeper.daemon.send(signal.SIGCONT)
        with contextlib.suppress(ConnectionError):
            if call.getresponse().status < 500:
                run.judge.condemn("fence breached", "a controller took a purge after its successor")


def freeze_through_database_failover(run, target, dice):
    return freeze_until_replaced(run, target, dice, lambda: fail_over(run))


@contextlib.contextmanager
def cut_from_database(run, target, dice):
    paths = run.database.paths[run.fleet.controllers.index(run.victim)]
    paths.sever()
    await_successor(run)
    yield
    paths.heal()


@contextlib.contextmanager
def crash_database(run, target, dice):
    run.database.primary.kill()
    yield
    run.database.primary.start()
    run.database.await_standby()


@contextlib.contextmanager
def freeze_database(run, target, dice):
    run.database.primary.freeze()
    time.sleep(dice.choice([0, 0, 3, 6]))
    yield
    run.database.primary.thaw()


def fail_over(run):
    run.database.fail_over()
    run.judge.tally["failovers of the database"] += 1


@contextlib.contextmanager
def fail_over_database(run, target, dice):
    fail_over(run)
    yield
