"""Trying a site before it is stored, and the presets."""

import json
import re
from urllib.parse import urlencode

import pytest

from harness.fleet import Fleet
from harness.origin import Origin
from harness.process import Processes, wait_until
from harness.rules import login, token_for, user_line
from harness.tenant import make_tenant

KEY = "k" * 32
RULES = [
    {"name": "apex", "if": {"host": ["www.shop.test"]}, "redirect": "https://shop.test{target}"},
    {"name": "assets", "if": {"path": ["/assets/*"]}, "pool": "assets", "index": "index.html"},
    {"name": "v1", "if": {"path_regex": "^/v1/(.*)"}, "rewrite": "/api/{1}", "force_ttl": "1h"},
    {"name": "admin", "if": {"path": ["/admin/*"]}, "unless": {"client": ["192.0.2.0/24"]},
     "deny": 403},
    {"name": "closed", "if": {"path": ["/closed"]}, "respond": {"status": 503}},
    {"name": "pay", "if": {"path": ["/pay"]}, "redirect_https": True, "bypass": True},
    {"name": "paid", "if": {"path": ["/paid/*"]}, "signing_keys": [KEY]},
    {"name": "beta", "if": {"header": {"X-Beta": ["1"]}}, "cache_key": {"cookies": ["lang"]}},
    {"name": "german", "if": {"country": ["DE"]}, "deny": 451},
]


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    with (Origin() as origin, Processes(tmp_path_factory.mktemp("preview")) as processes,
          Fleet(processes, origin) as fleet):
        controller = fleet.controller
        controller.put("/sites/blog", {"hosts": ["blog.shop.test"], "origins": [origin.url]})
        staff = {"name": "staff", "if": {"path": ["/staff"]}, "basic_auth": [user_line("a", "b")]}
        controller.put("/sites/shop", {
            "hosts": ["shop.test", "*.shop.test"], "origins": [origin.url], "default_ttl": "5m",
            "query_exclude": ["utm_*"], "bypass_cookies": ["session*"], "routing_host": "go.test",
            "pools": {"assets": {"origins": [origin.url + "/bucket"]}}, "rules": [*RULES, staff]})
        fleet.add("paris")
        fleet.settle()
        wait_until(lambda: controller.get("/explain?url=shop.test/closed").get("rules"), "the site")
        yield controller


def preview(controller, request=None, name="shop", **keys):
    site = {**controller.get("/sites/shop"), "name": name, **keys}
    return controller.post(f"/sites/{name}/preview", {"site": site, "request": request})


@pytest.mark.parametrize("url, more, outcome, status", [
    ("shop.test/a?utm_source=x&b=1", {}, "cache", None),
    ("SHOP.test:8080/assets/", {}, "cache", None),
    ("shop.test/v1/ä b", {}, "cache", None),
    ("shop.test/a", {"headers": ["X-Beta: 1"]}, "cache", None),
    ("shop.test/a?utm_source=x", {"headers": ["Cookie: a=1; session_id=2"]}, "bypass", None),
    ("shop.test/a", {"headers": ['If-Match: "1"']}, "bypass", None),
    ("shop.test/a", {"method": "POST"}, "bypass", None),
    ("shop.test/.well-known/acme-challenge/x", {}, "bypass", None),
    ("shop.test/assets/../a", {}, "refused", 400),
    ("www.shop.test/a?b", {}, "redirect", 301),
    ("shop.test/pay", {"method": "POST"}, "redirect", 308),
    ("https://shop.test/pay", {}, "bypass", None),
    ("shop.test/admin/", {}, "refused", 403),
    ("shop.test/admin/", {"client": "192.0.2.7"}, "cache", None),
    ("shop.test/closed", {}, "response", 503),
    ("shop.test/paid/a", {}, "refused", 403),
    ("shop.test/~token={token}/paid/a", {}, "cache", None),
    ("shop.test/staff", {}, "refused", 401),
    ("shop.test/staff", {"headers": ["Authorization: " + login("a", "b")["Authorization"]]},
     "cache", None),
    ("paris.go.test/assets/a", {}, "cache", None),
])
def test_a_verdict_is_what_a_real_surrogate_explains(controller, url, more, outcome, status):
    request = {"url": url.format(token=token_for("/paid/", KEY)), **more}
    reply = preview(controller, request)
    verdict = reply["verdict"]
    assert (reply["changes"], reply["present_verdict"]) == ([], verdict)
    assert (verdict["outcome"], verdict.get("status")) == (outcome, status)
    request["header"] = request.pop("headers", [])
    explained = controller.get("/explain?probe=false&" + urlencode(request, doseq=True))
    explained.update(explained["surrogates"][0])
    assert explained["outcome"] == {"cache": "miss"}.get(outcome, outcome)
    fields = ["status", "location", "rules", "pool", "origin_target", "variant", "ambiguity"]
    for field in fields + ["key"] * (outcome == "cache"):
        assert verdict.get(field) == explained.get(field), field


def test_a_preview_shows_the_change_and_leaves_no_trace(controller):
    before = [controller.get(path) for path in ("/sites", "/sites/shop/versions", "/audit")]
    reply = preview(controller, {"url": "shop.test/paid/a"}, rules=[], default_ttl="1m")
    assert reply["verdict"]["summary"] == (
        "It is cached for as long as the origin says, or for 1m if the origin gives no TTL.")
    assert reply["present_verdict"]["summary"] == (
        "It is refused with 403, because it lacks a valid signature.")
    assert {"key": "default_ttl", "change": "changed", "before": "5m", "after": "1m"} in reply[
        "changes"]
    assert any("warning" in change for change in reply["changes"])
    assert reply["outline"]["rules"] == [] and KEY not in json.dumps(reply)
    assert preview(controller) == {"changes": [], "outline": controller.get("/sites/shop/rules")}
    new = preview(controller, {"url": "new.test"}, "new", hosts=["new.test"], rules=[],
                  routing_host="go.new.test")
    assert (new["changes"], new["verdict"]["key"], "present_verdict" in new) == ([], "/", False)
    assert before == [controller.get(path) for path in ("/sites", "/sites/shop/versions", "/audit")]


def test_a_verdict_knows_the_other_sites_the_routing_host_and_a_given_country(controller):
    def verdict(url, **more):
        return preview(controller, {"url": url, **more})["verdict"]

    assert verdict("blog.shop.test/")["summary"].endswith("goes to site blog.")
    assert verdict("nowhere.test/")["outcome"] == "other_site"
    assert verdict("go.test/a")["status"] == 302
    assert any("country" in note for note in verdict("shop.test/")["notes"])
    assert verdict("shop.test/", country="DE")["status"] == 451


def test_a_tenant_previews_only_its_sites_and_learns_no_other_name(controller):
    tenant = make_tenant(controller, "ann", "edit", ["shop"])
    assert preview(tenant, {"url": "blog.shop.test"})["verdict"]["summary"] == (
        "This site does not get it: the host blog.shop.test does not lead here.")
    tenant.refusal(403, "POST", "/sites/blog/preview", {"site": controller.get("/sites/blog")})
    assert tenant.get("/presets") == controller.get("/presets")


@pytest.mark.parametrize("keys, status, field", [
    ({"hosts": ["blog.shop.test"]}, 409, "hosts"),
    ({"routing_host": "blog.shop.test"}, 409, "routing_host"),
    ({"hosts": []}, 400, "hosts"),
    ({"name": "other"}, 400, "name"),
    ({"shield": True, "cooperate": False}, 400, "shield"),
    ({"pools": {"p": {}}}, 400, "pools.p.origins"),
    ({"s3": {"region": "r", "access_key": "a"}}, 400, "s3.secret_key"),
    ({"paths": [{"prefix": "a"}]}, 400, "paths[0].prefix"),
    ({"rules": [{"deny": 403}, {"name": "a", "if": {"path": ["x"]}}]}, 400, "rules[1].if.path"),
    ({"preset": "spa", "rules": [{"pool": "none"}]}, 400, "rules[0].pool"),
    ({"rules": [{"rewrite": "/{1}"}]}, 400, "rules[0].rewrite"),
    ({"rules": [{"name": "idle"}]}, 400, "rules[0]"),
    ({"rules": [{"rate_limit": {"rate": "x"}}]}, 400, "rules[0].rate_limit.rate"),
    ({"rules": [{"deny": 403, "redirect": "/a"}]}, 400, "rules[0].deny"),
    ({"rules": [{"name": "paid", "signing_keys": ["(hidden)"] * 2}]}, 400, "rules[0].signing_keys"),
])
def test_a_preview_is_refused_as_the_put_is_and_names_the_field(controller, keys, status, field):
    site = {"hosts": ["shop.test"], "origins": ["http://127.0.0.1:9"], **keys}
    detail = controller.refusal(status, "POST", "/sites/shop/preview", {"site": site})
    put = controller.request("PUT", "/api/v1/sites/shop", site, controller.admin_token,
                             {"If-Match": "*"})
    assert (put.status, put.json["detail"]) == (status, detail)
    assert put.json["field"] == field and detail.endswith(": " + put.json["reason"])


@pytest.mark.parametrize("field, value", [
    ("url", "/a"), ("method", "get"), ("client", "me"), ("country", "Germany"), ("headers", ["x"])])
def test_a_bad_request_is_refused_at_its_field(controller, field, value):
    body = {"site": controller.get("/sites/shop"), "request": {"url": "shop.test", field: value}}
    assert controller.refusal(400, "POST", "/sites/shop/preview", body).startswith(
        f"request.{field}")


def test_surrogatectl_shows_a_preview(controller, tmp_path):
    (tmp_path / "shop.json").write_text(json.dumps({**controller.get("/sites/shop"), "rules": []}))
    shown = controller.ctl("sites", "preview", "shop", "shop.test/admin/", "--file",
                           tmp_path / "shop.json", "--client", "203.0.113.7").stdout
    assert re.search(r"was not stored\. It would change:\n.*It is cached for.*"
                     r"as it is stored now:\nIt is denied with 403", shown, re.S), shown
    assert controller.ctl("sites", "preview", "shop", "--method", "PUT").returncode == 2


def test_the_presets_are_listed_with_the_rules_that_a_site_gets(controller):
    presets = controller.get("/presets")["presets"]
    assert [preset["name"] for preset in presets] == [
        "wordpress", "static", "spa", "apt", "registry", "hls"]
    shown = controller.ctl("presets").stdout
    for preset in presets:
        outline = preview(controller, preset=preset["name"], rules=[])["outline"]
        assert preset["rules"] == outline["rules"]
        assert f"{preset['name']}: {preset['description']}" in shown


def test_a_site_can_be_read_without_the_keys_that_it_has_anyway(controller):
    whole = controller.get("/sites/blog")
    assert whole.keys() - controller.get("/sites/blog?implied=false").keys() == {
        "preserve_host", "default_ttl", "probe_path"}
    assert controller.get("/sites/shop?implied=false")["default_ttl"] == "5m"
