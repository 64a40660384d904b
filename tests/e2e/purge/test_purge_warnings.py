"""Purges, pins and prefetches that name something which no client asks for."""

import pytest

from harness.fake_fleet import FakeFleet
from harness.process import Processes, wait_until


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("warnings")) as processes, FakeFleet(processes) as fakes:
        fakes.start()
        fakes.join("paris")
        yield fakes.controller


def newest(controller):
    return controller.get("/purges?limit=1")["purges"], controller.get("/audit?limit=1")["records"]


@pytest.mark.parametrize("what, message", [
    ({"paths": ["/a", "/a.html, /b.html"]}, "paths[1]: is more than one"),
    ({"paths": ["/a.html\n/b.html"]}, "paths[0]: is more than one"),
    ({"paths": ["http://shop.test/a https://shop.test/b"]}, "paths[0]: is more than one"),
    ({"prefix": "/blog/ /assets/"}, "prefix: is more than one"),
    ({"paths": ["/a.html\r"]}, "paths[0]: has the control character 0x0d"),
    ({"prefix": "/assets/* "}, "prefix: there are no wildcards"),
    ({"prefix": "https://other.test/"}, "prefix: its host is not"),
    ({"tags": ["a,b"]}, "tags[0]: must be one tag"),
])
def test_what_cannot_match_is_refused_also_in_a_dry_run(controller, what, message):
    before = newest(controller)
    for is_dry in (True, False):
        body = {"site": "shop", "dry_run": is_dry, **what}
        assert controller.refusal(400, "POST", "/purges", body).startswith(message)
    assert newest(controller) == before


@pytest.mark.parametrize("what, warning", [
    ({"paths": ["/a", "/assets/*.js"]}, '"/assets/*.js" has a *, which is no wildcard'),
    ({"prefix": "/blog/,"}, '"/blog/," ends with a separator'),
    ({"paths": ["/a,/b"]}, '"/a,/b" looks like a list'),
    ({"paths": ["/a.html b.html"]}, '"/a.html b.html" has a space'),
    ({"prefix": "/#/shoes"}, '"/#/shoes" has a #'),
    ({"tags": ["/a.html"]}, 'The tag "/a.html" looks like a path'),
    ({"tags": ["https://shop.test/a"]}, 'The tag "https://shop.test/a" looks like a path'),
    ({"tags": ["product-*"]}, 'The tag "product-*" has a *'),
])
def test_what_probably_does_not_match_is_warned_of(controller, what, warning):
    before = newest(controller)
    tried = controller.request("POST", "/api/v1/purges", {"site": "shop", "dry_run": True, **what},
                               controller.admin_token)
    [given] = tried.json["warnings"]
    assert (tried.status, tried.json) == (200, {"warnings": [given]}) and given.startswith(warning)
    assert newest(controller) == before
    made = controller.post("/purges", {"site": "shop", "dry_run": False, **what})
    assert made["warnings"] == [given]
    assert controller.get(f"/purges/{made['id']}").items() >= what.items()


def test_a_purge_token_can_try_only_its_own_site(controller):
    token = controller.make_token("ci", "purge", site="shop")
    body = {"site": "shop", "dry_run": True, "paths": ["/img/w_1,h_2/a.png"], "tags": ["a/b"]}
    assert controller.request("POST", "/api/v1/purges", body, token).json == {"warnings": []}
    assert controller.request("POST", "/api/v1/purges", {**body, "site": "x"}, token).status == 403
    many = controller.post("/purges", {**body, "paths": [f"/*.{n}" for n in range(30)]})
    assert len(many["warnings"]) == 20


def test_spaces_around_a_path_do_not_keep_it_from_matching(fleet, origin):
    paris = fleet.add("paris")
    fleet.settle()
    origin.serve("/a", b"old")
    assert paris.get("/a").body == b"old"
    origin.serve("/a", b"new")
    fleet.purge_all_through(paths=[" /a "])
    assert paris.get("/a").body == b"new"


def test_surrogatectl_prints_the_warnings(controller):
    before = newest(controller)
    tried = controller.ctl("purge", "shop", "/*.js", "--dry-run")
    assert tried.stdout.startswith('Warning: "/*.js"') and newest(controller) == before
    assert controller.ctl("purge", "shop", "/*.js").stdout.startswith('Warning: "/*.js"')
    assert controller.ctl("prefetch", "shop", "/*.js").stdout.startswith('Warning: "/*.js"')


def test_pins_and_prefetches_are_checked_alike(controller):
    pinned = controller.post("/sites/shop/pins", {"objects": [
        {"path": path, "size": 1} for path in ("/a", "/*.js", "/ü.png")]})
    assert [warning.split()[0] for warning in pinned["warnings"]] == ['"/*.js"', '"/ü.png"']
    number = controller.post("/prefetches", {"site": "shop", "paths": ["/a, /b"]})["id"]
    [skipped] = wait_until(lambda: controller.get(f"/prefetches/{number}")["failures"], "the skip")
    assert skipped["reason"].startswith("is more than one")
