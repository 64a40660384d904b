"""Placements: what goes into one, how it is pushed, and when one runs."""

from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from harness.certificates import make_certificate
from harness.fake_fleet import SITE, FakeFleet, key_hash, room_for
from harness.process import wait_until


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        yield fakes


def pushes(controller):
    return {row["name"]: row for row in controller.get("/placements/current")["push"]}


def history(controller):
    placements = controller.get("/placements")["placements"]
    return [(item["trigger"], item["state"]) for item in placements]


def test_a_placement_is_active_when_every_surrogate_has_acknowledged_it(fleet):
    controller = fleet.start()
    paris, london = fleet.join_measured("paris", "london")
    fleet.list_objects({"/rare": 1, "/popular": 9})
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(paris.state, paris.state()["version"])
        placement = fleet.compute()
        assert poll.result()["manifest_version"] == paris.manifest()["version"]
    assert (placement["state"], placement["algorithm"]) == ("pushing", "auto")
    assert (placement["cost_ms"], placement["added_bytes"]) == (0, 4000)
    assert paris.manifest()["objects"] == [{"site": "shop", "path": "/popular", "size": 1000},
                                           {"site": "shop", "path": "/rare", "size": 1000}]

    paris.acknowledge(pending=1)
    london.update(manifest={"version": "earlier", "pending": 0, "held": 7})
    assert [(row["state"], row["held"]) for row in pushes(controller).values()] == [
        ("waiting", 0), ("pushing", 1)]
    paris.acknowledge(failures=["/rare"])
    assert history(controller) == [("request", "pushing")]
    london.acknowledge()
    assert history(controller) == [("request", "active")]
    assert pushes(controller)["paris"]["failures"] == [
        {"site": "shop", "path": "/rare", "reason": "the origin answered 404"}]


def test_the_cost_follows_the_measured_rtts_and_bandwidth(fleet):
    fleet.start()
    paris, london = fleet.join_measured("paris", "london", static_capacity=0)
    paris.update(static_capacity=room_for(1, 100000))
    london.update(rtt_ms={"paris": 30})
    fleet.list_objects({"/a": 1}, size=100000)
    assert fleet.compute(dry_run=True)["cost_ms"] == pytest.approx((30 + 8) / 2)
    paris.report(bandwidth_bps=8e6)
    placement = fleet.compute(dry_run=True)
    assert placement["cost_ms"] == pytest.approx((30 + 100) / 2)
    assert placement["bound_ms"] <= placement["cost_ms"] + 1e-9


def test_observed_objects_are_placed_and_weighed_by_who_asked(fleet):
    fleet.start()
    paris, london = fleet.join_measured("paris", "london", static_capacity=0)
    paris.update(static_capacity=room_for(1))
    paris.observe({"/hot": 70, "/cold": 10})
    london.observe({"/hot": 20})
    placement = fleet.place()
    assert (paris.paths(), london.paths()) == (["/hot"], [])
    assert placement["cost_ms"] == pytest.approx(0.1 * 100.08 + 0.2 * 10.08)


def test_an_empty_object_takes_room_and_keeps_its_size(fleet):
    fleet.start()
    [paris] = fleet.join_measured("paris", static_capacity=room_for(3, 0) - 1)
    fleet.list_objects({"/a": 3, "/b": 2, "/c": 1}, size=0)
    fleet.place()
    assert [(item["path"], item["size"]) for item in paris.manifest()["objects"]] == [
        ("/a", 0), ("/b", 0)]


def test_lat_cdn_stands_in_while_no_demand_is_known_and_no_algorithm_is_named(fleet):
    controller = fleet.start()
    [paris] = fleet.join_measured("paris")
    fleet.list_objects({"/a": 0})
    assert fleet.compute()["algorithm"] == "lat-cdn"
    assert fleet.compute(algorithm="il2p")["algorithm"] == "il2p"
    paris.observe({"/a": 1})
    assert fleet.compute()["algorithm"] == "auto"
    assert "lat-cdn" in controller.refusal(400, "POST", "/placements", {"algorithm": "best"})
    assert controller.refusal(400, "POST", "/placements", {"dry_run": 1}).startswith("dry_run:")


def test_a_dry_run_shows_what_would_go_where_and_pushes_nothing(fleet):
    controller = fleet.start()
    controller.put("/sites/shop.2", {**SITE, "hosts": ["two.test"]})
    paris, london = fleet.join_measured("paris", "london")
    paris.report(rtt_ms={"origin:shop.2": 50})
    london.update(static_capacity=room_for(1), rtt_ms={"origin:shop.2": 50})
    fleet.list_objects({"/a": 9, "/b": 1})
    controller.put("/sites/shop.2/objects", {"objects": [{"path": "/a", "size": 2000}]})
    placement = fleet.compute(dry_run=True)
    assert placement["state"] == "planned" and "manifest_version" not in paris.state()
    controller.refusal(404, "GET", "/placements/current")

    objects, cursor = [], ""
    listing = f"/placements/{placement['id']}/objects"
    while cursor is not None:
        page = controller.get(f"{listing}?limit=1&after={quote(cursor)}")
        objects += [(item["site"], item["path"], item["surrogates"]) for item in page["objects"]]
        cursor = page["next"]
    assert [item[:2] for item in objects] == [("shop", "/a"), ("shop", "/b"), ("shop.2", "/a")]
    [in_london] = controller.get(f"{listing}?surrogate=london")["objects"]
    assert ("shop", in_london["path"], ["london", "paris"]) in objects


def test_an_unchanged_result_moves_nothing_and_a_changed_one_only_the_difference(fleet):
    controller = fleet.start()
    [paris] = fleet.join_measured("paris")
    fleet.list_objects({"/a": 2, "/b": 1})
    fleet.place()
    before = paris.state(), paris.manifest()
    fleet.list_objects({"/a": 1, "/b": 2})
    again = fleet.compute()
    assert (again["state"], again["added_bytes"], again["removed_replicas"]) == ("active", 0, 0)
    assert (paris.state(), paris.manifest()) == before

    fleet.list_objects({"/a": 2, "/c": 1})
    changed = fleet.compute()
    assert (changed["added_bytes"], changed["removed_replicas"]) == (1000, 1)
    assert paris.manifest()["version"] != before[1]["version"]
    assert [state for _, state in history(controller)] == ["pushing", "superseded", "superseded"]
    fleet.list_objects({})
    assert fleet.place()["removed_replicas"] == 2 and paris.paths() == []


def test_manifests_follow_the_sites_and_the_roster(fleet):
    controller = fleet.start()
    paris, london = fleet.join_measured("paris", "london")
    fleet.list_objects({"/a": 1})
    fleet.place()
    versions = set()

    def replicas():
        manifest = paris.manifest()
        assert manifest["version"] not in versions
        assert manifest["version"] == paris.state()["manifest_version"]
        versions.add(manifest["version"])
        return manifest["replicas"]

    assert replicas() == {"london": key_hash("shop  /a")}
    controller.put("/sites/shop", {**SITE, "preserve_host": True})
    assert replicas() == {"london": key_hash("shop shop.test /a")}
    london.shut_down()
    controller.delete("/surrogates/london")
    assert replicas() == {} and paris.paths() == ["/a"]
    controller.delete("/sites/shop")
    assert replicas() == {} and paris.paths() == []


def test_only_acknowledged_replicas_are_static_holders_without_asking(fleet):
    controller = fleet.start()
    paris, london, tokyo = fleet.join_measured("paris", "london", "tokyo")
    fleet.list_objects({"/a": 1})
    fleet.compute()
    paris.acknowledge()
    london.acknowledge(failures=["/a"])
    with ThreadPoolExecutor() as pool:
        asked = [pool.submit(fake.answer, None) for fake in (london, tokyo)]
        assert controller.get("/sites/shop/holders?path=/a") == {
            "holders": [{"surrogate": "paris", "partition": "static"}], "unanswered": []}
        assert [question.result()["path"] for question in asked] == ["/a", "/a"]


def test_a_placement_waits_for_missing_rtts_even_over_a_kill(fleet):
    controller = fleet.start()
    paris = fleet.join("paris")
    fleet.list_objects({"/a": 1})
    reply = controller.request("POST", "/api/v1/placements", None, controller.admin_token)
    assert (reply.status, reply.headers["Location"]) == (202, "/api/v1/placements/1")
    waiting_for = wait_until(lambda: controller.get("/placements/1").get("waiting_for"))
    assert waiting_for == "the RTT from paris to origin:shop"
    assert "computing" in controller.refusal(409, "GET", "/placements/1/objects")
    controller.daemon.kill()
    controller.daemon.start()
    paris.update(rtt_ms={"origin:shop": 5})
    placement = controller.await_placement(1, "pushing")
    assert placement["warnings"] == [] and "waiting_for" not in placement


def test_a_placement_waits_for_a_surrogate_to_come_up(fleet):
    controller = fleet.start()
    fleet.list_objects({"/a": 1})
    for name in ("paris", "london"):
        number = controller.post("/placements")["id"]
        waiting_for = wait_until(lambda: controller.get(f"/placements/{number}").get("waiting_for"))
        assert waiting_for == "a surrogate to come up"
        [surrogate] = fleet.join_measured(name)
        controller.await_placement(number, "pushing")
        assert surrogate.paths() == ["/a"]
        surrogate.shut_down()


def test_a_placement_without_a_list_sees_the_requests_made_just_before_it(fleet):
    controller = fleet.start()
    [paris] = fleet.join_measured("paris", beats=False)
    controller.post("/placements")
    paris.report()  # It may have been begun before the requests.
    waiting_for = wait_until(lambda: controller.get("/placements/1").get("waiting_for"))
    assert waiting_for == "the latest demand from paris"
    paris.observe({"/a": 1})
    assert "waiting_for" not in controller.await_placement(1, "pushing")
    assert paris.paths() == ["/a"]


def test_demand_is_not_waited_for_until_a_silent_surrogate_is_down(fleet):
    fleet.start()
    [paris] = fleet.join_measured("paris", beats=False)
    paris.observe({"/a": 1})
    assert fleet.compute()["warnings"] == [] and paris.paths() == ["/a"]


def test_demand_is_not_waited_for_when_objects_are_listed(fleet):
    controller = fleet.start()
    fleet.list_objects({"/a": 1})
    fleet.join("paris", beats=False)
    controller.post("/placements")
    waiting_for = wait_until(lambda: controller.get("/placements/1").get("waiting_for"))
    assert waiting_for == "the RTT from paris to origin:shop"


@pytest.mark.parametrize("algorithm", ["il2p", "lat-cdn"])
def test_ties_go_to_the_most_requested_object_and_then_by_path(fleet, algorithm):
    fleet.start()
    [paris] = fleet.join_measured("paris", static_capacity=room_for(4))
    fleet.list_objects({"/a": 0, "/d": 5, "/c": 5, "/b": 5, "/y": 4, "/z": 1000})
    paris.observe({"/y": 3})
    fleet.place(algorithm=algorithm)
    assert paris.paths() == ["/z", "/y", "/b", "/c"]


def test_the_queue_of_placements_is_bounded(fleet):
    controller = fleet.start()
    fleet.join("paris")
    fleet.list_objects({"/a": 1})
    for _ in range(16):
        controller.post("/placements")
    assert "ask again" in controller.refusal(429, "POST", "/placements", {})


def test_rtts_that_never_come_are_stood_in_for_or_fail_the_placement(fleet):
    controller = fleet.start("--rtt-wait", "100ms")
    assert "no surrogate is up" in fleet.compute()["error"]
    paris, london = fleet.join("paris"), fleet.join("london")
    fleet.list_objects({"/a": 1})
    failed = fleet.compute()
    assert failed["state"] == "failed" and "RTT from london to origin:shop" in failed["error"]

    controller.put("/sites/dead", {**SITE, "hosts": ["dead.test"]})
    controller.put("/sites/dead/objects", {"objects": [{"path": "/x", "size": 1}]})
    paris.update(rtt_ms={"origin:shop": 50})
    warnings = "\n".join(fleet.place()["warnings"])
    for words in ("site dead, which was left out", "london has not measured its RTT to origin:shop",
                  "paris has not measured its RTT to london"):
        assert words in warnings
    assert paris.paths() == london.paths() == ["/a"]


def test_a_lost_surrogate_neither_stalls_a_push_nor_causes_a_placement(fleet):
    controller = fleet.start("--placement-interval", "100ms")
    paris, london = fleet.join_measured("paris", "london")
    fleet.list_objects({"/a": 1})
    wait_until(lambda: history(controller) == [("interval", "pushing")], "the interval's placement")
    manifest = london.manifest()
    london.fall_silent()
    paris.acknowledge()
    controller.daemon.restart()
    controller.await_placement(1, "active")
    assert controller.get("/surrogates/london")["state"] == "down"
    assert pushes(controller)["london"]["state"] == "down"
    assert history(controller) == [("interval", "active")] and london.manifest() == manifest

    fleet.list_objects({"/a": 1, "/b": 1})
    wait_until(lambda: paris.paths() == london.paths() == ["/a", "/b"], "the next placement")
    assert "london is not up" in fleet.place()["warnings"][0]
    assert london.paths() == []


def test_a_surrogate_that_falls_silent_is_down_until_it_reports(fleet):
    controller = fleet.start()
    paris = fleet.join("paris")
    paris.fall_silent()
    wait_until(lambda: "surrogate paris is down" in controller.daemon.log, "the silence to show")
    assert controller.get("/surrogates/paris")["state"] == "down"
    paris.report()
    assert controller.get("/surrogates/paris")["state"] == "up"


def test_old_placements_give_up_their_objects_but_the_applied_one_never_does(fleet):
    controller = fleet.start()
    [paris] = fleet.join_measured("paris")
    fleet.list_objects({"/applied": 1})
    fleet.place()
    for number in range(12):
        fleet.list_objects({f"/{number}": 1})
        fleet.compute(dry_run=True)
    assert "no longer kept" in controller.refusal(410, "GET", "/placements/2/objects")
    assert paris.paths() == ["/applied"]
    first = controller.get("/placements?limit=4")
    second = controller.get(f"/placements?after={first['next']}")
    numbers = [item["id"] for item in first["placements"] + second["placements"]]
    assert numbers == list(range(13, 0, -1))


def test_real_replies_have_the_shape_that_openapi_gives(fleet, tmp_path):
    controller = fleet.start("--rtt-wait", "100ms")
    fleet.compute()
    [paris] = fleet.join_measured("paris", bandwidth_bps=1e8)
    paris.account(uploaded_bytes=3, downloaded_bytes=1)
    fleet.list_objects({"/a": 1, "/b": 0.5})
    fleet.place()
    paris.observe({"/c": 1}, coded=True)
    others = fleet.join_measured("london", "tokyo")
    fleet.compute(compare=True, algorithm="hybrid")
    controller.post("/sites/shop/pins", {"objects": [{"path": "/a", "size": 1000}]})
    for surrogate in others:
        surrogate.shut_down()
    paris.acknowledge(failures={"/a": {"size": 1000}, "/b": {"gone": True}})
    controller.post("/prefetches", {"site": "shop", "paths": ["http://other.test/"]})
    controller.post("/purges", {"site": "shop", "paths": ["/a"], "prefix": "/b", "tags": ["c"]})
    controller.put_certificate("shop", make_certificate(tmp_path / "shop"))
    paris.update(time=1, load=0.5, public={"addresses": ["192.0.2.1"], "latitude": -1.5})
    paths = controller.get("/openapi.json")["paths"]
    assert len(paths) > 10 and not any(path.startswith("/fleet") for path in paths)
    controller.read_everything("/a")
    assert controller.get("/placements/3")["comparison"]
