"""The algorithms through the API, the figures that a placement reports, and the comparison."""

import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.fake_fleet import ALGORITHMS, FakeFleet, room_for


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        yield fakes


def zipf(count):
    return {f"/{rank}": 1000 / rank for rank in range(1, count + 1)}


def test_the_figures_are_those_of_the_layout_and_of_the_one_before(fleet):
    fleet.start()
    paris, london = fleet.join_measured("paris", "london", static_capacity=0)
    paris.update(static_capacity=room_for(1))
    fleet.list_objects({"/hot": 0, "/cold": 0})
    paris.observe({"/hot": 70, "/cold": 10})
    london.observe({"/hot": 20})
    first = fleet.place()
    cost = 0.1 * 100.08 + 0.2 * 10.08
    expected = {"cost_ms": cost, "present_cost_ms": 100.08, "gain_ms": 100.08 - cost,
                "local_hit_ratio": 0.7, "requested_bytes": 100000, "origin_bytes": 10000,
                "added_bytes": 1000, "utility": (math.atan(100 / 10) + math.atan(1)) / math.pi}
    assert {name: first[name] for name in expected} == pytest.approx(expected)
    assert 0.9 * cost < first["bound_ms"] <= first["cost_ms"]
    again = fleet.compute(dry_run=True)
    assert (again["present_cost_ms"], again["added_bytes"]) == (pytest.approx(cost), 0)


def test_a_comparison_has_what_each_algorithm_gives_alone_and_pushes_nothing(fleet):
    controller = fleet.start()
    paris, *_ = fleet.join_measured("paris", "london", "tokyo", static_capacity=room_for(5))
    fleet.list_objects(zipf(30))
    present = fleet.place(algorithm="random")
    manifest = paris.manifest()
    compared = fleet.compute(compare=True)
    assert (compared["state"], compared["algorithm"]) == ("planned", "auto")
    assert compared["present_cost_ms"] == pytest.approx(present["cost_ms"])
    rows = {row.pop("algorithm"): row for row in compared["comparison"]}
    assert rows.keys() == set(ALGORITHMS)
    for algorithm, row in rows.items():
        alone = fleet.compute(algorithm=algorithm, dry_run=True)
        assert row == pytest.approx({name: alone[name] for name in row}), algorithm
        assert max(alone["bound_ms"], compared["bound_ms"]) <= row["cost_ms"] + 1e-9
    assert (rows["random"]["added_bytes"], rows["optimize"]["gain_ms"] > 0) == (0, True)
    assert paris.manifest() == manifest
    assert controller.refusal(400, "POST", "/placements",
                              {"compare": True, "dry_run": False}).startswith("dry_run:")


def test_the_api_answers_during_a_comparison_and_a_stop_ends_it(fleet):
    controller = fleet.start("--bound-time", "1h", "--optimize-time", "1h")
    names = [f"s{number}" for number in range(12)]
    fleet.join_measured(*names, static_capacity=400000)
    controller.put("/sites/shop/objects", {"objects": [
        {"path": path, "requests": requests, "size": 600 + 37 * (number * number % 101)}
        for number, (path, requests) in enumerate(zipf(5000).items())]})
    numbers = [controller.post("/placements", {"compare": True})["id"] for _ in range(16)]
    with ThreadPoolExecutor() as pool:
        assert len(list(pool.map(controller.get, ["/surrogates", "/rtt", "/sites"]))) == 3
    assert controller.get(f"/placements/{numbers[-1]}")["state"] == "computing"
    controller.daemon.stop()


def test_random_follows_its_seed(fleet):
    fleet.start()
    fleet.join_measured("paris", "london", static_capacity=room_for(5))
    fleet.list_objects(zipf(30))
    first, other, again = (fleet.layout(fleet.compute(algorithm="random", seed=seed, dry_run=True))
                           for seed in (7, 8, 7))
    assert first == again != other


def test_optimize_follows_the_objective_of_the_request_or_of_the_flag(fleet):
    controller = fleet.start("--algorithm", "optimize", "--objective", "bytes")
    fleet.join_measured("paris", static_capacity=room_for(1, 10000))
    controller.put("/sites/shop/objects", {"objects": [
        {"path": "/large", "size": 10000, "requests": 5},
        {"path": "/small", "size": 1000, "requests": 10}]})
    by_flag, by_request = fleet.compute(dry_run=True), fleet.compute(objective="requests")
    assert (by_flag["objective"], list(fleet.layout(by_flag))) == ("bytes", ["/large"])
    assert (by_request["objective"], list(fleet.layout(by_request))) == ("requests", ["/small"])
    assert "requests, bytes" in controller.refusal(400, "POST", "/placements", {"objective": "x"})


def test_hybrid_weighs_the_whole_capacity_and_reports_its_share(fleet):
    fleet.start()
    fakes = fleet.join_measured("paris", "london", static_capacity=room_for(10),
                                capacity=room_for(10))
    fleet.list_objects(zipf(200))
    small = fleet.compute(algorithm="hybrid", dry_run=True)
    for fake in fakes:
        fake.update(capacity=150000)
    large = fleet.compute(algorithm="hybrid", dry_run=True)
    for placement, capacity in (small, room_for(10)), (large, 150000):
        for row in placement["surrogates"]:
            assert row["static_share"] == pytest.approx(room_for(row["objects"]) / capacity)
    assert small["replicas"] > 0 and fleet.layout(small) != fleet.layout(large)
    assert "static_share" not in fleet.compute(dry_run=True)["surrogates"][0]


@pytest.mark.parametrize("algorithm", ["popularity", "optimize"])
def test_lat_cdn_stands_in_for_any_algorithm_that_needs_demand(fleet, algorithm):
    fleet.start("--algorithm", algorithm)
    fleet.join_measured("paris")
    fleet.list_objects({"/a": 0})
    assert fleet.compute()["algorithm"] == "lat-cdn"
    fleet.list_objects({"/a": 1})
    assert fleet.compute()["algorithm"] == algorithm


def test_near_surrogates_should_cooperate_and_far_ones_should_not(fleet):
    controller = fleet.start()
    paris, london, tokyo = fleet.join_measured("paris", "london", "tokyo",
                                               static_capacity=room_for(5))
    for near in paris, london:
        near.update(rtt_ms={"tokyo": 5000})
    tokyo.update(rtt_ms={"paris": 5000, "london": 5000})
    fleet.list_objects(zipf(30))
    pairs = fleet.compute(dry_run=True)["cooperation"]
    assert [(pair["surrogates"], pair["cooperate"], pair["slots"]) for pair in pairs] == [
        (["london", "paris"], True, 5), (["london", "tokyo"], False, 5),
        (["paris", "tokyo"], False, 5)]
    assert pairs[0]["gain_ms"] > 0 and pairs[0]["shared"] < 5
    assert "cooperation" not in controller.get("/placements")["placements"][0]
