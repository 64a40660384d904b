"""What nobody asks for is neither pushed nor refreshed, unless it is listed or pinned."""


import pytest

from harness.fake_fleet import SITE, FakeFleet
from harness.process import wait_until

STATIC = "hit; detail=static"


def lasting(seconds):
    return {"Cache-Control": f"max-age={seconds}", "ETag": '"1"'}


def catalogue(controller):
    return {item["path"]: item["requests"]
            for item in controller.get("/sites/shop/objects?limit=1000")["objects"]}


def ask(fleet, surrogate, paths):
    """Returns once the controller has heard of it."""
    before = sum(catalogue(fleet.controller).values())
    assert all(surrogate.get(path).status == 200 for path in paths)
    wait_until(lambda: sum(catalogue(fleet.controller).values()) == before + len(paths),
               "the demand to be reported")


def pin_metronome(fleet, origin):
    """Returns a wait for so many refreshes of a pin, which come 2 s apart or more."""
    origin.serve("/metronome", b"tick", lasting(2))
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/metronome"}],
                                               "surrogates": ["paris"]})

    def await_ticks(count):
        goal = origin.count("/metronome") + count
        wait_until(lambda: origin.count("/metronome") >= goal, "the pin to be refreshed")

    return await_ticks


def test_short_lived_objects_that_were_asked_for_once_are_not_pushed(fleet, origin):
    paris, _ = fleet.add("paris"), fleet.add("london")
    fleet.settle()
    once = [f"/once/{number}" for number in range(200)]
    for path in [*once, "/twice"]:
        origin.serve(path, b"x", lasting(10))
    origin.serve("/lasting", b"x")
    ask(fleet, paris, [*once, "/twice", "/twice", "/lasting"])
    assert fleet.place()["replicas"] == 4
    placed = fleet.controller.get("/placements/current/objects")["objects"]
    assert [item["path"] for item in placed] == ["/lasting", "/twice"]
    assert [origin.count(path) for path in once] == [1] * len(once)


@pytest.mark.slow
def test_a_replica_lapses_without_clients_and_is_taken_up_when_they_return(fleet, origin):
    paris = fleet.add("paris")
    fleet.settle()
    await_ticks = pin_metronome(fleet, origin)
    origin.serve("/a", b"old", lasting(2))
    ask(fleet, paris, ["/a", "/a"])
    fleet.place()
    await_ticks(2)
    before = origin.count("/a")
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/metronome"}]})
    await_ticks(2)
    paris.daemon.restart()
    await_ticks(2)
    assert origin.count("/a") == before

    replies = [(b"newer", lasting(2)), (b"the newest", lasting(3600))]
    origin.script("/a")(lambda request: request.reply(*replies.pop(0)))
    assert paris.get("/a").body == b"newer"
    paris.await_metric("static_bytes", len(b"tick") + len(b"the newest"))
    reply = paris.get("/a")
    assert (reply.body, reply.cache_status) == (b"the newest", STATIC)
    assert fleet.controller.get("/status")["problems"] == []


def test_a_peers_clients_keep_a_replica_fresh(fleet, origin):
    paris, london = fleet.add("paris"), fleet.add("london", "--static-share", "0")
    fleet.settle()
    origin.serve("/a", b"old", lasting(2))
    ask(fleet, paris, ["/a", "/a"])
    fleet.place()
    pin_metronome(fleet, origin)(2)
    london.await_metric("peer_copies", 2)
    origin.serve("/a", b"newer")
    assert london.get("/a").body == b"newer"
    paris.await_metric("static_bytes", len(b"tick") + len(b"newer"))


def test_listing_a_lapsed_replica_has_it_refreshed(fleet, origin):
    paris = fleet.add("paris")
    fleet.settle()
    origin.serve("/a", b"old", lasting(2))
    ask(fleet, paris, ["/a", "/a"])
    fleet.place()
    pin_metronome(fleet, origin)(2)
    origin.serve("/a", b"newer")
    fleet.list_objects({"/a": 0})
    paris.await_metric("static_bytes", len(b"tick") + len(b"newer"))


@pytest.mark.slow
@pytest.mark.parametrize("status", [404, 403, 503])
def test_segments_that_are_gone_are_dropped_quietly(fleet, origin, status):
    fleet.configure(cooperate=False)
    paris, london = fleet.add("paris"), fleet.add("london", "--static-share", "0")
    fleet.settle()
    segments = [f"/live/{number}.ts" for number in range(120)]
    for path in segments:
        origin.serve(path, b"video")
    ask(fleet, london, 2 * segments)
    for path in segments:
        origin.serve(path, b"", {}, status)
    fleet.place()

    def push():
        return fleet.controller.get("/placements/current")["push"][1]

    wait_until(lambda: push().get("dropped") == len(segments), "all to be dropped")
    assert (push()["failed"], push()["failures"]) == (0, [])
    assert fleet.holders(segments[0]) == {"london": "dynamic"}
    pin_metronome(fleet, origin)(3)
    wait_until(lambda: fleet.controller.get("/sites/shop/pins")["pins"][0]["held"] == ["paris"])
    tries = 3 if status == 503 else 1
    assert {origin.count(path) for path in segments} == {1 + tries}
    if status != 503:
        assert catalogue(fleet.controller) == {}
        assert fleet.controller.get("/status")["problems"] == []

    origin.serve(segments[0], b"again")
    wait_until(lambda: paris.get(segments[0]).cache_status == STATIC, "it to be taken up again")


@pytest.fixture
def fakes(processes):
    with FakeFleet(processes) as started:
        yield started


def let_pass(controller, seconds):
    controller.restart_after(f"UPDATE object SET last_request = last_request - {seconds * 10 ** 6}")


def test_an_object_takes_part_for_its_lifetime_after_its_last_request(fakes):
    controller = fakes.start()
    [paris] = fakes.join_measured("paris")
    fakes.list_objects({"/listed": 0})
    for path, lifetime in ("/listed", 1), ("/second", 1), ("/hour", 3600), ("/week", 7 * 86400):
        paris.observe({path: 5}, lifetime=lifetime)
    paris.observe({"/unknown": 5})
    for seconds, paths in [(0, {"/second", "/hour", "/unknown", "/week"}),
                           (600, {"/hour", "/unknown", "/week"}), (3600, {"/unknown", "/week"}),
                           (86400, {"/week"}), (7 * 86400, set())]:
        let_pass(controller, seconds)
        fakes.place(algorithm="il2p")
        assert {item["path"]: item.get("on_demand") for item in paris.manifest()["objects"]} == {
            "/listed": None, **dict.fromkeys(paths, True)}


def test_the_interval_leaves_a_replica_for_a_day_after_its_last_request(fakes):
    controller = fakes.start("--placement-interval", "100ms")
    [paris] = fakes.join_measured("paris")
    paris.observe({"/a": 5}, lifetime=10)
    wait_until(lambda: "manifest_version" in paris.state() and paris.paths() == ["/a"])
    let_pass(controller, 3600)
    controller.await_intervals(2)
    assert paris.paths() == ["/a"]
    let_pass(controller, 86400)
    wait_until(lambda: paris.paths() == [], "the replica to be withdrawn")


def test_the_origin_is_not_asked_for_the_size_of_what_is_not_in_demand(fakes, origin):
    fakes.start().put("/sites/shop", {**SITE, "origins": [origin.url]})
    [paris] = fakes.join_measured("paris")
    paris.observe({"/once": 1}, lifetime=10, coded=True)
    assert fakes.place()["warnings"] == ["no object is listed, and none is in demand"]
    assert origin.seen == []
