"""A short fault run, and proof that its checks can fail. tests/faults makes long ones."""

import contextlib
import itertools
import threading
import time

import pytest

from chaos import run as run_module
from chaos.plan import FAULTS, Step, make_plan
from chaos.run import Run
from chaos.shop import PRIVATE, SICK
from chaos.soak import SLACK, Trend
from harness.client import BrokenTransfer, Client
from harness.origin import FRESH
from harness.process import PATIENCE, has_http3, wait_until


@pytest.fixture
def run(processes, origin):
    with Run(processes, origin, seed=1) as started:
        yield started


def kinds(verdicts):
    return {kind for kind, _ in verdicts}


def test_a_plan_depends_on_its_seed_alone():
    assert make_plan(7, 100) == make_plan(7, 100) != make_plan(8, 100)


@pytest.mark.slow
def test_no_promise_is_broken_in_a_short_run(run):
    plan = make_plan(12, 40)
    assert {step.action for step in plan} >= set(FAULTS)
    run.follow(plan)
    assert run.conclude() == []
    assert all(run.judge.tally[what] for what in (
        "hits", "from peers", "private replies", "purges completed", "pushes checked",
        "streams heard", "tries of a sick URL"))
    assert bool(run.judge.tally["replies over HTTP/3"]) == has_http3()


def chore(run, name):
    run.take(Step(name, "a", seed=1, pause=0))


def await_news(run):
    def is_done():
        run.operator.look_for_news()
        return not run.operator.pending_pins and not run.operator.pending_purges

    wait_until(is_done)


def alter_a_byte(run):
    send = run.shop.send
    run.shop.send = lambda request, status, headers, data: send(
        request, status, headers,
        bytes([data[0] ^ 1]) + data[1:] if request.path == "/file/3" else data)


def serve_what_was_purged(run):
    run.shop.version_to_send = lambda item: 1
    chore(run, "purge_paths")
    await_news(run)


def mark_a_private_reply_public(run):
    path = next(iter(PRIVATE))
    run.shop.origin.scripts[path] = lambda request: run.shop.answer_privately(request, FRESH)
    for user in "12":
        run.visitors.visit(run.surrogates["a"], path, {"Cookie": f"user={user}"})


def remove_a_pushed_object(run):
    chore(run, "pin")
    await_news(run)
    run.daemon("a").stop()
    (run.surrogates["a"].cache_dir / "index.db").unlink()
    run.daemon("a").start()


def turn_the_controller_back(chore_to_lose):
    def plant(run):
        controller = run.fleet.controller
        copy = controller.state_dir.with_name("copy")
        controller.daemon.stop()
        controller.copy_state(copy)
        controller.daemon.start()
        for name in run.surrogates:
            run.daemon(name).stop()
        chore(run, chore_to_lose)
        controller.daemon.stop()
        controller.put_back_state(copy)
        controller.daemon.start()
        for name in run.surrogates:
            run.daemon(name).start()

    return plant


def raise_a_capacity(run):
    run.daemon("a").arguments += ["--capacity", 4 * run_module.CAPACITY]
    run.daemon("a").restart()


def hang_up_unannounced(run):
    run.shop.hangs_up = True


def leave_a_link_cut(run):
    run.surrogates["a"].link.sever()
    chore(run, "purge_paths")
    run.patience = 1


def commit(run, fault):
    run.take(Step(fault, "a", seed=1, pause=0))
    run.take(Step("heal", "a", seed=1, pause=0))


def let_a_sick_url_bypass_the_cache(run):
    run.fleet.configure(paths=[{"prefix": SICK, "bypass": True}])
    commit(run, "crowd_a_sick_url")


def ask_the_origin_unbidden(run):
    def ask_on():
        with contextlib.suppress(OSError, BrokenTransfer), Client(run.shop.origin.port) as client:
            for _ in range(100 * PATIENCE):
                client.request("/unbidden")
                time.sleep(0.01)

    threading.Thread(target=ask_on, daemon=True).start()


def give_all_listeners_one_stream(run):
    run.shop.stream_numbers = itertools.repeat(0)
    commit(run, "listen_to_a_stream")


def raise_a_budget(run):
    run.daemon("a").arguments += ["--client-memory", "1G"]
    run.daemon("a").restart()
    run.take(Step("stall_clients", "a", seed=1, pause=0))
    wait_until(lambda: run.surrogates["a"].metric("client_memory_bytes") > 21 << 20)
    run.take(Step("heal", "a", seed=1, pause=0))


@pytest.mark.slow
@pytest.mark.parametrize("plant, verdict", [
    (alter_a_byte, "wrong bytes"),
    (serve_what_was_purged, "old content"),
    (mark_a_private_reply_public, "private reply shared"),
    (remove_a_pushed_object, "push lost"),
    (turn_the_controller_back("purge_paths"), "purge lost"),
    (turn_the_controller_back("add_site"), "site lost"),
    (raise_a_capacity, "over capacity"),
    (hang_up_unannounced, "client error"),
    (leave_a_link_cut, "no convergence"),
    (let_a_sick_url_bypass_the_cache, "origin overloaded"),
    (ask_the_origin_unbidden, "origin overloaded"),
    (give_all_listeners_one_stream, "stream replayed"),
    (raise_a_budget, "over budget"),
])
def test_a_planted_fault_is_caught(run, plant, verdict):
    plant(run)
    assert kinds(run.conclude()) == {verdict}


@pytest.mark.parametrize("figure", SLACK)
def test_a_soak_tells_growth_from_noise_and_warming_up(figure):
    level = 20 * SLACK[figure]
    steady = [min(n, 20) * level / 20 + n % 2 * SLACK[figure] for n in range(120)]
    leaking = [level + n * level / 300 for n in range(120)]
    assert Trend.of(figure, steady).is_flat
    assert not Trend.of(figure, leaking).is_flat
