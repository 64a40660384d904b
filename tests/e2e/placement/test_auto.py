"""The default algorithm: what it compares, what it pushes, and what it leaves to the caches."""

import random
import signal
import time

import pytest

from harness.fake_fleet import SITE, FakeFleet, room_for
from harness.process import wait_until

NAMES = "london", "paris", "tokyo"


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        yield fakes


def small_fleet(fleet, *flags):
    """Each has room for ten objects, of which five may be static."""
    fleet.start(*flags)
    return fleet.join_measured(*NAMES, static_capacity=room_for(5), capacity=room_for(10))


def zipf(count, prefix="/"):
    return {f"{prefix}{rank}": 1000 // rank for rank in range(1, count + 1)}


def test_it_applies_the_cheapest_of_three_candidates(fleet):
    small_fleet(fleet)
    fleet.list_objects(zipf(30))
    placement = fleet.place()
    candidates = placement["candidates"]
    assert (placement["algorithm"], placement["origin_weight"]) == ("auto", 0.5)
    assert [one["algorithm"] for one in candidates] == ["il2p", "lat-cdn", "optimize"]
    [chosen] = [one for one in candidates if one["chosen"]]
    assert chosen["total_cost_ms"] == min(one["total_cost_ms"] for one in candidates)
    assert chosen["total_cost_ms"] == placement["total_cost_ms"] < placement["no_push_cost_ms"]
    assert chosen["replicas"] == placement["replicas"] == 15
    assert fleet.compute()["added_replicas"] == 0


def test_the_total_cost_counts_the_origin_weight_and_the_caches(fleet):
    """The origin is 100 ms away, and 1,000 bytes take 0.08 ms."""
    fleet.start("--origin-weight", "2")
    [paris] = fleet.join_measured("paris", static_capacity=0, capacity=room_for(1))
    paris.observe({"/hot": 90, "/cold": 10})
    placement = fleet.place()
    assert placement["cost_ms"] == pytest.approx(100.08)
    assert placement["total_cost_ms"] == pytest.approx(0.1 * (100.08 + 2 * 100))


def test_it_pushes_nothing_where_full_caches_have_seen_everything(fleet):
    fakes = small_fleet(fleet)
    for fake in fakes:
        fake.observe(zipf(60))
    placement = fleet.place()
    assert (placement["replicas"], placement["state"]) == (0, "active")
    assert [one["chosen"] for one in placement["candidates"]] == [False] * 3
    named = fleet.compute(algorithm="il2p", dry_run=True)
    assert named["total_cost_ms"] >= placement["total_cost_ms"] and "candidates" not in named


def test_it_tells_a_local_taste_from_what_a_surrogate_has_not_seen_yet(fleet):
    london, paris, tokyo = fakes = small_fleet(fleet)
    for fake in fakes:
        fake.update(rtt_ms={name: 90 for name in NAMES if name != fake.name})
        fake.observe({f"/{number}": 1 for number in range(60)})
    for fake in london, paris:
        fake.observe({"/spreading": 8})
        fake.observe({f"/{fake.name}": 300})
    tokyo.observe({"/tokyo": 300})
    fleet.place()
    assert [fake.paths() for fake in fakes] == [[], [], ["/spreading"]]


def test_a_site_that_stores_only_pushes_has_no_cache_to_count_on(fleet):
    fakes = small_fleet(fleet)
    fleet.controller.put("/sites/shop", {**SITE, "store_on_miss": False})
    for fake in fakes:
        fake.observe(zipf(60))
    assert fleet.place()["replicas"] == 15
    assert {path for fake in fakes for path in fake.paths()} >= set(zipf(10))


def test_a_listed_object_must_pay_for_its_revalidations(fleet):
    fleet.start()
    paris, london = fleet.join_measured("paris", "london")
    fleet.list_objects({"/day": 0, "/second": 0})
    for name, lifetime in ("day", 86400), ("second", 1):
        paris.observe({f"/{name}": 2}, lifetime=lifetime)
    time.sleep(2)  # The demand now covers several of the short lifetimes.
    fleet.place()
    assert london.paths() == ["/day"]


def test_a_new_surrogate_gets_the_popular_objects_before_its_first_request(fleet):
    fleet.start()
    london, paris, tokyo = fleet.join_measured(*NAMES)
    for fake in london, paris:
        fake.observe(zipf(60))
    fleet.place()
    assert "/1" in tokyo.paths()


def test_a_large_object_that_is_listed_before_its_launch_takes_spare_room(fleet):
    fleet.start()
    fakes = fleet.join_measured(*NAMES, static_capacity=1 << 30, capacity=2 << 30)
    fakes[0].observe({"/other": 100})
    fleet.list_objects({"/trailer": 0}, size=50 << 20)
    assert fleet.place()["total_cost_ms"] < 1
    assert all("/trailer" in fake.paths() for fake in fakes)


def test_a_new_weight_and_a_new_list_each_start_a_review(fleet, tmp_path):
    """The peers are 150 ms apart, so at the weight 0 none is of use to another."""
    settings = tmp_path / "controller.conf"
    settings.write_text("origin_weight = 0\n")
    controller = fleet.start("--config", settings, "--placement-interval", "100ms",
                             "--demand-half-life", "100ms")
    fakes = [fleet.join(name, static_capacity=room_for(2) + 900) for name in NAMES]
    fleet.list_objects({f"/{number}": 100 - number for number in range(6)})
    for fake in fakes:
        fake.update(rtt_ms={"origin:shop": 100} | {
            name: 150 for name in NAMES if name != fake.name})

    def placed():
        return {path for fake in fakes for path in fake.paths()}

    controller.await_intervals(8)
    assert placed() == {"/0", "/1"}
    settings.write_text("origin_weight = 10\n")
    controller.daemon.send(signal.SIGHUP)
    wait_until(lambda: len(placed()) == 6, "the objects to be spread")
    controller.await_intervals(8)
    controller.put("/sites/shop/objects", {"objects": [
        *({"path": f"/{number}", "size": 1000, "requests": 100 - number} for number in range(6)),
        {"path": "/new", "size": 10}]})
    wait_until(lambda: "/new" in placed(), "the newly listed object to be pushed")


def test_the_interval_records_even_a_first_choice_of_nothing(fleet):
    fleet.start("--placement-interval", "100ms")
    paris = fleet.join("paris", static_capacity=room_for(5), capacity=room_for(10))
    paris.observe(zipf(60))
    paris.update(rtt_ms={"origin:shop": 100})
    placement = fleet.controller.await_intervals(2)
    assert (placement["id"], placement["replicas"], len(placement["candidates"])) == (1, 0, 3)


def test_steady_traffic_moves_nothing_and_a_new_list_is_followed(fleet):
    fakes = small_fleet(fleet, "--placement-interval", "100ms")
    fleet.list_objects(zipf(30))
    wait_until(lambda: all("manifest_version" in fake.state() for fake in fakes), "a placement")
    settled = fleet.controller.await_intervals(2)["id"]
    chance = random.Random(1)
    for _ in range(5):
        for fake in fakes:
            fake.update(rtt_ms={"origin:shop": 100 * chance.uniform(0.95, 1.1)})
        assert fleet.controller.await_intervals(2)["id"] == settled
    fleet.list_objects(zipf(30) | {"/risen": 5000})
    wait_until(lambda: all("/risen" in fake.paths() for fake in fakes), "the new object's push")
