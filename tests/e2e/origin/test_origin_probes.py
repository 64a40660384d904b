"""How surrogates come by their RTTs to origins, and how little that asks of the origins."""

import time
from contextlib import ExitStack

from harness.origin import FRESH, Origin
from harness.process import wait_until


def origin_rtts(fleet):
    rtts = fleet.controller.get("/rtt")["rtt_ms"].get("paris", {})
    return {target: rtt for target, rtt in rtts.items() if target.startswith("origin:")}


def add_sites(fleet, urls):
    fleet.controller.post("/apply", {"sites": [
        {"name": f"s{number}", "hosts": [f"s{number}.test"], "origins": [url]}
        for number, url in enumerate(urls)]})


def most_probes(seconds):
    """Three at once, and then one after pauses of 2 s, 8 s, 32 s and so on."""
    return 3 + sum(seconds >= due for due in (2, 10, 42, 170))


def test_sites_share_the_probes_of_their_origin_and_those_back_off(fleet, origin):
    add_sites(fleet, 300 * [origin.url])
    began = time.monotonic()
    fleet.add("paris")
    wait_until(lambda: len(origin_rtts(fleet)) == 301, "every site's RTT")
    wait_until(lambda: len(origin.seen) >= 5, "the probes after the first two pauses")
    assert len(origin.seen) <= most_probes(time.monotonic() - began)
    assert len(origin.connections) == 1


def test_a_surrogate_sends_fifty_probes_a_second_at_most(fleet):
    with ExitStack() as stack:
        origins = [stack.enter_context(Origin()) for _ in range(50)]
        fleet.add("paris")
        began = time.monotonic()
        add_sites(fleet, [origin.url for origin in origins])
        wait_until(lambda: all(len(origin.seen) >= 3 for origin in origins), "the first probes")
        assert sum(len(origin.seen) for origin in origins) <= 50 * (time.monotonic() - began) + 1
        wait_until(lambda: len(origin_rtts(fleet)) == 51, "every site's RTT")


def test_a_quick_fetch_corrects_the_probes_of_a_rendered_page(fleet, origin):
    origin.script("/")(lambda request: time.sleep(0.5) or request.reply())
    origin.serve("/quick", b"x", {"Cache-Control": "no-store"})
    paris = fleet.add("paris", "--probe-interval", "1s")
    wait_until(lambda: origin_rtts(fleet).get("origin:shop", 0) >= 500, "the rendered page's time")
    wait_until(lambda: paris.get("/quick") and origin_rtts(fleet)["origin:shop"] < 500,
               "a fetch to count")


def test_slow_pages_do_not_pass_for_distance(fleet, origin):
    origin.script("/page")(lambda request: time.sleep(0.5) or request.reply(b"x"))
    paris = fleet.add("paris", "--probe-interval", "1s")
    fleet.settle()
    wait_until(lambda: paris.get("/page") and origin.count("/", "HEAD") >= 9,
               "a whole window of later probes")
    assert origin_rtts(fleet)["origin:shop"] < 500


def test_the_next_origin_is_measured_once_a_fetch_cannot_reach_the_first(fleet, origin):
    origin.script("/")(lambda request: time.sleep(0.5) or request.reply())
    with Origin() as first:
        fleet.configure(origins=[first.url, origin.url])
        paris = fleet.add("paris")
        wait_until(lambda: len(first.seen) >= 3 and origin_rtts(fleet), "the first's RTT")
        assert origin.seen == []
    assert paris.get("/").status == 200
    wait_until(lambda: origin_rtts(fleet)["origin:shop"] >= 500, "the second's RTT")


def test_without_probes_a_placement_goes_on_and_fetches_give_the_rtt(fleet, origin):
    paris = fleet.add("paris", "--probe-interval", "off")
    origin.serve("/a", b"a", FRESH)
    fleet.controller.put("/sites/shop/objects", {"objects": [{"path": "/a", "size": 1}]})
    assert fleet.place()["warnings"] == [
        "paris has not measured its RTT to origin:shop; 100ms stands in"]
    assert paris.get("/a").cache_status == "hit; detail=static"
    wait_until(lambda: origin_rtts(fleet), "the push to have been a sample")
    assert fleet.place()["warnings"] == []
    assert [(seen.method, seen.path) for seen in origin.seen] == [("GET", "/a")]
