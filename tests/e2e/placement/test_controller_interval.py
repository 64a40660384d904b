"""Placement at the interval: what it leaves alone, and what it must follow."""

import random

import pytest

from harness.fake_fleet import FakeFleet, room_for
from harness.process import wait_until

NAMES = ("london", "paris", "tokyo")
PATHS = [f"/{number}" for number in range(60)]
SHARES = [1 / rank ** 0.8 for rank in range(1, 61)]

# The RTTs between surrogates and to the origin, and the factors by which they jitter.
DISTANT = 20, 60, (0.95, 1.1)
LOOPBACK = 0.1, 0.2, (0.3, 4)


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        yield fakes


def start(fleet, *flags):
    return fleet.start("--placement-interval", "100ms", "--algorithm", "il2p", *flags)


def measure(fakes, network, chance):
    peer, origin, jitter = network
    for fake in fakes:
        fake.update(rtt_ms={"origin:shop": origin * chance.uniform(*jitter), **{
            other.name: peer * chance.uniform(*jitter) for other in fakes if other is not fake}})


def send_traffic(fakes, paths, chance, requests=1000):
    for fake in fakes:
        asked = chance.choices(paths, SHARES, k=requests)
        fake.observe({path: asked.count(path) for path in set(asked)})


def start_placed(fleet, network, chance, *flags):
    """The interval waits for the RTTs, so its first placement sees all of the first traffic."""
    start(fleet, *flags)
    fakes = [fleet.join(name, static_capacity=room_for(10)) for name in NAMES]
    send_traffic(fakes, PATHS, chance)
    measure(fakes, network, chance)
    assert fleet.controller.await_intervals(1)["trigger"] == "interval"
    return fakes


@pytest.mark.parametrize("network, algorithm", [
    (DISTANT, "il2p"), (LOOPBACK, "il2p"), (DISTANT, "optimize")])
def test_steady_traffic_moves_nothing_and_a_shift_is_followed(fleet, network, algorithm):
    chance = random.Random(1)
    fakes = start_placed(fleet, network, chance, "--algorithm", algorithm)
    before = [fake.manifest() for fake in fakes]
    for _ in range(6):
        send_traffic(fakes, PATHS, chance, 200)
        measure(fakes, network, chance)
        fleet.controller.await_intervals(2)
    assert [fake.manifest() for fake in fakes] == before

    held = {path for fake in fakes for path in fake.paths()}
    risen = [path for path in PATHS if path not in held][:2]
    for fake in fakes:
        fake.observe(dict.fromkeys(risen, 1000))
    wait_until(lambda: set(risen) <= set(fleet.layout()), "the shift to be followed")
    fleet.controller.await_intervals(2)
    moved = sum(item["added_replicas"] for item in
                fleet.controller.get("/placements")["placements"] if item["id"] > 1)
    assert 2 <= moved <= 12


def test_equally_popular_objects_do_not_take_turns(fleet):
    chance = random.Random(2)
    controller = start(fleet, "--algorithm", "popularity")
    [paris] = fleet.join_measured("paris", static_capacity=room_for(30))
    paris.observe({path: 3 for path in PATHS})
    first = controller.await_intervals(1)["id"]
    for _ in range(4):
        paris.observe({path: chance.randint(1, 6) for path in PATHS})
        assert controller.await_intervals(2)["id"] == first
    assert fleet.compute()["added_replicas"] > 5


@pytest.mark.parametrize("network", [DISTANT, LOOPBACK])
def test_a_new_surrogate_is_filled(fleet, network):
    chance = random.Random(3)
    fakes = start_placed(fleet, network, chance)
    before = [set(fake.paths()) for fake in fakes]
    sydney = fleet.join("sydney", static_capacity=room_for(10))
    measure([*fakes, sydney], network, chance)
    wait_until(lambda: len(sydney.paths()) == 10, "the new room to be filled")
    assert sum(len(paths - set(fake.paths())) for paths, fake in zip(before, fakes)) <= 10


def test_free_room_is_filled_however_small_the_gain_and_lost_room_is_given_up(fleet):
    controller = start(fleet)
    [paris] = fleet.join_measured("paris", static_capacity=room_for(3))
    paris.observe({"/hot": 1000000})
    controller.await_intervals(1)
    paris.observe({"/once": 1})
    wait_until(lambda: paris.paths() == ["/hot", "/once"], "the free room to be filled")
    paris.update(static_capacity=room_for(1))
    wait_until(lambda: paris.paths() == ["/hot"], "the least valuable to go")


def test_a_gain_that_is_not_worth_the_transfer_waits_until_it_is(fleet):
    controller = start(fleet)
    [paris] = fleet.join_measured("paris", static_capacity=room_for(1, 10 ** 9))
    fleet.list_objects({"/a": 2, "/b": 1}, size=10 ** 9)
    controller.await_intervals(1)
    fleet.list_objects({"/a": 2, "/b": 2.5}, size=10 ** 9)
    controller.await_intervals(2)
    assert paris.paths() == ["/a"]
    fleet.list_objects({"/a": 2, "/b": 5}, size=10 ** 9)
    wait_until(lambda: paris.paths() == ["/b"], "the gain to pay for the transfer")


def test_min_gain_is_the_least_that_replaces_a_replica(fleet):
    controller = start(fleet, "--min-gain", "0.6")
    [paris] = fleet.join_measured("paris", static_capacity=room_for(1))
    fleet.list_objects({"/a": 200, "/b": 100})
    controller.await_intervals(1)
    fleet.list_objects({"/a": 100, "/b": 200})
    controller.await_intervals(2)
    assert paris.paths() == ["/a"]
    fleet.list_objects({"/a": 100, "/b": 300})
    wait_until(lambda: paris.paths() == ["/b"], "the larger gain to count")


def test_observed_demand_decays_only_for_the_interval_and_listed_demand_never(fleet):
    controller = start(fleet, "--demand-half-life", "100ms")
    [paris] = fleet.join_measured("paris", static_capacity=room_for(1))
    paris.observe({"/old": 1000})
    assert controller.await_intervals(1) and paris.paths() == ["/old"]
    fleet.list_objects({"/listed": 50})
    wait_until(lambda: paris.paths() == ["/listed"], "the old requests to fade")
    assert [item["requests"] for item in controller.get("/sites/shop/objects")["objects"]] == [
        50, 1000]
    requested = fleet.compute(dry_run=True)
    assert list(fleet.layout(requested)) == ["/old"]
    assert requested["cost_ms"] == pytest.approx(100.08 * 50 / 1050)


def test_the_interval_smooths_demand_and_a_request_does_not(fleet):
    controller = start(fleet, "--algorithm", "popularity")
    paris, london = (fleet.join(name, static_capacity=room_for(1)) for name in ("paris", "london"))
    paris.observe({"/everyone": 1000})
    london.observe({"/everyone": 4, "/chance": 5})
    measure([paris, london], DISTANT, random.Random(4))
    controller.await_intervals(1)
    assert london.paths() == ["/everyone"]
    assert fleet.layout(fleet.compute(dry_run=True))["/chance"] == ["london"]


def test_after_a_review_only_a_change_opens_the_next(fleet):
    controller = start(fleet, "--demand-half-life", "100ms", "--min-gain", "0.2")
    [paris] = fleet.join_measured("paris", static_capacity=room_for(1))
    fleet.list_objects({"/a": 100000, "/b": 50000})
    controller.await_intervals(1)
    fleet.list_objects({"/a": 100000, "/b": 124950})
    controller.await_intervals(8)
    fleet.list_objects({"/a": 100000, "/b": 125050})  # Just over the least gain.
    controller.await_intervals(3)
    assert paris.paths() == ["/a"]
    fleet.list_objects({"/a": 100000, "/b": 126000})
    wait_until(lambda: paris.paths() == ["/b"], "the change to be followed")


def test_a_requested_placement_opens_a_review(fleet):
    controller = start(fleet, "--demand-half-life", "100ms")
    [paris] = fleet.join_measured("paris", static_capacity=room_for(1))
    fleet.list_objects({"/a": 1000, "/b": 1})
    controller.await_intervals(8)
    seed = next(seed for seed in range(1, 50) if "/b" in fleet.layout(
        fleet.compute(algorithm="random", seed=seed, dry_run=True)))
    requested = controller.post("/placements", {"algorithm": "random", "seed": seed})["id"]
    controller.await_placement(requested, "superseded")
    assert paris.paths() == ["/a"]
