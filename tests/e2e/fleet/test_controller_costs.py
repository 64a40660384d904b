"""The costs that the controller works out from the reports, and publishes."""

import base64
import math
import struct

import pytest

from harness.fake_fleet import SITE, FakeFleet, key_hash, xxh3
from harness.process import wait_until


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        yield fakes


def shares(costs):
    """{tag: share}"""
    entries = struct.iter_unpack("!IH", base64.b64decode(costs["popularity"]))
    return {tag: math.exp(-level / 1024) for tag, level in entries}


def tag(key):
    return xxh3(key) >> 32


def await_costs(surrogate, condition):
    return wait_until(lambda: condition(costs := surrogate.costs()) and costs, "the costs")


def test_the_costs_follow_from_the_reports(fleet):
    fleet.start("--origin-weight", 2).put("/sites/blog", {**SITE, "hosts": ["blog.test"]})
    paris, london = fleet.join("paris", dynamic_objects=100_000), fleet.join("london")
    paris.observe({"/a": 300}, size=1000)
    london.observe({"/b": 100}, size=5000, site="blog", host="blog.test")
    paris.report(demand={"batch": 1, "objects": [
        {"site": "shop", "path": "/a", "size": 1000, "requests": 300}]})
    paris.update(rtt_ms={"london": 8, "origin:shop": 100, "origin:blog": 20}, bandwidth_bps=1e6)
    london.update(rtt_ms={"paris": 9, "origin:shop": 40, "origin:blog": 40}, bandwidth_bps=3e6)
    costs = await_costs(paris, lambda costs: costs["bandwidth_bps"] == 2e6 and costs["popularity"])
    assert costs["members"] == [
        {"name": "paris", "requests": 300, "origin_rtt_ms": pytest.approx(80, rel=0.01),
         "rtt_ms": [None, 8]},
        {"name": "london", "requests": 100, "origin_rtt_ms": 40, "rtt_ms": [9, None]}]
    assert costs["toll"] == pytest.approx({"per_byte_ms": 2 * 70 / 2000, "least_ms": 40}, rel=0.01)
    assert shares(costs) == pytest.approx(
        {tag("shop  /a"): 0.75, tag("blog blog.test /b"): 0.25}, rel=0.01)
    assert "popularity" not in paris.costs(costs["popularity_version"])
    assert paris.call("POST", "/report", paris.status)["costs_version"] == costs["version"]


def test_a_batch_that_is_larger_than_the_caches_keeps_its_first_rows(fleet):
    fleet.start()
    paris = fleet.join("paris", dynamic_objects=10)
    paris.observe({f"/{i}": 1000 for i in range(20)})
    found = shares(await_costs(paris, lambda costs: costs["popularity"]))
    assert len(found) == 20 and min(found.values()) > 0.5 / 20


@pytest.mark.slow
def test_only_clear_changes_make_a_new_version(fleet):
    """Each silence is shown by the number of the version that a later change gets."""
    fleet.start()
    paris, london = fleet.join_measured("paris", "london", bandwidth_bps=1e6)

    def change_bandwidth(bandwidth):
        for surrogate in paris, london:
            surrogate.update(bandwidth_bps=bandwidth)
        costs = await_costs(paris, lambda costs: costs["bandwidth_bps"] == bandwidth)
        return int(costs["version"].rpartition("-")[2])

    before = change_bandwidth(4e6)
    paris.update(rtt_ms={"london": 11, "origin:shop": 110})
    silent = fleet.join("tokyo", beats=False)
    joined = await_costs(paris, lambda costs: costs["version"].endswith(f"-{before + 1}"))
    assert joined["members"][0]["rtt_ms"] == [None, 10]
    await_costs(silent, lambda costs: costs["members"] == [{"name": "tokyo"}] and
                costs["version"] != joined["version"])
    assert change_bandwidth(16e6) == before + 3
    paris.update(rtt_ms={"london": 30, "origin:shop": 110})
    costs = await_costs(paris, lambda costs: costs["version"].endswith(f"-{before + 4}"))
    assert costs["members"][0]["rtt_ms"] == [None, 30]
    assert costs["popularity_version"] == joined["popularity_version"]


def test_the_costs_describe_only_the_nearest_peers(fleet):
    fleet.start()
    paris = fleet.join("paris")
    distances = {f"peer{i}": 100 - i for i in range(23)}
    for name in distances:
        fleet.join(name)
    paris.update(rtt_ms=distances)
    assert [member["name"] for member in paris.costs()["members"]] == [
        "paris", *sorted(distances, key=distances.get)[:20]]


def test_a_manifest_gives_the_size_classes_of_the_others_replicas(fleet):
    controller = fleet.start()
    paris, _ = fleet.join_measured("paris", "london")
    controller.put("/sites/shop/objects", {"objects": [
        {"path": "/a", "size": 1024, "requests": 900},
        {"path": "/b", "size": 24576, "requests": 5}]})
    fleet.place(algorithm="popularity")
    manifest = paris.manifest()
    assert manifest["replicas"] == {"london": key_hash("shop  /a") + key_hash("shop  /b")}
    assert manifest["replica_sizes"] == {"london": "141d"}
