"""What surrogates tell the controller and learn from it, and the routes that show it."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.credentials import make_identity
from harness.fake_fleet import SITE, FakeFleet
from harness.process import wait_until


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        yield fakes


def utility(uploaded, downloaded):
    return pytest.approx(2 / math.pi * math.atan(uploaded / downloaded))


def demand(controller):
    return {item["path"]: item["requests"]
            for item in controller.get("/sites/shop/objects")["objects"]}


def test_the_first_report_joins_a_surrogate_and_later_ones_give_its_state(fleet):
    controller = fleet.start()
    paris = fleet.join("paris", static_bytes=10, dynamic_bytes=20, from_a_later_release=[1])
    [shown] = controller.get("/surrogates")["surrogates"]
    assert shown.items() >= {"name": "paris", "state": "up", "static_bytes": 10,
                             "dynamic_bytes": 20, "uploaded_bytes": 0, "utility": None}.items()
    for state in ("draining", "down", "up"):
        paris.update(state=state)
        assert controller.get("/surrogates/paris")["state"] == state


def test_a_bad_report_names_the_field_and_changes_nothing(fleet):
    controller = fleet.start()
    paris = fleet.join("paris")
    account = {"boot_id": "1", "site": "shop", "uploaded_bytes": 5}
    for fields, start in [({"rtt_ms": {"london": -1}}, "rtt_ms.london:"),
                          ({"state": "asleep"}, "state:"),
                          ({"accounts": [account, {**account, "errors": 0.5}]},
                           "accounts[1].errors:"),
                          ({"demand": {"objects": []}}, "demand.batch:")]:
        reply = paris.request("POST", "/report", {**paris.status, "accounts": [account], **fields})
        assert reply.status == 400 and reply.json["detail"].startswith(start)
    nameless = controller.request("POST", "/fleet/v1/report", paris.status,
                                  paris.identity.credential)
    assert nameless.status == 400 and nameless.json["detail"].startswith("name:")
    assert controller.get("/surrogates/paris")["uploaded_bytes"] == 0


def test_a_poll_is_answered_when_the_state_changes(fleet):
    controller = fleet.start()
    paris = fleet.join("paris", peer_address="127.0.0.1:1")
    state = paris.state()
    assert state["sites"] == [controller.get("/sites/shop")]
    entry = {"name": "paris", "key_id": paris.identity.key_id, "draining": False}
    assert state["roster"] == [{**entry, "peer_address": "127.0.0.1:1"}]
    assert state["questions"] == [] and not state.keys() & {"manifest_version", "peer_secret"}
    assert paris.request("GET", "/manifest").status == 404

    versions = [state["version"]]
    with ThreadPoolExecutor() as pool:
        for change in (lambda: controller.put("/sites/blog", {**SITE, "hosts": ["blog.test"]}),
                       lambda: fleet.join("london"),
                       lambda: paris.update(peer_address="127.0.0.1:2")):
            poll = pool.submit(paris.state, versions[-1])
            change()
            versions.append(poll.result()["version"])
    assert len(set(versions)) == 4
    assert [site["name"] for site in poll.result()["sites"]] == ["blog", "shop"]
    assert poll.result()["roster"][1] == {**entry, "peer_address": "127.0.0.1:2"}


def test_the_state_is_the_same_after_a_kill(fleet):
    controller = fleet.start()
    paris, _ = fleet.join_measured("paris", "london")
    paris.account(uploaded_bytes=30, downloaded_bytes=10)
    paris.observe({"/a": 3})
    fleet.list_objects({"/b": 1})
    fleet.place()
    for surrogate in fleet.surrogates:
        surrogate.fall_silent()

    def everything():
        paths = ["/sites", "/sites/shop/objects", "/rtt", "/utility", "/placements/current",
                 "/placements/current/objects"]
        return paris.state(), paris.manifest(), [controller.get(path) for path in paths]

    before = everything()
    controller.daemon.kill()
    controller.daemon.start()
    assert everything() == before


def test_rtts_keep_their_last_value_until_their_target_changes(fleet):
    controller = fleet.start()
    paris, london = fleet.join("paris"), fleet.join("london")
    paris.report(rtt_ms={"london": 8.1, "origin:shop": 81.5, "nobody": 1, "origin:none": 1})
    paris.report(rtt_ms={"origin:shop": 70.25})
    assert controller.get("/rtt") == {
        "rtt_ms": {"london": {}, "paris": {"london": 8.1, "origin:shop": 70.25}}}
    controller.put("/sites/shop", {**SITE, "origins": ["http://127.0.0.1:10"]})
    london.shut_down()
    controller.delete("/surrogates/london")
    assert controller.get("/rtt") == {"rtt_ms": {"paris": {}}}


def test_only_among_many_rtts_is_a_small_change_ignored(fleet):
    controller, paris = fleet.start(), fleet.join("paris", beats=False)
    strangers = {f"edge{number}": 1 for number in range(100)}
    for others, reported, kept in (({}, 100, 100), (strangers, 104, 100), (strangers, 106, 106),
                                   ({}, 107, 107)):
        paris.report(rtt_ms={"origin:shop": reported, **others})
        assert controller.get("/rtt")["rtt_ms"] == {"paris": {"origin:shop": kept}}


def test_a_site_that_a_report_names_twice_counts_once(fleet):
    controller, paris = fleet.start(), fleet.join("paris", beats=False)
    for totals in (5, 7), (9, 8), (10, 12):
        paris.report(accounts=[{"boot_id": "a", "site": "shop", "requests": n} for n in totals])
        assert controller.get("/surrogates/paris")["requests"] == max(totals)


def test_a_removed_surrogate_keeps_its_accounts(fleet):
    controller = fleet.start()
    paris = fleet.join("paris")
    paris.account(uploaded_bytes=100)
    controller.delete("/surrogates/paris")
    controller.refusal(404, "DELETE", "/surrogates/paris")
    returned = fleet.join("paris", identity=make_identity(), boot_id=paris.status["boot_id"])
    returned.account(uploaded_bytes=100)
    assert controller.get("/surrogates/paris")["uploaded_bytes"] == 100


def test_repeated_late_and_lost_reports_change_no_sum(fleet):
    controller = fleet.start()
    paris = fleet.join("paris")
    first_boot = paris.status["boot_id"]
    for total in (100, 100, 700, 300):
        paris.account(uploaded_bytes=total, downloaded_bytes=total // 10)
    controller.daemon.restart()
    paris.update(boot_id="second")
    for _ in range(2):
        paris.report(accounts=[{"boot_id": first_boot, "site": "shop", "uploaded_bytes": 800},
                               {"boot_id": "second", "site": "shop", "uploaded_bytes": 50}])
    for shown in (controller.get("/surrogates/paris"), controller.get("/utility")["surrogates"][0],
                  controller.get("/utility?from=1")["surrogates"][0]):
        assert (shown["uploaded_bytes"], shown["downloaded_bytes"]) == (850, 70)
        assert shown["utility"] == utility(850, 70)


def test_utility_is_the_mean_over_the_surrogates_with_traffic(fleet):
    controller = fleet.start()
    controller.put("/sites/blog", {**SITE, "hosts": ["blog.test"]})
    assert controller.get("/utility") == {"utility": None, "surrogates": []}
    paris, london, _ = map(fleet.join, ("paris", "london", "tokyo"))
    paris.account(uploaded_bytes=100, downloaded_bytes=100)
    london.account("blog", uploaded_bytes=5)
    shown = controller.get("/utility")
    assert [(row["name"], row["utility"]) for row in shown["surrogates"]] == [
        ("london", 1), ("paris", 0.5), ("tokyo", None)]
    assert shown["utility"] == 0.75
    assert controller.get("/utility?site=shop")["utility"] == 0.5
    assert controller.get("/utility?site=blog&from=2020-01-01")["utility"] == 1
    controller.refusal(404, "GET", "/utility?site=none")


def test_utility_is_narrowed_to_seconds(fleet):
    controller = fleet.start()
    paris = fleet.join("paris")
    paris.account(uploaded_bytes=100, downloaded_bytes=100)
    start = int(time.time()) + 1
    wait_until(lambda: time.time() >= start, "the next second")
    paris.account(uploaded_bytes=400, downloaded_bytes=200)
    assert controller.get(f"/utility?from={start}&to={time.time()}")["utility"] == utility(300, 100)
    assert controller.get(f"/utility?to={start}")["utility"] == utility(100, 100)
    for query in ("from=yesterday", "from=2026-02-30", "from=2026-01-01T10:00:00",
                  "from=1790000000000"):
        assert controller.refusal(400, "GET", f"/utility?{query}").startswith("from:")
    assert controller.refusal(400, "GET", "/utility?from=5&to=4").startswith("to:")


def test_a_batch_of_demand_counts_once(fleet):
    controller = fleet.start()
    paris, london = fleet.join("paris"), fleet.join("london")
    paris.observe({"/a": 5, "no slash": 1})
    paris.observe({"/a": 1}, site="deleted")
    controller.daemon.restart()
    paris.batch = 0
    paris.observe({"/a": 5})
    london.observe({"/a": 2})
    assert demand(controller) == {"/a": 7}
    paris.update(boot_id="second")
    paris.batch = 0
    paris.observe({"/a": 10})
    assert demand(controller) == {"/a": 17}


def test_listed_and_observed_demand_add_up_and_part_again(fleet):
    controller = fleet.start()
    fleet.list_objects({"/a": 5, "/b": 1}, size=10)
    fleet.join("paris").observe({"/a": 2}, size=99)
    assert controller.get("/sites/shop/objects")["objects"][0] == {
        "path": "/a", "size": 10, "requests": 7, "observed_requests": 2, "listed": True}
    fleet.list_objects({})
    assert demand(controller) == {"/a": 2}


def test_a_scan_cannot_grow_the_catalogue_or_displace_what_is_wanted(fleet):
    controller = fleet.start("--max-observed-objects", 10)
    fleet.list_objects({"/listed": 0})
    paris = fleet.join("paris")
    paris.observe({"/popular": 50})
    paris.observe({f"/scan/{number}": 1 for number in range(500)})
    wait_until(lambda: len(demand(controller)) == 11, "the catalogue to shrink")
    assert demand(controller).keys() >= {"/listed", "/popular"}


def test_holders_are_asked_for_over_the_polls(fleet):
    controller = fleet.start()
    london, paris, tokyo, oslo = map(fleet.join, ("london", "paris", "tokyo", "oslo"))
    oslo.shut_down()
    with ThreadPoolExecutor() as pool:
        questions = pool.map(lambda fake, partition: fake.answer(partition),
                             (london, paris, tokyo), ("dynamic", "static", None))
        assert controller.get("/sites/shop/holders?path=/a%3Fb") == {
            "holders": [{"surrogate": "london", "partition": "dynamic"},
                        {"surrogate": "paris", "partition": "static"}],
            "unanswered": ["oslo"]}
        assert {(asked["site"], asked["path"]) for asked in questions} == {("shop", "/a?b")}
    assert controller.refusal(400, "GET", "/sites/shop/holders").startswith("path:")


def test_a_question_is_handed_over_once_and_not_waited_for_for_ever(fleet):
    controller = fleet.start()
    paris = fleet.join("paris")
    version = paris.state()["version"]
    with ThreadPoolExecutor() as pool:
        holders = pool.submit(controller.get, "/sites/shop/holders?path=/a")
        reply = paris.state(version)
        assert reply.keys() == {"version", "questions"} and len(reply["questions"]) == 1
        assert paris.state()["questions"] == []
        open_poll = pool.submit(paris.state, version)
        assert holders.result() == {"holders": [], "unanswered": ["paris"]}
        controller.daemon.stop()
        assert open_poll.exception() is not None
