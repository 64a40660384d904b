"""A change to many objects takes many transactions, and is all or nothing for the operator."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from harness.fake_fleet import SITE, FakeFleet, room_for
from harness.process import wait_until

OBJECTS = "/sites/shop/objects"
MANY = 5000  # several steps

# The database refuses a second object of that size, so a list with two stays half way.
HOLD, RELEASE = "CREATE UNIQUE INDEX hold ON object (size) WHERE size = 7", "DROP INDEX hold"


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        fakes.start().contract = None  # It would take longer over the large replies than all else.
        yield fakes


def sizes_of(numbers, size=10):
    return {f"/{number:05}": size for number in numbers}


def listing(sizes):
    return {"objects": [{"path": path, "size": size} for path, size in reversed(sizes.items())]}


def catalogue(controller):
    objects, after = {}, ""
    while after is not None:
        page = controller.get(f"{OBJECTS}?limit=10000&after={quote(after)}")
        objects |= {item["path"]: item for item in page["objects"]}
        after = page["next"]
    return objects


def listed(controller):
    return {path: item["size"] for path, item in catalogue(controller).items() if item["listed"]}


def count(controller, table):
    return controller.query(f"SELECT count(*) FROM {table}")[0][0]


def complete_a_purge(controller):
    number = controller.post("/purges", {"site": "shop", "paths": ["/a"]})["id"]
    assert controller.get(f"/purges/{number}")["state"] == "complete"


def test_a_purge_is_complete_between_two_steps_of_an_upload(fleet):
    controller, total, names = fleet.controller, 30_000, (f"site{n}" for n in itertools.count())

    def purge_within_an_upload():
        """It is tried again if the test was too slow to look."""
        site, before = next(names), count(controller, "object")
        controller.put(f"/sites/{site}", {**SITE, "hosts": [f"{site}.test"]})
        upload = pool.submit(controller.put, f"/sites/{site}/objects",
                             listing(sizes_of(range(total))))
        wait_until(lambda: count(controller, "object") > before, "the first objects")
        complete_a_purge(controller)
        reached = count(controller, "object")
        assert upload.result()["listed_objects"] == total
        return reached < before + total

    with ThreadPoolExecutor() as pool:
        wait_until(purge_within_an_upload, "a purge to overtake an upload")


def test_an_upload_that_stays_half_way_is_never_seen_so_and_is_completed_after_a_kill(fleet):
    controller = fleet.controller
    controller.put(OBJECTS, listing(sizes_of(range(0, 2 * MANY, 3))))
    controller.restart_after(HOLD)
    wanted = sizes_of(range(0, 2 * MANY, 2), 20) | sizes_of([8000, 8002], 7)
    assert "is stored, and will be completed" in controller.refusal(500, "PUT", OBJECTS,
                                                                    listing(wanted))
    assert 0 < count(controller, "object WHERE size = 20") < MANY - 2
    assert "is not complete" in controller.refusal(500, "GET", OBJECTS)
    complete_a_purge(controller)
    controller.put("/sites/blog", {**SITE, "hosts": ["blog.test"]})
    controller.put("/sites/blog/objects", listing({"/a": 1}))

    controller.daemon.kill()
    controller.execute(RELEASE)
    controller.daemon.start()
    wait_until(lambda: count(controller, "catalogue_job") == 0, "the upkeep to complete it")
    assert listed(controller) == wanted and count(controller, "list_part") == 0


def test_an_upload_that_fails_before_it_is_decided_changes_nothing(fleet):
    controller = fleet.controller
    controller.put(OBJECTS, listing({"/a": 1}))
    controller.restart_after("CREATE UNIQUE INDEX hold ON list_part (upload) WHERE number > 2")
    assert "stored" not in controller.refusal(500, "PUT", OBJECTS, listing(sizes_of(range(MANY))))
    assert listed(controller) == {"/a": 1} and count(controller, "list_part") == 0

    controller.restart_after("""INSERT INTO list_part VALUES (1, 1, '[["/left", 1, 0, 0]]')""")
    assert listed(controller) == {"/a": 1} and count(controller, "list_part") == 0


def test_large_lists_replace_and_add_as_small_ones_do_and_keep_the_demand(fleet):
    controller, paris = fleet.controller, fleet.join("paris", beats=False)
    observed = dict.fromkeys(sizes_of(range(0, MANY, 2)), 3)
    paris.observe(observed)
    long = {"/é" + "x" * 600 + str(n): 5 for n in range(300)}
    long = {quote(path): size for path, size in long.items()}
    for wanted in (sizes_of(range(MANY)) | long, sizes_of([2, MANY - 1], 30),
                   sizes_of(range(1000, MANY, 3), 40), {}):
        controller.put(OBJECTS, listing(wanted))
        assert listed(controller) == wanted
    controller.post(OBJECTS, listing(sizes_of(range(3000))))
    controller.post(OBJECTS, listing(sizes_of(range(2000, 4000), 50)))
    wanted = sizes_of(range(2000)) | sizes_of(range(2000, 4000), 50)
    assert listed(controller) == wanted
    assert {path: item["observed_requests"] for path, item in catalogue(controller).items()
            if item["observed_requests"]} == observed

    controller.delete(OBJECTS)
    left = catalogue(controller)
    assert left.keys() == wanted.keys() and count(controller, "demand") == 0
    assert not any(item["observed_requests"] for item in left.values())


def test_the_manifests_follow_a_large_list(fleet):
    paris, = fleet.join_measured("paris")
    paris.observe({"/04000": 5})
    fleet.place(algorithm="popularity")

    def upload(method, numbers):
        before = paris.state()["manifest_version"]
        fleet.controller.call(method, OBJECTS, listing(sizes_of(numbers, 1000)))
        [replica] = paris.manifest()["objects"]
        return replica.get("on_demand", False), paris.state()["manifest_version"] != before

    assert upload("POST", range(3000)) == (True, False)
    assert upload("POST", range(MANY)) == (False, True)
    assert upload("PUT", range(1, MANY)) == (False, False)
    assert upload("PUT", range(4000)) == (True, True)


@pytest.mark.parametrize("as_set", [False, True])
def test_a_large_site_is_gone_at_once_and_leaves_its_namesake_nothing(fleet, as_set):
    controller = fleet.controller
    paris, = fleet.join_measured("paris", capacity=room_for(2 * MANY),
                                 static_capacity=room_for(MANY))
    fleet.list_objects(sizes_of(range(MANY), 1))
    assert fleet.place(algorithm="popularity")["replicas"] == MANY
    controller.delete("/sites/shop")
    assert paris.manifest()["objects"] == []
    if as_set:
        controller.post("/apply", {"sites": [{**SITE, "name": "shop"}]})
    else:
        controller.put("/sites/shop", SITE)
    # Reading the catalogue would finish the deletion, so that comes last.
    assert count(controller, "object") == count(controller, "replica") == 0
    assert paris.manifest()["objects"] == []
    paris.observe({"/04999": 5})
    assert list(catalogue(controller)) == ["/04999"]


def test_deleting_a_site_ends_its_upload(fleet):
    controller = fleet.controller
    controller.restart_after(HOLD)
    controller.refusal(500, "PUT", OBJECTS,
                       listing(sizes_of(range(MANY)) | sizes_of([4500, 4501], 7)))
    controller.delete("/sites/shop")
    wait_until(lambda: count(controller, "catalogue_job") == 0, "the objects to be deleted")
    assert count(controller, "object") == count(controller, "list_part") == 0


def test_a_likely_head_size_reaches_all_of_a_large_site(fleet):
    paris, = fleet.join_measured("paris")
    fleet.list_objects(sizes_of(range(MANY), 1))
    fleet.place(algorithm="popularity")
    paris.acknowledge(failures={"/00000": {"head_size": 2000}})
    wait_until(lambda: count(fleet.controller, "object WHERE head_size = 2000") == MANY)
