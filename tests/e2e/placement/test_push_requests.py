"""The controller asks an origin as a surrogate's push does."""

import pytest

from harness.certificates import make_certificate
from harness.fake_fleet import sitemap
from harness.origin import FRESH
from harness.process import free_port, wait_until


def serve_only_https(origin, path, body):
    @origin.script(path)
    def _(request):
        if request.headers["X-Forwarded-Proto"] == "https":
            request.reply(body, FRESH)
        else:
            request.reply(b"", {"Location": f"https://shop.test{path}"}, 301)


def fields_of(seen):
    """Via and CDN-Loop name the sender."""
    return {name.lower(): name in ("Via", "CDN-Loop") or value
            for name, value in seen.headers.items()}


@pytest.mark.parametrize("cause", ["a TLS port", "a balancer's TLS port", "redirect_https"])
def test_an_origin_that_insists_on_https_is_pinned_listed_and_prefetched(
        fleet, origin, tmp_path, cause):
    fleet.configure(preserve_host=True, redirect_https=cause == "redirect_https")
    paris = fleet.add("paris", *{
        "a TLS port": ["--listen-tls", f"127.0.0.1:{free_port()}",
                       *make_certificate(tmp_path / "edge").flags],
        "a balancer's TLS port": ["--public-tls-port", 443], "redirect_https": []}[cause])
    fleet.settle()
    for path in "/pinned", "/listed", "/prefetched":
        serve_only_https(origin, path, b"page")
    serve_only_https(origin, "/sitemap.xml", sitemap("https://shop.test/prefetched"))

    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/pinned"}]})
    fleet.list_objects({"/listed": 1})
    fleet.place()
    number = fleet.controller.post("/prefetches", {"site": "shop", "sitemaps": ["/sitemap.xml"]})
    wait_until(lambda: fleet.controller.get(f"/prefetches/{number['id']}")["state"] == "complete",
               "the prefetch")
    assert paris.metric("static_objects", "dynamic_objects") == 3
    [push] = origin.requests("/pinned", "GET")
    assert all(fields_of(seen) == fields_of(push) for seen in origin.seen if seen.path != "/")


def test_without_tls_the_scheme_follows_the_rule_of_each_path(fleet, origin):
    fleet.configure(paths=[{"prefix": "/account/", "redirect_https": True}])
    paris = fleet.add("paris")
    fleet.settle()
    schemes = {"/a": "http", "/account/a": "https"}
    for path in schemes:
        origin.serve(path, b"page")
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": path} for path in schemes]})
    paris.await_metric("static_objects", 2)
    for path, scheme in schemes.items():
        size, push = origin.requests(path)
        assert fields_of(size) == fields_of(push) and push.headers["X-Forwarded-Proto"] == scheme
