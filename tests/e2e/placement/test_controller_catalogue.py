"""How the catalogue comes by true sizes, and how objects leave it."""


import pytest

from harness.fake_fleet import SITE, FakeFleet, room_for
from harness.process import PATIENCE, wait_until


@pytest.fixture
def fleet(origin, processes):
    with FakeFleet(processes) as fakes:
        fakes.start().put("/sites/shop", {**SITE, "origins": [origin.url]})
        yield fakes


@pytest.fixture
def paris(fleet):
    return fleet.join_measured("paris")[0]


def catalogue(fleet):
    return {item["path"]: item for item in fleet.controller.get("/sites/shop/objects")["objects"]}


def sizes(fleet):
    return {path: item["size"] for path, item in catalogue(fleet).items()}


def pushed(surrogate):
    return {item["path"]: item["size"] for item in surrogate.manifest()["objects"]}


def add_blog(fleet, paris, origin):
    fleet.controller.put("/sites/blog", {"hosts": ["blog.test"], "origins": [origin.url]})
    paris.report(rtt_ms={"origin:blog": 50})


def test_a_coded_size_replaces_only_a_coded_one(fleet, paris):
    paris.observe({"/listed": 1, "/plain-later": 1, "/coded": 1}, size=7, coded=True)
    fleet.list_objects({"/listed": 0}, size=500)
    paris.observe({"/plain-first": 1, "/plain-later": 1}, size=900)
    paris.observe(dict.fromkeys(catalogue(fleet), 1), size=8, coded=True)
    assert sizes(fleet) == {"/listed": 500, "/plain-first": 900, "/plain-later": 900, "/coded": 8}
    assert [path for path, item in catalogue(fleet).items() if item.get("coded")] == ["/coded"]
    assert catalogue(fleet)["/plain-first"]["requests"] == 2


def test_a_true_size_is_asked_of_the_origin_once_and_remembered(fleet, paris, origin):
    origin.serve("/a", b"x" * 5000)
    paris.observe({"/a": 2}, size=40, coded=True)
    paris.observe({"/plain": 1}, size=10)
    assert fleet.place()["warnings"] == []
    assert pushed(paris) == {"/a": 5000, "/plain": 10}
    fleet.controller.daemon.restart()
    paris.observe({"/a": 1}, size=41, coded=True)
    assert fleet.place()["added_replicas"] == 0 and sizes(fleet)["/a"] == 5000
    [seen] = origin.seen
    assert (seen.method, seen.path, seen.headers["Accept-Encoding"]) == ("HEAD", "/a", "identity")


def test_a_size_is_asked_for_the_target_that_a_push_fetches(fleet, origin):
    fleet.controller.put("/sites/shop", {**SITE, "origins": [origin.url], "query_exclude": ["ad"]})
    origin.serve("/a?v=1", b"12345")
    fleet.controller.put("/sites/shop/objects", {"objects": [{"path": "/a?ad=7&v=1"}]})
    assert sizes(fleet) == {"/a?ad=7&v=1": 5}


def test_objects_of_unknown_size_are_left_out_until_the_origin_tells_it(fleet, paris, origin):
    origin.serve("/broken", b"", status=503)
    paris.observe({"/broken": 9, "/absent": 8}, size=40, coded=True)
    [warning] = fleet.place()["warnings"]
    assert warning.startswith("2 objects of site shop were left out") and pushed(paris) == {}
    assert "/broken from the origin of site shop: the origin answered 503" in (
        fleet.controller.daemon.log)

    origin.serve("/broken", b"x" * 700)
    [warning] = fleet.place()["warnings"]
    assert warning.startswith("1 object of site shop was left out")
    assert pushed(paris) == {"/broken": 700}


def test_only_the_most_requested_sizes_are_asked_for_at_one_placement(fleet, paris, origin):
    paris.observe({"/a-rare": 1, **{f"/b{number}": 2 for number in range(5000)}, "/z-hot": 3},
                  coded=True)
    for path in ("/a-rare", "/z-hot"):
        origin.serve(path, b"x" * 600)
    fleet.place()
    assert pushed(paris) == {"/z-hot": 600}
    assert len(origin.seen) <= 5000


def test_a_stalled_origin_stops_neither_a_placement_nor_other_sites(fleet, paris, origin, gate):
    add_blog(fleet, paris, origin)
    origin.script("/stalled")(lambda request: gate.wait(2 * PATIENCE))
    origin.serve("/a", b"x" * 600)
    origin.serve("/post", b"x" * 700)
    paris.observe({"/stalled": 9, "/a": 5}, coded=True)
    paris.observe({"/post": 1}, site="blog", coded=True)
    number = fleet.controller.post("/placements")["id"]
    wait_until(lambda: origin.requests("/stalled"))
    assert fleet.controller.get(f"/placements/{number}")["waiting_for"] == "sizes from the origins"
    [warning] = fleet.controller.await_placement(number, "pushing")["warnings"]
    assert "1 object of site shop" in warning and pushed(paris) == {"/a": 600, "/post": 700}


def test_a_failed_push_corrects_or_removes_only_unlisted_objects(fleet, paris):
    fleet.list_objects({"/listed-grown": 1, "/listed-gone": 1})
    paris.observe({"/grown": 1, "/gone": 1, "/huge": 1, "/unreachable": 1})
    fleet.place()
    paris.acknowledge(failures={
        "/listed-grown": {"size": 3000}, "/listed-gone": {"gone": True}, "/grown": {"size": 3000},
        "/gone": {"gone": True}, "/huge": {"size": 1 << 41}, "/unreachable": {"gone": False}})
    expected = {"/listed-grown": 1000, "/listed-gone": 1000, "/grown": 3000, "/unreachable": 1000}
    assert sizes(fleet) == expected
    paris.observe({"/grown": 1}, size=40, coded=True)
    assert fleet.place()["removed_replicas"] == 3 and pushed(paris) == expected


def test_a_repeated_failure_yields_to_clients_until_they_stop_asking(fleet, paris):
    paris.observe({"/gone": 5, "/grown": 5})
    fleet.place()
    paris.acknowledge(failures={"/gone": {"gone": True}, "/grown": {"size": 3000}})
    assert sizes(fleet) == {"/grown": 3000}
    paris.observe({"/gone": 1, "/grown": 1}, size=2000)
    paris.report()
    assert sizes(fleet) == {"/gone": 2000, "/grown": 2000}

    fleet.controller.restart_after("UPDATE object SET last_request = last_request - 3600000000")
    paris.report()
    assert sizes(fleet) == {"/grown": 3000}


def test_an_operator_forgets_what_was_observed_of_one_site(fleet, paris, origin):
    add_blog(fleet, paris, origin)
    paris.update(static_capacity=room_for(2))
    fleet.list_objects({"/first": 2, "/second": 1})
    paris.observe({"/second": 50, "/seen": 99})
    paris.observe({"/post": 7}, site="blog")
    assert fleet.controller.delete("/sites/shop/objects") is None
    assert {path: item["requests"] for path, item in catalogue(fleet).items()} == {
        "/first": 2, "/second": 1}
    assert fleet.place()["cost_ms"] == pytest.approx(0.1 * 100.08)
    assert paris.paths() == ["/post", "/first"]
    fleet.controller.refusal(404, "DELETE", "/sites/none/objects")
