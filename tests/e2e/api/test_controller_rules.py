"""A site's rules, on their way from the API to the surrogates."""

import json

import pytest

from harness.certificates import make_certificate
from harness.fake_fleet import SITE, FakeFleet, key_hash

RULES = {
    "connect_timeout": "2s", "origin_timeout": "90s", "max_connections": 12, "force_ttl": "1h",
    "stale_if_unreachable": "2d", "bypass_cookies": ["session*"], "query_exclude": ["utm_*"],
    "add_headers": ["X-Frame-Options: DENY", "Link: </a>, </b>"], "redirect_https": True,
    "compress": False, "slices": False,
    "paths": [{"prefix": "/api/", "bypass": True},
              {"prefix": "/api/public/", "bypass": False, "default_ttl": "90s",
               "query_include": ["page"]}],
}

KEY, PATH_KEY = "sesame-site-01234", "sesame-path-01234"
SIGNED = {**SITE, "signing_keys": [KEY],
          "paths": [{"prefix": "/paid/", "signing_keys": [PATH_KEY]}]}


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        yield fakes


def test_rules_come_back_and_reach_the_surrogates_unchanged(fleet):
    controller = fleet.start()
    paris = fleet.join("paris")
    stored = controller.put("/sites/shop", {**SITE, **RULES})
    assert {key: stored[key] for key in RULES} == RULES
    assert paris.state()["sites"] == [stored]
    controller.daemon.restart()
    assert paris.state()["sites"] == controller.get("/sites")["sites"] == [stored]
    assert controller.get("/sites/shop") == stored


def test_a_bad_rule_names_its_field_and_changes_nothing(fleet):
    controller = fleet.start()
    before = controller.get("/sites/shop")
    good = {"prefix": "/a/"}
    for keys, start in [
        ({"force_ttl": "soon"}, "force_ttl:"),
        ({"max_connections": 0}, "max_connections:"),
        ({"query_exclude": "utm_*"}, "query_exclude:"),
        ({"add_headers": ["Content-Length: 1"]}, "add_headers:"),
        ({"paths": good}, "paths:"),
        ({"paths": [{"bypass": True}]}, "paths[0]: prefix:"),
        ({"paths": [{"prefix": "a/"}]}, "paths[0]: prefix:"),
        ({"paths": [good, good]}, "paths[1]: prefix:"),
        ({"paths": [good, {"prefix": "/b/", "bypass": "yes"}]}, "paths[1]: bypass:"),
        ({"paths": [{**good, "origins": SITE["origins"]}]}, "paths[0]: origins:"),
    ]:
        assert controller.refusal(400, "PUT", "/sites/shop", {**SITE, **keys}).startswith(start)
    assert controller.get("/sites/shop") == before


def test_signing_keys_reach_the_surrogates_and_nobody_else(fleet, tmp_path):
    controller = fleet.start()
    [paris] = fleet.join_measured("paris")
    stored = controller.put("/sites/shop", SIGNED)
    fleet.list_objects({"/paid/a": 1})
    fleet.place()
    [site] = paris.state()["sites"]
    assert (site["signing_keys"], site["paths"]) == ([KEY], SIGNED["paths"])

    shown = [stored, controller.ctl("sites", "show", "shop").stdout]
    controller.post("/prefetches", {"site": "shop", "paths": ["http://other.test/"]})
    controller.post("/purges", {"site": "shop", "prefix": "/paid/"})
    controller.put_certificate("shop", make_certificate(tmp_path / "shop"))
    shown += controller.read_everything("/paid/a")
    for body in (stored, {**SITE, "signing_keys": KEY}, {**SITE, "signing_keys": ["sesame"]},
                 {**SIGNED, "bypass": 1}, f'{{"signing_keys" "{KEY}"}}'.encode()):
        shown.append(controller.refusal(400, "PUT", "/sites/shop", body))
    shown.append(controller.refusal(409, "PUT", "/sites/rival", SIGNED))
    assert "sesame" not in json.dumps(shown) + controller.daemon.log


def test_rules_that_change_keys_renew_the_replicas_hashes_and_others_do_not(fleet):
    controller = fleet.start()
    paris, _ = fleet.join_measured("paris", "london")
    fleet.list_objects({"/a?ad=1&v=2": 1})
    fleet.place()
    manifests = [paris.manifest()]
    controller.put("/sites/shop", {**SITE, "force_ttl": "1h"})
    assert paris.manifest() == manifests[0]
    for keys in ({"query_exclude": ["ad"]}, {"query_exclude": ["v"]},
                 {"paths": [{"prefix": "/a", "query_exclude": ["*"]}]}):
        controller.put("/sites/shop", {**SITE, **keys})
        manifests.append(paris.manifest())
        assert paris.state()["manifest_version"] == manifests[-1]["version"]
    assert len({manifest["version"] for manifest in manifests}) == 4
    assert [manifest["replicas"]["london"] for manifest in manifests] == [
        key_hash(f"shop  /a{query}") for query in ("?ad=1&v=2", "?v=2", "?ad=1", "")]
