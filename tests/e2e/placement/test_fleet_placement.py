"""The interval, pins and prefetches, with real surrogates."""

import gzip
from concurrent.futures import ThreadPoolExecutor

from harness.fake_fleet import sitemap
from harness.fleet import Fleet
from harness.origin import content
from harness.process import wait_until

STATIC = "hit; detail=static"


def test_steady_traffic_moves_nothing_and_a_shift_is_followed(processes, origin):
    with Fleet(processes, origin, "--placement-interval", "200ms", "--algorithm", "il2p") as fleet:
        surrogates = [fleet.add(name, "--capacity", "200K", distance=0.02)
                      for name in ("london", "paris", "tokyo")]
        fleet.settle()
        controller = fleet.controller
        paths = [f"/{number}" for number in range(60)]
        for path in [*paths, "/risen"]:
            origin.serve(path, content(10_000, path))
        sent = 0

        def send(requests):
            nonlocal sent
            with ThreadPoolExecutor(12) as pool:
                replies = [pool.submit(surrogate.get, path)
                           for path in requests for surrogate in surrogates]
            assert all(reply.result().status == 200 for reply in replies)
            sent += len(replies)
            wait_until(lambda: sent == sum(
                item["requests"] for item in controller.get("/sites/shop/objects")["objects"]),
                "the demand to be reported")
            return controller.await_intervals(2)

        steady = 4 * paths[:10] + paths
        settled = send(3 * steady)["id"]
        for _ in range(2):
            assert send(steady)["id"] == settled

        assert send(200 * ["/risen"])["id"] != settled
        wait_until(lambda: "static" in fleet.holders("/risen").values(), "the shift to be pushed")


def test_a_pin_is_pushed_at_once_also_to_a_later_surrogate(fleet, origin):
    paris = fleet.add("paris")
    origin.serve("/pin", content(1000))
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/pin"}]})
    london = fleet.add("london")
    wait_until(lambda: fleet.controller.get("/sites/shop/pins")["pins"][0]["held"] == [
        "london", "paris"], "both to hold it")
    assert [surrogate.get("/pin").cache_status for surrogate in (paris, london)] == [STATIC] * 2
    fleet.controller.delete("/sites/shop/pins?path=/pin")
    paris.await_metric("static_objects", 0)
    assert paris.get("/pin").cache_status == "hit; detail=dynamic"


def test_a_sitemap_larger_than_the_static_partition_ends_up_in_the_chosen_cache(fleet, origin):
    paris = fleet.add("paris", "--capacity", "2M", "--static-share", "0.1")
    london = fleet.add("london")
    fleet.settle()
    bodies = {f"/{i}": origin.serve(f"/{i}", content(60_000, i)) for i in range(8)}
    origin.serve("/private", b"x", {"Cache-Control": "private"})
    origin.serve("/sitemap.xml.gz", gzip.compress(
        sitemap(*(f"https://shop.test{path}" for path in [*bodies, "/private"]))))
    number = fleet.controller.post("/prefetches", {
        "site": "shop", "sitemaps": ["/sitemap.xml.gz"], "surrogates": ["paris"]})["id"]
    wait_until(lambda: fleet.controller.get(f"/prefetches/{number}")["state"] == "complete",
               "the prefetch")
    prefetch = fleet.controller.get(f"/prefetches/{number}")
    assert prefetch["surrogates"] == [{"name": "paris", "fetched": 8, "failed": 1, "pending": 0}]
    assert "private" in prefetch["failures"][0]["reason"]
    paris.await_metric("static_objects", 0)
    for path, body in bodies.items():
        reply = paris.get(path)
        assert (reply.body == body, reply.cache_status, origin.count(path)) == (
            True, "hit; detail=dynamic", 1)
    london.await_metric("dynamic_objects", 0)
