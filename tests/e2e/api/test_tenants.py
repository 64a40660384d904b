"""Tokens for some sites: making them, and what they see."""

import pytest

from harness.controller import Controller
from harness.fake_fleet import SITE
from harness.tenant import make_tenant


@pytest.fixture
def controller(processes):
    made = Controller(processes)
    for name in "abcd":
        made.put(f"/sites/{name}", {**SITE, "hosts": [f"{name}.test"]})
    return made


def test_a_token_is_made_listed_and_told_what_it_is(controller):
    done = controller.ctl(*"tokens create ann --role edit --site d --site b --allow-host *.b.test "
                           "--allow-origin public:443 --allow-origin 10.0.0.0/8".split())
    reach = {"name": "ann", "role": "edit", "sites": ["b", "d"], "allow_hosts": ["*.b.test"],
             "allow_origins": ["public:443", "10.0.0.0/8"]}
    controller.daemon.restart()
    own = controller.request("GET", "/api/v1/whoami", token=done.stdout.strip()).json
    assert "listSites" in own.pop("operations") and own == reach
    assert controller.get("/tokens")["tokens"][1].items() >= reach.items()
    assert "ann, with the role edit for d, b" in controller.ctl("audit").stdout
    assert controller.get("/whoami")["sites"] is None
    purger = controller.make_token("ci", "purge", site="a")
    own = controller.request("GET", "/api/v1/whoami", token=purger).json
    assert own["sites"] == ["a"] and "createPurge" in own["operations"]
    shown = make_tenant(controller, "bob", "read", ["a", "c"]).ctl("whoami").stdout
    assert shown.replace(",", " ").split() == "Token bob Role read Sites a c".split()


def test_a_bad_request_for_a_tenant_is_explained(controller):
    edit = {"role": "edit", "sites": ["a"]}
    for status, request, field in [
        (400, {"role": "edit"}, "sites:"), (400, {"role": "read", "sites": []}, "sites:"),
        (400, {"role": "admin", "sites": ["a"]}, "sites:"), (400, {**edit, "site": "a"}, "site:"),
        (404, {**edit, "sites": ["a", "z"]}, "sites:"),
        (400, {**edit, "role": "read", "allow_hosts": ["a.test"]}, "allow_hosts:"),
        (400, {**edit, "allow_hosts": ["*"]}, "allow_hosts[0]:"),
        (400, {**edit, "allow_origins": ["public", "http://a.test"]}, "allow_origins[1]:"),
        (400, {**edit, "allow_origins": ["public"] * 65}, "allow_origins:"),
    ]:
        assert controller.refusal(status, "POST", "/tokens",
                                  {"name": "t", **request}).startswith(field)
    assert len(controller.get("/tokens")["tokens"]) == 2


def test_a_token_loses_a_deleted_site_for_good_and_ends_with_its_last(controller):
    tenant = make_tenant(controller, "ann", "read", ["b", "d"])
    first = tenant.get("/sites?limit=1")
    second = tenant.get(f"/sites?limit=1&after={first['next']}")
    assert [page["sites"][0]["name"] for page in (first, second)] == ["b", "d"]
    assert second["next"] is None
    controller.delete("/sites/b")
    controller.put("/sites/b", SITE)
    tenant.refusal(403, "GET", "/sites/b")
    assert tenant.get("/whoami")["sites"] == ["d"]
    controller.post("/apply", {"sites": [], "prune": True})
    tenant.refusal(401, "GET", "/sites")
