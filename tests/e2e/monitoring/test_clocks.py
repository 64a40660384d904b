"""Clocks that jump, briefly or for good, under running daemons and between their starts."""

import json
import time
from datetime import datetime
from email.utils import parsedate_to_datetime

import pytest

from harness.clock import JumpingClock
from harness.fleet import Fleet, assert_cooperate, pair
from harness.process import wait_until
from harness.status import await_no_problem, await_problem, problems
from harness.surrogate import Surrogate

DAY = 86400
either_way = pytest.mark.parametrize("jump", [400 * DAY, -400 * DAY])


@pytest.fixture
def clock(tmp_path):
    return JumpingClock(tmp_path / "clock")


@pytest.fixture
def jumpy_fleet(processes, origin, clock):
    with Fleet(processes, origin, env=clock.env) as fleet:
        yield fleet


def ask(fleet, surrogate, path, times):
    """Returns once the controller has booked the requests."""
    before = fleet.rows()[surrogate.name]["requests"]
    for _ in range(times):
        assert surrogate.get(path).status == 200
    wait_until(lambda: fleet.rows()[surrogate.name]["requests"] == before + times)


def assert_whole(fleet, origin, requests):
    """Also after restarts, which need new handshakes."""
    controller = fleet.controller
    await_no_problem(controller)
    assert controller.get("/status")["last_hour"]["requests"] == requests
    assert controller.get("/accounts?last=10m")["total"]["requests"] == requests
    wait_until(lambda: controller.get("/top")["objects"][0]["requests"] == requests)
    assert controller.get("/top")["objects"][0]["recent_requests"] > 0.9 * requests
    for surrogate in fleet.surrogates:
        surrogate.daemon.restart()
    fleet.purge_all_through(paths=["/other"])
    assert_cooperate(*fleet.surrogates, origin, "/after")


def shown_time(edge):
    """By the Date of a reply of its own."""
    reply = edge.get("/absent", {"Cache-Control": "only-if-cached"})
    return parsedate_to_datetime(reply.headers["Date"]).timestamp()


def await_followed(edge, offset):
    wait_until(lambda: abs(shown_time(edge) - time.time() - offset) < 60, "the jump to be followed")


def serve_dateless(origin, path, body, lifetime):
    """So that the origin's clock does not enter the age."""
    origin.script(path)(lambda request: request.write(
        f"HTTP/1.1 200 OK\r\nCache-Control: max-age={lifetime}\r\n"
        f"Content-Length: {len(body)}\r\n\r\n{body}".encode()))


@either_way
def test_a_brief_jump_of_the_controllers_clock_loses_nothing(jumpy_fleet, origin, clock, jump):
    fleet, controller = jumpy_fleet, jumpy_fleet.controller
    london, paris = pair(fleet)
    origin.serve("/a", b"a")
    ask(fleet, london, "/a", 5)
    clock.set(jump)
    assert f"{jump:+}"[:4] in await_problem(controller, "The controller's clock has jumped")
    token = controller.make_token("meanwhile", "read")
    for _ in range(3):
        ask(fleet, london, "/a", 1)
    clock.set(0)
    assert_whole(fleet, origin, 8)
    assert controller.request("GET", "/api/v1/sites", token=token).status == 200
    made = datetime.fromisoformat(controller.get("/audit")["records"][1]["time"])
    assert made.timestamp() == pytest.approx(time.time(), abs=600)


@pytest.mark.slow
def test_the_controller_follows_a_lasting_jump_only_with_its_surrogates(processes, origin, clock):
    with Fleet(processes, origin, env=clock.env) as fleet:
        controller, paris = fleet.controller, fleet.add("paris")
        witness = Surrogate(processes, "--origin", origin.url, env=clock.env)
        fleet.settle()
        clock.set(DAY)
        await_followed(witness, DAY)
        origin.serve("/a", b"a")
        for _ in range(3):
            ask(fleet, paris, "/a", 1)
        assert abs(fleet.rows()["paris"]["clock_skew_ms"]) < 60_000
        paris.daemon.env.update(clock.env)
        paris.daemon.restart()
        wait_until(lambda: "off by" in "".join(problems(controller)))
        await_no_problem(controller)
        now = datetime.fromisoformat(controller.get("/status")["time"]).timestamp()
        assert now == pytest.approx(time.time() + DAY, abs=600)


@pytest.mark.slow
@either_way
def test_a_controller_that_starts_at_a_wrong_time_loses_nothing(jumpy_fleet, origin, clock, jump):
    fleet, controller = jumpy_fleet, jumpy_fleet.controller
    london, paris = pair(fleet)
    origin.serve("/a", b"a")
    ask(fleet, london, "/a", 5)
    controller.daemon.stop()
    clock.set(jump)
    controller.daemon.start()
    await_problem(controller, "from the clock of surrogate london")
    ask(fleet, london, "/a", 3)
    clock.set(0)
    assert_whole(fleet, origin, 8)
    for [expires] in controller.query("SELECT expires FROM enrolment"):
        assert expires / 1e6 == pytest.approx(time.time() + 90 * DAY, abs=DAY)


@pytest.mark.slow
@either_way
def test_a_surrogate_that_starts_at_a_wrong_time_is_named_and_recovers(fleet, origin, clock, jump):
    london, paris = pair(fleet, env=clock.env)
    paris.daemon.stop()
    clock.set(jump)
    paris.daemon.start()
    await_problem(fleet.controller, "The clock of surrogate paris is off")
    clock.set(0)
    await_no_problem(fleet.controller)
    assert_cooperate(london, paris, origin, "/a")


@either_way
def test_a_brief_jump_of_a_surrogates_clock_changes_no_age(fleet, origin, clock, jump):
    london, paris = pair(fleet, env=clock.env)
    origin.serve("/before", b"a")
    paris.get("/before")
    clock.set(jump)
    await_problem(fleet.controller, "paris ignores a jump of its clock")
    origin.serve("/during", b"old", {"Cache-Control": "max-age=2"})
    assert paris.get("/before").is_hit and paris.get("/during").body == b"old"
    clock.set(0)
    origin.serve("/during", b"new")
    wait_until(lambda: paris.get("/during").body == b"new", "the object to expire")
    assert paris.get("/before").is_hit
    await_no_problem(fleet.controller)


def test_ages_go_on_when_the_clock_goes_back_for_good(start_edge, origin, clock):
    edge = start_edge(env=clock.env)
    serve_dateless(origin, "/before", "a", 9000)
    began = time.monotonic()
    edge.get("/before")
    clock.set(-DAY)
    await_followed(edge, -DAY)
    serve_dateless(origin, "/after", "b", 9000)
    edge.get("/after")
    for _ in range(2):
        before, after = edge.get("/before"), edge.get("/after")
        assert before.is_hit and after.is_hit
        assert int(after.headers["Age"]) + 9 <= int(before.headers["Age"])
        assert int(before.headers["Age"]) <= time.monotonic() - began + 1
        edge.daemon.restart()


@pytest.mark.parametrize("loss", ["none", "boot", "file"])
def test_what_was_stored_while_the_clock_was_ahead_expires(start_edge, origin, clock, loss):
    clock.set(400 * DAY)
    edge = start_edge(env=clock.env)
    for path, lifetime in ("/short", 2), ("/long", 9000):
        serve_dateless(origin, path, "old", lifetime)
        edge.get(path)
        serve_dateless(origin, path, "new", lifetime)
    edge.await_metric("dynamic_objects", 2)
    edge.daemon.stop()
    file = edge.cache_dir / "clock.json"
    if loss == "boot":
        file.write_text(json.dumps(
            {"format": 1, "content": {**edge.saved("clock.json"), "boot": "an earlier one"}}))
    elif loss == "file":
        file.unlink()
    clock.set(0)
    edge.daemon.start()
    wait_until(lambda: edge.get("/short").body == b"new", "the object to expire")
    assert edge.get("/long").body == (b"old" if loss == "none" else b"new")
    assert edge.get("/long").is_hit
