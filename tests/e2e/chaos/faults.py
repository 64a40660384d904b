"""Each fault of the plan. It is done on entering, and healed on leaving."""

import resource
import signal
from contextlib import contextmanager, nullcontext

from chaos.judge import AFTERMATH
from chaos.plan import WITH_TWO_DISKS
from harness.process import wait_until


@contextmanager
def outage(run, target, aftermath=0.0):
    run.judge.excuse(target)
    yield
    run.judge.stop_excusing(target, aftermath)


@contextmanager
def kill(run, target, dice):
    with outage(run, target):
        run.daemon(target).kill()
        yield
        run.daemon(target).start()


@contextmanager
def stop(run, target, dice):
    with outage(run, target):
        run.daemon(target).stop()
        yield
        run.daemon(target).start()


@contextmanager
def freeze(run, target, dice):
    run.daemon(target).freeze()
    yield
    run.daemon(target).process.send_signal(signal.SIGCONT)


@contextmanager
def fill_disk(run, target, dice):
    """No file may grow past a size, so writes also fail halfway."""
    pid, unlimited = run.daemon(target).process.pid, resource.RLIM_INFINITY
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (dice.choice([0, 100_000, 500_000]), unlimited))
    yield
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))


@contextmanager
def fail_writes(run, target, dice):
    """Of several disks, those that fail are no longer read either."""
    with outage(run, ("disk", target)) if target == WITH_TWO_DISKS else nullcontext():
        run.disks[target].fail("writes")
        yield
        run.disks[target].heal()


@contextmanager
def fail_reads(run, target, dice):
    run.operator.let_push_again(target)
    with outage(run, ("disk", target)):
        run.disks[target].fail("reads")
        yield
        run.disks[target].heal()


@contextmanager
def lose_a_disk(run, target, dice):
    """One of two fails until it is out of use, or hangs until it has stalled, and then recovers."""
    surrogate = run.surrogates[target]
    folder = list(surrogate.disks())[1]
    with outage(run, ("disk", target)):
        affliction = dice.choice(["everything", "writes", "hung"])
        run.disks[target].afflict(folder, affliction)
        yield
        state = "stalled" if affliction == "hung" else "out"
        wait_until(lambda: surrogate.disks()[folder]["state"] in (state, "out"),
                   f"the disk to be {state}")
        run.disks[target].heal()


@contextmanager
def cut_from_controller(run, target, dice):
    run.surrogates[target].link.sever()
    yield
    run.surrogates[target].link.heal()


@contextmanager
def cut_from_peers(run, target, dice):
    run.surrogates[target].relay.sever()
    yield
    run.surrogates[target].relay.heal()


@contextmanager
def break_peer_replies(run, target, dice):
    run.surrogates[target].relay.cut_after = dice.choice([100, 5000, 100_000])
    yield
    run.surrogates[target].relay.cut_after = None


@contextmanager
def hang_up(run, target, dice):
    with outage(run, target, AFTERMATH):
        run.shop.hangs_up = True
        yield
        run.shop.hangs_up = False


@contextmanager
def answer_503(run, target, dice):
    with outage(run, target, AFTERMATH):
        run.shop.is_sick = True
        yield
        run.shop.is_sick = False


@contextmanager
def jump_clock(run, target, dice):
    run.clocks[target].set(dice.choice([-1, 1]) * dice.choice([60, 3600, 400 * 86400]))
    yield
    run.clocks[target].set(0)
