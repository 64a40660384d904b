"""Pins: where they hold, what they displace, and what is refused."""

import pytest

from harness.fake_fleet import ALGORITHMS, FakeFleet, key_hash, room_for
from harness.process import wait_until

PINS = "/sites/shop/pins"


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        yield fakes


def request(*paths, size=1000, **fields):
    return {"objects": [{"path": path, "size": size} for path in paths], **fields}


def test_a_pin_needs_no_placement_and_holds_for_later_surrogates_and_over_a_kill(fleet):
    controller = fleet.start()
    paris, london = fleet.join("paris"), fleet.join("london")
    assert controller.post(PINS, request("/all")) == {"pinned_objects": 1, "pinned_bytes": 1000}
    controller.post(PINS, request("/one", surrogates=["paris"]))
    assert (paris.paths(), london.paths()) == (["/all", "/one"], ["/all"])
    assert paris.manifest()["version"] == paris.state()["manifest_version"]
    controller.daemon.kill()
    controller.daemon.start()
    version = paris.manifest()["version"]
    assert fleet.join("tokyo").paths() == ["/all"]
    assert paris.manifest()["version"] != version
    hashes = key_hash("shop  /all")
    assert paris.manifest()["replicas"] == {"london": hashes, "tokyo": hashes}

    paris.acknowledge()
    london.acknowledge(failures=["/all"])
    assert controller.get(PINS)["pins"] == [
        {"path": "/all", "size": 1000, "surrogates": None, "held": ["paris"], "pending": ["tokyo"],
         "failures": [{"surrogate": "london", "reason": "the origin answered 404"}]},
        {"path": "/one", "size": 1000, "surrogates": ["paris"], "held": ["paris"], "pending": [],
         "failures": []}]
    controller.delete("/sites/shop")
    assert paris.state()["manifest_version"] != paris.status["manifest"]["version"]
    assert paris.paths() == []


def test_pinning_again_adds_to_where_an_object_is_pinned(fleet):
    controller = fleet.start()
    fleet.join("paris"), fleet.join("london")
    for surrogates, expected in [(["paris"], ["paris"]), (["london"], ["london", "paris"]),
                                 (None, None), (["paris"], None)]:
        controller.post(PINS, request("/a", surrogates=surrogates))
        assert [pin["surrogates"] for pin in controller.get(PINS)["pins"]] == [expected]


def test_a_pin_displaces_the_least_valuable_replica_until_it_is_removed(fleet):
    controller = fleet.start()
    [paris] = fleet.join_measured("paris", static_capacity=room_for(3))
    fleet.list_objects({"/a": 3, "/b": 2, "/c": 1})
    fleet.place()
    controller.post(PINS, request("/b", "/pin"))
    assert paris.paths() == ["/b", "/pin", "/a"]
    paris.acknowledge()
    paris.shut_down()
    assert [bool(controller.get(f"/sites/shop/holders?path={path}")["holders"])
            for path in ("/pin", "/a", "/c")] == [True, True, False]
    controller.delete(PINS + "?path=/pin")
    assert paris.paths() == ["/b", "/a", "/c"]
    assert "not pinned" in controller.refusal(404, "DELETE", PINS + "?path=/pin")


def test_pins_hold_under_every_algorithm_and_go_when_they_are_removed(fleet):
    controller = fleet.start()
    paris, london = fleet.join_measured("paris", "london", static_capacity=room_for(3))
    fleet.list_objects({"/cold": 0, **{f"/{number}": 10 for number in range(10)}})
    controller.post(PINS, request("/unlisted"))
    controller.post(PINS, request("/cold", surrogates=["london"]))
    for algorithm in ALGORITHMS:
        layout = fleet.layout(fleet.place(algorithm=algorithm))
        assert layout["/unlisted"] == ["london", "paris"] and "london" in layout["/cold"]
        for fake in paris, london:
            assert set(fake.paths()) == {path for path in layout if fake.name in layout[path]}
            assert len(fake.paths()) <= 3
    assert fleet.compute(algorithm=ALGORITHMS[-1], dry_run=True)["added_bytes"] == 0
    controller.delete(PINS + "?path=/unlisted")
    assert "/unlisted" not in paris.paths() + london.paths()


def test_the_interval_keeps_pins_and_refills_the_room_of_a_removed_one(fleet):
    controller = fleet.start("--placement-interval", "100ms")
    [paris] = fleet.join_measured("paris", static_capacity=room_for(2))
    controller.post(PINS, request("/pin"))
    fleet.list_objects({"/a": 20, "/b": 10})
    controller.await_intervals(1)
    assert paris.paths() == ["/pin", "/a"]
    fleet.list_objects({"/a": 10, "/b": 100})
    wait_until(lambda: paris.paths() == ["/pin", "/b"], "the shift to be followed")
    controller.delete(PINS + "?path=/pin")
    wait_until(lambda: paris.paths() == ["/b", "/a"], "the room to be filled")


def test_a_pin_that_cannot_fit_is_refused_whole_or_shown_where_it_does_not(fleet):
    controller = fleet.start()
    fleet.join_measured("paris", static_capacity=room_for(2, 1024))
    controller.post(PINS, request("/a", size=1024))
    message = controller.refusal(409, "POST", PINS, request("/b", "/c", size=1024))
    assert "on paris" in message and "1.8 KiB more than its static partition of 3.5 KiB" in message
    assert [pin["path"] for pin in controller.get(PINS)["pins"]] == ["/a"]

    _, small = fleet.join_measured("london", "small", static_capacity=room_for(1, 1024))
    small.update(static_capacity=room_for(1, 1024) - 1, rtt_ms={"paris": 1})
    assert small.paths() == []
    assert controller.get(PINS)["pins"][0]["failures"] == [
        {"surrogate": "small", "reason": "the static partition has no room for it"}]
    fleet.surrogates[0].shut_down()
    assert "small has no room for 1 of its pins" in fleet.place()["warnings"]
    version = small.manifest()["version"]
    small.update(static_capacity=room_for(1, 1024))
    assert small.paths() == ["/a"] and small.manifest()["version"] != version


def test_a_pinned_object_that_has_grown_gets_more_room(fleet):
    controller = fleet.start()
    [paris] = fleet.join_measured("paris", static_capacity=room_for(2))
    controller.post(PINS, request("/pin"))
    fleet.list_objects({"/a": 1})
    fleet.place()
    paris.acknowledge(failures={"/pin": {"size": 1500}})
    assert paris.manifest()["objects"] == [{"site": "shop", "path": "/pin", "size": 1500}]


def test_bad_pins_are_refused(fleet, origin):
    controller = fleet.start()
    controller.put("/sites/shop", {"hosts": ["shop.test"], "origins": [origin.url]})
    fleet.join("paris")
    for status, body, words in [(400, request(), "objects: is empty"),
                                (400, request("a"), "objects[0].path"),
                                (400, request("/a", surrogates=[]), "leave it out"),
                                (404, request("/a", surrogates=["pari"]), '"pari"'),
                                (422, request("/absent", size=None), "404")]:
        assert words in controller.refusal(status, "POST", PINS, body)
    controller.refusal(404, "POST", "/sites/other/pins", request("/a"))
    assert controller.get(PINS)["pins"] == []
