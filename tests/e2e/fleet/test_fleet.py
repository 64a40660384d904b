"""Real surrogates under a real controller: pushes, accounts, and life without the controller."""

import gzip
import math

import pytest

from harness.fleet import Fleet
from harness.origin import FRESH, content
from harness.process import wait_until

STATIC = "hit; detail=static"


def gets(origin):
    return sum(seen.method == "GET" for seen in origin.seen)


@pytest.mark.parametrize("algorithm", ["il2p", "lat-cdn"])
def test_pushed_objects_are_hits_without_an_origin_request(fleet, origin, algorithm):
    surrogates = [fleet.add(name, "--capacity", "2M") for name in ("london", "paris", "tokyo")]
    bodies = {f"/{i}": origin.serve(f"/{i}", content(100_000 * (1 + i % 4), i)) for i in range(8)}
    fleet.list_objects({path: 10 + i for i, path in enumerate(bodies)})
    fleet.settle()
    placement = fleet.place(algorithm)
    assert 0 < placement["bound_ms"] <= placement["cost_ms"]

    before = gets(origin)
    held = {surrogate.name: 0 for surrogate in surrogates}
    for path, body in bodies.items():
        holders = fleet.holders(path)
        for surrogate in surrogates:
            if holders.get(surrogate.name) == "static":
                reply = surrogate.get(path)
                assert (reply.body == body, reply.cache_status) == (True, STATIC)
                held[surrogate.name] += len(body)
    assert gets(origin) == before
    assert all(500_000 < size <= 1 << 20 for size in held.values())
    assert {name: row["static_bytes"] for name, row in fleet.rows().items()} == held


def test_a_push_relabels_and_a_withdrawal_keeps_the_one_copy(fleet, origin):
    paris = fleet.add("paris", "--capacity", "1M")
    fleet.add("london", "--static-share", "0")  # il2p sees no gain in a fleet of one
    fleet.settle()
    for path in "/a", "/b":
        origin.serve(path, content(300_000))
    paris.get("/a")
    for wanted, other in ("/a", "/b"), ("/b", "/a"):
        fleet.list_objects({wanted: 1000, other: 0})
        fleet.place()
        assert paris.get(wanted).cache_status == STATIC
    assert paris.get("/a").cache_status == "hit; detail=dynamic"
    assert (origin.count("/a"), len(paris.body_files())) == (1, 2)


def test_traffic_never_evicts_a_pushed_object_and_nor_does_a_kill(fleet, origin):
    paris = fleet.add("paris", "--capacity", "1M", "--policy", "lru")
    fleet.settle()
    bodies = {f"/{size}": origin.serve(f"/{size}", content(size), {**FRESH, "Age": "100"})
              for size in (10, 20_000, 300_000)}
    fleet.list_objects(dict.fromkeys(bodies, 1))
    fleet.place()
    fleet.controller.daemon.kill()
    paris.daemon.kill()
    paris.daemon.start()
    for i in range(20):
        origin.serve(f"/scan{i}", content(200_000))
        paris.get(f"/scan{i}")
    for path, body in bodies.items():
        reply = paris.get(path)
        assert (reply.body == body, reply.cache_status, origin.count(path)) == (True, STATIC, 1)
        assert 100 <= int(reply.headers["Age"]) < 1000


def test_a_push_takes_what_it_can_from_peers(fleet, origin):
    london, paris = fleet.add("london"), fleet.add("paris")
    fleet.settle()
    origin.serve("/a", content(1000))
    london.get("/a")
    paris.await_metric("peer_copies", 1)
    fleet.list_objects({"/a": 1})
    fleet.place()
    assert (paris.get("/a").cache_status, origin.count("/a")) == (STATIC, 1)


def test_a_browser_hits_a_pushed_object_that_the_origin_would_compress(fleet, origin):
    @origin.script("/a")
    def _(request):
        coded = "gzip" in request.headers.get("Accept-Encoding", "")
        request.reply(gzip.compress(b"text") if coded else b"text", {
            **FRESH, "Vary": "Accept-Encoding", **({"Content-Encoding": "gzip"} if coded else {})})

    paris = fleet.add("paris")
    fleet.list_objects({"/a": 1})
    fleet.place()
    reply = paris.get("/a", {"Accept-Encoding": "gzip, br"})
    assert (reply.body, reply.cache_status) == (b"text", STATIC)


def test_a_pushed_object_is_kept_fresh_with_no_client(fleet, origin):
    paris = fleet.add("paris")
    origin.serve("/a", b"old", {"Cache-Control": "max-age=2", "ETag": '"old"'})
    fleet.list_objects({"/a": 1})
    fleet.place()
    origin.serve("/a", b"newer")
    paris.await_metric("static_bytes", 5)
    assert origin.requests("/a")[-1].headers["If-None-Match"] == '"old"'
    assert paris.get("/a").cache_status == STATIC


def test_a_failed_push_is_reported_and_tried_again(fleet, origin):
    paris = fleet.add("paris")
    origin.serve("/private", b"x", {"Cache-Control": "private"})
    fleet.controller.put("/sites/shop/objects", {"objects": [
        {"path": "/late", "size": 4}, {"path": "/private", "size": 1}]})
    placement = str(fleet.place())
    assert "the origin answered 404" in placement and "it is marked private" in placement
    origin.serve("/late", b"late")
    paris.await_metric("static_objects", 1)
    assert paris.get("/late").cache_status == STATIC


def test_what_clients_ask_for_is_placed_at_the_interval(processes, origin):
    with Fleet(processes, origin, "--placement-interval", "1s") as fleet:
        london, paris = fleet.add("london"), fleet.add("paris")
        fleet.settle()
        origin.serve("/seen", content(1000))
        origin.serve("/private", b"x", {"Cache-Control": "private"})
        for path in "/seen", "/private", "/absent":
            london.get(path)
        paris.await_metric("static_objects", 1)
        assert paris.get("/seen").cache_status == STATIC
        objects = fleet.controller.get("/sites/shop/objects")["objects"]
        assert [(one["path"], one["size"]) for one in objects] == [("/seen", 1000)]


def test_byte_counts_and_utility_equal_the_tests_own(fleet, origin):
    london, paris = fleet.add("london"), fleet.add("paris")
    fleet.add("idle", "--static-share", "0")
    fleet.settle()
    up, down = {"london": 0, "paris": 0, "idle": 0}, {"london": 0, "paris": 0, "idle": 0}

    def ask(surrogate, path, size, **options):
        reply = surrogate.request(path, **options)
        up[surrogate.name] += len(reply.body)
        if not reply.is_hit:
            down[surrogate.name] += size
        if "peer:london" in reply.cache_status:
            up["london"] += size

    origin.serve("/pushed", content(7000))
    fleet.list_objects({"/pushed": 1})
    london.get("/pushed", method="HEAD")
    down["london"] += 7000
    paris.await_metric("peer_copies", 1)
    fleet.place()
    up["london"] += 7000
    down["paris"] += 7000

    origin.serve("/large", content(1_000_000))
    origin.serve("/private", content(333), {"Cache-Control": "private"})
    ask(london, "/large", 1_000_000)
    paris.await_metric("peer_copies", 2)
    for surrogate in paris, london, paris:
        ask(surrogate, "/large", 1_000_000)
        ask(surrogate, "/large", 1_000_000, headers={"Range": "bytes=10-59"})
        ask(surrogate, "/large", 1_000_000, method="HEAD")
        ask(surrogate, "/pushed", 7000)
        ask(surrogate, "/private", 333)
    assert origin.count("/large") == 1

    def counted():
        return {name: (row["uploaded_bytes"], row["downloaded_bytes"])
                for name, row in fleet.rows().items()}

    wait_until(lambda: counted() == {name: (up[name], down[name]) for name in up}, "the counts")
    utility = [2 / math.pi * math.atan(up[name] / down[name]) for name in ("london", "paris")]
    rows = fleet.rows()
    assert [rows["london"]["utility"], rows["paris"]["utility"]] == pytest.approx(utility)
    assert rows["idle"]["utility"] is None
    assert fleet.controller.get("/utility")["utility"] == pytest.approx(sum(utility) / 2)


def test_surrogates_serve_cooperate_and_restart_without_the_controller(fleet, origin):
    london, paris = fleet.add("london"), fleet.add("paris")
    fleet.settle()
    fleet.controller.daemon.kill()
    for surrogate in london, paris:
        surrogate.daemon.restart()
    origin.serve("/a", content(1000))
    london.get("/a")
    paris.await_metric("peer_copies", 1)
    assert paris.get("/a").cache_status.endswith('"peer:london"')

    london.daemon.restart()  # what it has counted must wait on disk
    london.get("/a")
    fleet.controller.daemon.start()
    wait_until(lambda: fleet.rows()["london"]["uploaded_bytes"] == 3000)
    wait_until(lambda: not (london.cache_dir / "accounts.json").exists())
    london.daemon.stop()
    row = fleet.rows()["london"]
    assert (row["state"], row["uploaded_bytes"], row["downloaded_bytes"]) == ("down", 3000, 1000)


def test_sites_reach_the_surrogates_and_leave_them(fleet, origin):
    paris = fleet.add("paris")
    origin.serve("/a", b"a")
    fleet.list_objects({"/a": 1})
    fleet.place()
    assert paris.get("/a", {"Host": "blog.test"}).status == 421
    fleet.controller.put("/sites/blog", {"hosts": ["blog.test"], "origins": [origin.url]})
    wait_until(lambda: paris.get("/a", {"Host": "blog.test"}).status == 200)
    assert paris.get("/a").cache_status == STATIC
    fleet.controller.call("DELETE", "/sites/shop")
    wait_until(lambda: paris.get("/a").status == 421)
    paris.await_metric("static_objects", 0)


def test_a_surrogate_with_the_wrong_token_says_so_and_serves_nothing(fleet):
    paris = fleet.add("paris", "--token-file", fleet.controller.admin_token_file)
    wait_until(lambda: "it refuses the token" in paris.daemon.log)
    assert (paris.get("/").status, fleet.rows()) == (503, {})
