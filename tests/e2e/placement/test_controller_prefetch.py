"""Prefetches: lists and sitemaps in, batches through the manifests, progress and failures out."""

import gzip

import pytest

from harness.fake_fleet import FakeFleet, room_for, sitemap, sitemap_index
from harness.origin import Origin
from harness.process import wait_until


@pytest.fixture
def fleet(processes, origin):
    with FakeFleet(processes) as fakes:
        fakes.start().put("/sites/shop", {"hosts": ["shop.test"], "origins": [origin.url]})
        yield fakes


def start(fleet, **request):
    return f"/prefetches/{fleet.controller.post('/prefetches', {'site': 'shop', **request})['id']}"


def finish(fleet, path, fake, failing=()):
    """Acknowledges each manifest until the prefetch ends. Returns that, and the manifests."""
    manifests = {}

    def ended():
        prefetch = fleet.controller.get(path)
        if prefetch["state"] == "pushing" and "manifest_version" in fake.state():
            manifest = fake.manifest()
            if fleet.controller.get(path)["state"] != "pushing":
                return None  # It has ended meanwhile, so this may be the manifest after its last.
            paths = manifests[manifest["version"]] = [item["path"] for item in manifest["objects"]]
            failed = [{"site": "shop", "path": one, "reason": "no"} for one in paths
                      if one in failing]
            fake.update(manifest={"version": manifest["version"], "pending": 0,
                                  "failed": len(failed), "failures": failed[:100]})
        return prefetch["state"] not in ("preparing", "pushing") and prefetch

    return wait_until(ended, "the prefetch to end"), list(manifests.values())


def reasons(prefetch):
    return {failure["path"]: failure["reason"] for failure in prefetch["failures"]}


def serve(origin, count, size=1000):
    """With heads as long as those that room_for assumes."""
    paths = [f"/{number}" for number in range(count)]
    for path in paths:
        origin.serve(path, bytes(size), {"Padding": "x" * 380})
    return paths


def test_batches_borrow_a_little_room_and_give_it_back(fleet, origin):
    paris, london = fleet.join_measured("paris", "london", static_capacity=room_for(9))
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/pin", "size": 1000}]})
    fleet.list_objects({f"/placed{number}": 10 - number for number in range(8)})
    fleet.place(algorithm="popularity")
    before = paris.paths()
    origin.serve("/huge", bytes(14_000))
    path = start(fleet, paths=[*serve(origin, 3), "/0", "/huge", "/absent"], surrogates=["paris"])
    prefetch, manifests = finish(fleet, path, paris, failing={"/1"})
    assert [paths for paths in manifests if paths != before] == [
        ["/0", "/1", *before[:7]], ["/2", *before[:8]]]
    assert paris.paths() == london.paths() == before
    assert (prefetch["state"], prefetch["objects"], prefetch["skipped"]) == ("complete", 4, 1)
    assert prefetch["surrogates"] == [{"name": "paris", "fetched": 2, "failed": 2, "pending": 0}]
    assert reasons(prefetch) == {
        "/absent": "the origin answered 404", "/1": "no",
        "/huge": "it is larger than the 13.8 KiB of static partition that pins leave"}


def test_more_failures_than_a_report_names_are_all_found(fleet, origin):
    paris = fleet.join("paris")
    paths = serve(origin, 130, size=1)
    prefetch, _ = finish(fleet, start(fleet, paths=paths), paris, failing=set(paths[5:]))
    assert prefetch["surrogates"] == [{"name": "paris", "fetched": 5, "failed": 125, "pending": 0}]
    assert reasons(prefetch).keys() == set(paths[5:])


def test_it_outlives_a_kill_and_does_not_wait_for_a_surrogate_that_is_down(fleet, origin):
    paris = fleet.join("paris")
    london = fleet.join("london", capacity=3000, static_capacity=1900, dynamic_bytes=2000)
    path = start(fleet, paths=serve(origin, 2))
    wait_until(lambda: "manifest_version" in paris.state(), "the first batch")
    fleet.controller.daemon.kill()
    fleet.controller.daemon.start()
    assert [row["pending"] for row in fleet.controller.get(path)["surrogates"]] == [2, 2]
    london.shut_down()
    prefetch, _ = finish(fleet, path, paris)
    assert [(row["fetched"], row["failed"]) for row in prefetch["surrogates"]] == [(0, 2), (2, 0)]
    assert set(reasons(prefetch).values()) == {"the surrogate is down"}
    assert [warning.split()[0] for warning in prefetch["warnings"]] == ["london"]


def test_cancelling_withdraws_the_batch_and_lets_the_next_prefetch_run(fleet, origin):
    paris = fleet.join("paris")
    first, second = (start(fleet, paths=[path]) for path in serve(origin, 2))
    wait_until(lambda: "manifest_version" in paris.state(), "the first batch")
    assert paris.paths() == ["/0"]
    fleet.controller.delete(first)
    assert "/0" not in paris.paths()
    assert "cancelled" in fleet.controller.refusal(409, "DELETE", first)
    assert finish(fleet, second, paris)[0]["state"] == "complete"
    assert [item["state"] for item in fleet.controller.get("/prefetches")["prefetches"]] == [
        "complete", "cancelled"]


def test_an_index_is_followed_through_gzip_and_redirects_but_only_on_the_origin(fleet, origin):
    paris = fleet.join("paris")
    wanted = ["/", "/a?b=1&c=2", "/caf%C3%A9%20noir", "/text", "/coded"]
    for path in wanted:
        origin.serve(path, b"x")
    with Origin() as other:
        foreign = f"http://localhost:{other.port}"
        origin.serve("/sitemap.xml", b"", {"Location": "https://shop.test/maps/old"}, 301)
        origin.serve("/maps/old", b"", {"Location": "index.xml"}, 302)
        origin.serve("/maps/index.xml", b"\n" + sitemap_index(
            "https://SHOP.test/1.xml.gz", f"{other.url}/2.txt", "/coded.xml", "/maps/index.xml",
            f"{foreign}/3.xml", "/leaves.xml", "/absent.xml"))
        origin.serve("/1.xml.gz", gzip.compress(sitemap(
            "https://shop.test", " https://shop.test/a?b=1&amp;c=2#top\n",
            "<![CDATA[https://shop.test:443/caf\u00e9 noir]]>", f"{foreign}/page")))
        origin.serve("/2.txt", b"http://shop.test/text\r\n")
        origin.serve("/coded.xml", gzip.compress(sitemap("/coded")), {"Content-Encoding": "gzip"})
        origin.serve("/leaves.xml", b"", {"Location": f"{foreign}/4.xml"}, 302)
        prefetch, manifests = finish(fleet, start(fleet, sitemaps=["/sitemap.xml"]), paris)
        assert other.connections == []
    assert manifests[0] == wanted
    assert reasons(prefetch) == {
        f"{foreign}/3.xml": "its host is not one of site shop",
        f"{foreign}/page": "its host is not one of site shop",
        "/leaves.xml": "the origin redirects it elsewhere: its host is not one of site shop",
        "/absent.xml": "the origin answered 404"}


def test_a_sitemap_that_cannot_be_read_fails_the_prefetch_with_the_cause(fleet, origin):
    paris = fleet.join("paris")
    for body, words in [(b"<!DOCTYPE html>\n<html>", "an HTML page"),
                        (b"<feed/>", "neither <urlset>"),
                        (b"\n\n<urlset><url></urlset>", "line 3: is not a sitemap: mismatched"),
                        (b'<!DOCTYPE urlset [<!ENTITY a "b">]><urlset/>', "declares entities"),
                        (gzip.compress(sitemap("/a"))[:-9], "cut off"),
                        (gzip.compress(bytes(1 << 20)) * 65, "more than 64"),
                        (b"caf\xe9", "not UTF-8"),
                        (sitemap(), "names no URL")]:
        origin.serve("/sitemap.xml", body)
        prefetch, _ = finish(fleet, start(fleet, sitemaps=["/sitemap.xml"]), paris)
        assert prefetch["state"] == "failed" and words in prefetch["error"]


def test_a_sitemap_whose_head_is_cut_off_comes_from_the_next_origin(fleet, origin):
    paris = fleet.join("paris")
    origin.script("/sitemap.xml")(lambda request: (
        request.write(b"HTTP/1.1 200 OK\r\nServer: first\r\n"), request.hang_up()))
    with Origin() as second:
        second.serve("/sitemap.xml", sitemap("/a"))
        origin.serve("/a", b"a")
        fleet.controller.put("/sites/shop",
                             {"hosts": ["shop.test"], "origins": [origin.url, second.url]})
        prefetch, manifests = finish(fleet, start(fleet, sitemaps=["/sitemap.xml"]), paris)
    assert manifests == [["/a"]], prefetch


def test_a_stop_does_not_wait_for_a_sitemap_and_the_next_start_reads_it(fleet, origin, gate):
    paris = fleet.join("paris")
    origin.serve("/a", b"a")

    @origin.script("/sitemap.xml")
    def _(request):
        gate.wait()
        request.reply(sitemap("/a"))

    path = start(fleet, sitemaps=["/sitemap.xml"])
    wait_until(lambda: origin.count("/sitemap.xml"), "the request for the sitemap")
    fleet.controller.daemon.restart()
    gate.set()
    assert finish(fleet, path, paris)[0]["surrogates"][0]["fetched"] == 1


def test_bad_prefetches_are_refused(fleet):
    def refusal(status, **request):
        return fleet.controller.refusal(status, "POST", "/prefetches", {"site": "shop", **request})

    assert "no surrogate is up" in refusal(409, paths=["/a"])
    fleet.join("paris")
    assert refusal(400).startswith("paths:")
    assert refusal(400, sitemaps=["file:///sitemap.xml"]).startswith("sitemaps[0]: must start")
    assert '"other"' in refusal(404, site="other", paths=["/a"])
    assert '"pari"' in refusal(404, paths=["/a"], surrogates=["pari"])
    assert fleet.controller.get("/prefetches")["prefetches"] == []
    fleet.controller.refusal(404, "GET", "/prefetches/1")
