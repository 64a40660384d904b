"""The catalogue and the layouts are bounded in bytes, and a replica is charged what it takes."""


import pytest

from harness.earlier import NO_FOOTPRINTS
from harness.fake_fleet import FakeFleet
from harness.origin import FRESH
from harness.process import wait_until

MIB = 1 << 20


@pytest.fixture
def fakes(processes):
    with FakeFleet(processes) as started:
        yield started


def paths_of(length, numbers):
    return [f"/{number}/".ljust(length, "x") for number in numbers]


def query(controller, sql):
    return controller.query(sql)[0][0]


def used_bytes(controller):
    """PostgreSQL frees room only when it gets round to it, so there the estimate stands in."""
    if controller.database:
        return query(controller, "SELECT (SELECT coalesce(sum(bytes), 0) FROM observed)"
                                 " + (SELECT coalesce(sum(footprint), 0) FROM placement)")
    return query(controller, "SELECT (page_count - freelist_count) * page_size"
                             " FROM pragma_page_count, pragma_freelist_count, pragma_page_size")


@pytest.mark.slow
def test_a_scan_of_long_urls_takes_little_of_the_database_by_default(fakes):
    controller = fakes.start()
    paris, *_ = fakes.join_measured("paris", "london", "tokyo", static_capacity=10 ** 9)
    paris.observe({"/ordinary": 1})
    for start in range(0, 18_000, 1000):
        paris.observe(dict.fromkeys(paths_of(2048, range(start, start + 1000)), 1))
    wait_until(lambda: used_bytes(controller) < 32 * MIB, "the catalogue to shrink")
    [warning] = fakes.place()["warnings"]
    assert "--max-observed-size" in warning and "/ordinary" in paris.paths()
    assert used_bytes(controller) < 64 * MIB


@pytest.mark.slow
@pytest.mark.parametrize("length", [20, 500])
def test_the_catalogue_stays_within_its_size_and_keeps_what_is_wanted(fakes, length):
    controller = fakes.start("--max-observed-size", "1M")
    paris, london = fakes.join("paris"), fakes.join("london")
    empty = used_bytes(controller)
    fakes.list_objects({"/listed": 0})
    paris.observe({"/popular": 50})
    for start in range(0, 12_000, 2000):
        for fake in paris, london:
            fake.observe(dict.fromkeys(paths_of(length, range(start, start + 2000)), 1))
    wait_until(lambda: MIB / 2 < used_bytes(controller) - empty < MIB, "the catalogue to shrink")
    kept = query(controller, "SELECT count(*) FROM object WHERE path IN ('/listed', '/popular')")
    assert kept == 2


def test_the_totals_follow_every_change_and_a_migration(fakes):
    controller = fakes.start()
    paris, london = fakes.join("paris"), fakes.join("london")
    long = paths_of(1000, range(3))

    def total():
        counted = query(controller, "SELECT sum(bytes) FROM observed")
        assert counted == query(
            controller, "SELECT coalesce(sum(footprint), 0) FROM object WHERE NOT listed")
        return counted

    paris.observe(dict.fromkeys(["/a", "/b", *long], 1))
    london.observe({"/a": 1})
    observed = total()
    fakes.list_objects({"/a": 1, long[0]: 1})
    assert 0 < total() < observed
    fakes.list_objects({})
    assert total() == observed
    controller.restart_after("" if controller.database else NO_FOOTPRINTS)
    assert total() == observed
    controller.delete("/sites/shop/objects")
    assert total() == 0
    paris.observe({"/a": 1})
    controller.delete("/sites/shop")
    assert total() == 0


def test_old_layouts_are_kept_only_as_far_as_they_are_small(fakes):
    controller = fakes.start("--max-observed-size", "1M")
    [paris] = fakes.join_measured("paris")
    for number in range(5):
        fakes.list_objects(dict.fromkeys(paths_of(300, range(100 * number, 100 * number + 100)), 1))
        fakes.compute(dry_run=number > 0)
    wait_until(lambda: query(controller, "SELECT count(*) FROM replica") == 300, "two to go")
    assert "no longer kept" in controller.refusal(410, "GET", "/placements/3/objects")
    assert len(paris.paths()) == len(fakes.layout({"id": 4})) == len(fakes.layout({"id": 5})) == 100


def static_footprints(surrogate):
    """All of its objects are static."""
    def committed():
        with surrogate.index() as index:
            count, total = index.execute("SELECT count(*), sum(footprint) FROM objects").fetchone()
        return count == surrogate.metric("static_objects") and total

    return wait_until(committed, "the index to have the static objects alone")


@pytest.mark.parametrize("path_length, padding, size", [(1024, 0, 1), (9, 3000, 1), (9, 0, 8193)])
def test_pushes_stay_within_the_static_share(fleet, origin, path_length, padding, size):
    london = fleet.add("london", "--static-share", "0")
    paris = fleet.add("paris", "--capacity", "2M", "--static-share", "0.25")
    fleet.settle()
    paths = paths_of(path_length, range(600))
    with london.connect() as client:
        for path in paths:
            origin.serve(path, bytes(size), {**FRESH, "Padding": "x" * padding})
            client.request(path)
    wait_until(lambda: query(fleet.controller, "SELECT count(*) FROM object") == len(paths))
    placement = fleet.place("popularity")
    assert [row["failed"] for row in placement["push"]] == [0, 0]
    manifest = (paris.cache_dir / "manifest.json").stat().st_size
    assert 0.8 * MIB / 2 < static_footprints(paris) + manifest <= MIB / 2
    assert paris.disk_use() < 2 * MIB


def test_heads_that_were_not_known_are_learned_from_a_push_without_room(fleet, origin):
    fleet.add("paris", "--capacity", "2M", "--static-share", "0.1")
    paths = paths_of(9, range(200))
    for path in paths:
        origin.serve(path, b"x", {**FRESH, "Padding": "x" * 3000})
    fleet.controller.put("/sites/shop/objects", {"objects": [
        {"path": path, "size": 1, "requests": 1} for path in paths]})
    [first] = fleet.place("popularity")["push"]
    assert first["held"] * 3000 < MIB / 5 and "no room" in first["failures"][0]["reason"]
    [second] = fleet.place("popularity")["push"]
    assert second["failed"] == 0 and second["held"] > 0.9 * first["held"]


def test_a_prefetch_of_large_heads_is_cut_into_batches_that_fit(fleet, origin):
    fleet.add("paris", "--capacity", "2M", "--static-share", "0.05")
    fleet.settle()
    paths = paths_of(9, range(100))
    for path in paths:
        origin.serve(path, b"x", {**FRESH, "Padding": "x" * 3000})
    number = fleet.controller.post("/prefetches", {"site": "shop", "paths": paths})["id"]
    wait_until(lambda: fleet.controller.get(f"/prefetches/{number}")["state"] == "complete")
    assert fleet.controller.get(f"/prefetches/{number}")["failures"] == []
