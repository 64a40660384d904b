"""Choosing an algorithm so that it lasts, and the comparison that the choice is made from."""

import pytest

from harness.fake_fleet import ALGORITHMS, FakeFleet, room_for
from harness.process import wait_until

DEMAND = {"/a": 9, "/b": 5, "/c": 2, "/d": 1}


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        yield fakes


def test_a_chosen_algorithm_outlasts_a_restart_until_it_is_reset(fleet):
    controller = fleet.start("--algorithm", "il2p")
    fleet.join_measured("paris")
    fleet.list_objects(DEMAND)
    unchosen = {"algorithm": "il2p", "configured": "il2p", "chosen": None, "interval_seconds": None}
    assert controller.get("/algorithm") == unchosen
    assert controller.refusal(400, "PUT", "/algorithm", {"algorithm": "x"}).startswith("algorithm:")
    assert controller.ctl("place", "--keep").returncode == 2
    assert controller.ctl("place", "--keep", "--algorithm", "src", "--dry-run").returncode == 2
    assert controller.get("/algorithm") == unchosen
    assert controller.ctl("place", "--keep", "--algorithm", "popularity").returncode == 0
    controller.daemon.restart()
    assert controller.get("/algorithm") == {**unchosen, "algorithm": "popularity",
                                            "chosen": "popularity"}
    assert controller.get("/status")["algorithm"] == "popularity"
    assert fleet.compute(dry_run=True)["algorithm"] == "popularity"
    assert "In force     il2p" in controller.ctl("algorithm", "reset").stdout
    assert controller.get("/algorithm") == unchosen
    assert fleet.compute(dry_run=True)["algorithm"] == "il2p"


def test_the_interval_places_with_the_chosen_algorithm(fleet):
    controller = fleet.start("--placement-interval", "100ms")
    assert controller.put("/algorithm", {"algorithm": "popularity"})["interval_seconds"] == 0.1
    fleet.list_objects(DEMAND)
    fleet.join_measured("paris")
    placed = controller.await_intervals(1)
    assert (placed["trigger"], placed["algorithm"]) == ("interval", "popularity")


def test_a_loss_is_repaired_with_the_chosen_algorithm(fleet):
    controller = fleet.start("--lost-after", "1s")
    lost, *_ = fleet.join_measured("paris", "london", "tokyo", static_capacity=room_for(1))
    fleet.list_objects(DEMAND)
    fleet.place(algorithm="greedy-global")
    controller.put("/algorithm", {"algorithm": "popularity"})
    lost.shut_down()
    [repair] = wait_until(lambda: [row for row in controller.get("/placements")["placements"]
                                   if row["trigger"] == "loss"], "a placement after the loss")
    assert repair["algorithm"] == "popularity"


def test_a_comparison_tells_what_is_withdrawn_and_when_it_is_outdated(fleet):
    controller = fleet.start()
    fleet.join_measured("paris", "london", static_capacity=room_for(2))
    fleet.list_objects(DEMAND)
    applied = fleet.place(algorithm="popularity")
    compared = fleet.compute(compare=True)
    rows = {row["algorithm"]: row for row in compared["comparison"]}
    assert rows.keys() == set(ALGORITHMS)
    moves = ("added_replicas", "removed_replicas", "added_bytes", "removed_bytes")
    assert [rows["popularity"][field] for field in moves] == [0, 0, 0, 0]
    assert [rows["greedy-global"][field] for field in moves] == [2, 2, 2000, 2000]
    assert (compared["outdated"], compared["present_placement"]) == (False, applied["id"])
    fleet.compute(dry_run=True)
    assert not controller.get(f"/placements/{compared['id']}")["outdated"]
    assert fleet.place(algorithm="greedy-global")["removed_bytes"] == 2000
    assert controller.get(f"/placements/{compared['id']}")["outdated"]
    assert "outdated" in controller.ctl("placements", "show", str(compared["id"])).stdout
