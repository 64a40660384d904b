"""Patches, conditional writes, versions, their differences, and rollbacks."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

import pytest

from harness.earlier import NO_VERSIONS
from harness.fake_fleet import SITE, FakeFleet
from harness.process import PATIENCE

SHOP = "/sites/shop"
KEY, OTHER_KEY = "sesame-first-01234", "sesame-other-01234"
PAID = {"prefix": "/paid/", "signing_keys": [KEY]}


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        fakes.start()
        yield fakes


@pytest.fixture
def controller(fleet):
    return fleet.controller


def send(controller, method, path=SHOP, body=None, token=None, **headers):
    return controller.request(method, "/api/v1" + path, body, token or controller.admin_token,
                              {name.replace("_", "-"): value for name, value in headers.items()})


def etag(controller):
    return send(controller, "GET").headers["ETag"]


def numbers(controller):
    return [row["version"] for row in controller.get(f"{SHOP}/versions")["versions"]]


def changes(controller, before, after):
    """{key: the rest of its change}"""
    controller.put(SHOP, {**SITE, **before})
    controller.put(SHOP, {**SITE, **after})
    return {change.pop("key"): change for change in controller.get(f"{SHOP}/diff")["changes"]}


def test_a_patch_changes_only_what_it_names(fleet, controller):
    paris = fleet.join("paris")
    before = controller.put(SHOP, {**SITE, "compress": False, "force_ttl": "1h", "paths": [PAID]})
    reply = send(controller, "PATCH", body={"default_ttl": "5m", "force_ttl": None, "slices": None},
                 Content_Type="application/merge-patch+json")
    del before["force_ttl"]
    assert reply.json == controller.get(SHOP) == {**before, "default_ttl": "5m"}
    assert paris.state()["sites"] == [{**reply.json, "paths": [PAID]}]

    for patch, start in [({"hosts": None}, "hosts:"), ({"force_ttl": "soon"}, "force_ttl:"),
                         ({"name": "blog"}, "name:"), ({"bypas": True}, "bypas:"),
                         ([{"op": "remove", "path": "/paths"}], "the body:"),
                         (b"null", "the body:")]:
        assert controller.refusal(400, "PATCH", SHOP, patch).startswith(start)
    controller.refusal(404, "PATCH", "/sites/blog", {**SITE, "hosts": ["blog.test"]})
    assert numbers(controller) == [3, 2, 1]


def test_patches_at_the_same_time_all_count_and_of_conditional_ones_only_one(controller):
    patches = [{"compress": False}, {"slices": False}, {"bypass": True}, {"force_ttl": "1h"},
               {"max_connections": 3}, {"redirect_https": True}]
    with ThreadPoolExecutor(len(patches)) as pool:
        list(pool.map(lambda patch: controller.patch(SHOP, patch), patches))
        assert all(controller.get(SHOP).items() >= patch.items() for patch in patches)
        seen = etag(controller)
        statuses = pool.map(lambda n: send(controller, "PATCH", body={"max_connections": n},
                                           If_Match=seen).status, range(10, 16))
        assert sorted(statuses) == [200] + [412] * 5


@pytest.mark.parametrize("method, path, body", [
    ("PUT", SHOP, {**SITE, "bypass": True}), ("PATCH", SHOP, {"bypass": True}),
    ("POST", f"{SHOP}/rollback", {"version": 1}), ("DELETE", SHOP, None)])
def test_each_write_honours_its_preconditions(controller, method, path, body):
    stale = etag(controller)
    before = controller.patch(SHOP, {"compress": False})
    current = etag(controller)
    for wrong in stale, f"W/{current}", current.strip('"'), "":
        reply = send(controller, method, path, body, If_Match=wrong)
        assert reply.status == 412 and reply.json["detail"].startswith("If-Match:")
    for wrong in "*", current, f"{stale}, W/{current}":
        assert send(controller, method, path, body, If_None_Match=wrong).status == 412
    assert (controller.get(SHOP), numbers(controller)) == (before, [2, 1])

    reply = send(controller, method, path, body, If_Match=f"{stale}, {current}")
    assert reply.status == (204 if method == "DELETE" else 200)
    assert reply.headers["ETag"] == etag(controller) != current


def test_a_precondition_may_have_several_lines(controller):
    with closing(HTTPConnection("127.0.0.1", controller.port, timeout=PATIENCE)) as connection:
        connection.putrequest("DELETE", f"/api/v1{SHOP}")
        connection.putheader("Authorization", f"Bearer {controller.admin_token}")
        for value in '"a"', etag(controller), '"b"':
            connection.putheader("if-match", value)
        connection.endheaders()
        assert connection.getresponse().status == 204


def test_each_way_of_storing_makes_a_version_unless_it_changes_nothing(controller):
    token = controller.make_token("deploy", "admin")
    first = controller.get(SHOP)
    for method, path, body in [
        ("PUT", SHOP, {**SITE, "bypass": True}), ("PATCH", SHOP, {"slices": False}),
        ("POST", "/apply", {"sites": [{**SITE, "name": "shop", "compress": False}]}),
        ("POST", f"{SHOP}/rollback", {"version": 1}),
    ]:
        earlier = etag(controller)
        assert send(controller, method, path, body, token).status == 200
        later = etag(controller)
        assert send(controller, method, path, body, token).status == 200
        assert earlier != later == etag(controller)
    controller.post("/apply", {"sites": [], "prune": True, "dry_run": True})
    controller.daemon.restart()
    assert [(row["version"], row["token"]) for row in controller.get(f"{SHOP}/versions")[
        "versions"]] == [*((n, "deploy") for n in (5, 4, 3, 2)), (1, "admin.token")]
    assert (controller.get(SHOP), etag(controller)) == (first, later)
    assert controller.get(f"{SHOP}?version=3") == {**first, "bypass": True, "slices": False}
    assert [(row["action"], row["detail"]) for row in controller.get("/audit")["records"]
            if row["token"] == "deploy" and row["action"] != "applySites"][::-2] == [
        ("putSite", "version 2"), ("patchSite", "version 3"),
        ("rollBackSite", "version 5, a copy of version 1")]


def test_a_rollback_brings_back_secrets_that_nothing_shows(fleet, controller):
    paris = fleet.join("paris")
    controller.patch(SHOP, {"signing_keys": [KEY], "paths": [PAID]})
    controller.patch(SHOP, {"signing_keys": [OTHER_KEY], "paths": None})
    shown = [controller.post(f"{SHOP}/rollback", {"version": 2})]
    [site] = paris.state()["sites"]
    assert (site["signing_keys"], site["paths"]) == ([KEY], [PAID])
    for n in range(1, 5):
        shown += [controller.get(f"{SHOP}?version={n}"), controller.get(f"{SHOP}/diff?from={n}"),
                  controller.get(f"{SHOP}/diff?to={n}")]
    shown += [controller.get("/audit"), controller.get(f"{SHOP}/versions"), controller.daemon.log]
    assert "sesame" not in json.dumps(shown)


def test_hidden_secrets_are_kept_by_a_patch_and_by_a_put_with_if_match(fleet, controller):
    paris = fleet.join("paris")
    site = controller.patch(SHOP, {"signing_keys": [KEY, OTHER_KEY], "paths": [PAID]})
    assert send(controller, "PUT", body={**site, "bypass": True},
                If_Match=etag(controller)).status == 200
    controller.patch(SHOP, {"paths": [{"prefix": "/free/"}, *site["paths"]]})
    for patch in ({"signing_keys": ["(hidden)"]}, {"signing_keys": ["(hidden)", KEY]},
                  {"paths": [{"prefix": "/new/", "signing_keys": ["(hidden)"]}]}):
        assert "signing_keys" in controller.refusal(400, "PATCH", SHOP, patch)
    [stored] = paris.state()["sites"]
    assert (stored["signing_keys"], stored["paths"][1]) == ([KEY, OTHER_KEY], PAID)


def test_a_deletion_can_be_undone_and_no_old_etag_matches_again(controller):
    site, old = controller.get(SHOP), etag(controller)
    controller.delete(SHOP)
    for match in old, "*":
        assert send(controller, "PUT", body=SITE, If_Match=match).status == 412
    controller.put("/sites/rival", SITE)
    assert '"rival"' in controller.refusal(409, "POST", f"{SHOP}/rollback", {"version": 1})
    controller.post("/apply", {"sites": [], "prune": True})
    assert controller.get("/sites/rival?version=1")["hosts"] == SITE["hosts"]
    assert controller.post(f"{SHOP}/rollback", {"version": 1}) == site
    controller.delete(SHOP)
    assert send(controller, "PUT", body=SITE, If_None_Match="*").status == 200
    assert send(controller, "PATCH", body={}, If_Match=old).status == 412
    assert numbers(controller) == [3, 2, 1]


def test_an_etag_does_not_match_another_version_of_its_number_after_a_restore(controller, tmp_path):
    assert controller.ctl("backup", tmp_path / "backup").returncode == 0
    lost = send(controller, "PATCH", body={"bypass": True}).headers["ETag"]
    controller.daemon.stop()
    controller.lose_database()
    controller.restore(tmp_path / "backup")
    controller.daemon.start()
    assert send(controller, "PATCH", body={"slices": False}).headers["Site-Version"] == "2"
    assert send(controller, "PATCH", body={}, If_Match=lost).status == 412


def test_the_history_is_bounded_and_says_what_it_lacks(controller):
    controller.contract = None  # It would take longer than the calls.
    for n in range(101):
        controller.patch(SHOP, {"max_connections": n + 1})
    assert numbers(controller) == list(range(102, 2, -1))
    for version, status, words in (2, 410, "no longer kept"), (103, 404, "the newest is 102"):
        assert words in controller.refusal(status, "POST", f"{SHOP}/rollback", {"version": version})
        assert words in controller.refusal(status, "GET", f"{SHOP}?version={version}")
        assert words in controller.refusal(status, "GET", f"{SHOP}/diff?from={version}")
    for body in {}, {"version": 0}, {"version": "3"}:
        assert controller.refusal(400, "POST", f"{SHOP}/rollback", body).startswith("version:")
    for path in "/versions", "/diff", "?version=1":
        assert "no site" in controller.refusal(404, "GET", f"/sites/blog{path}")


@pytest.mark.sqlite
def test_sites_from_before_versions_become_version_1(controller):
    site = controller.patch(SHOP, {"paths": [PAID]})
    controller.restart_after(NO_VERSIONS)
    [row] = controller.get(f"{SHOP}/versions")["versions"]
    assert (row["version"], row["token"]) == (1, None)
    assert send(controller, "PUT", body=SITE, If_Match=etag(controller)).status == 200
    assert controller.post(f"{SHOP}/rollback", {"version": 1}) == site


def test_all_sites_together_are_bounded_but_may_always_shrink(controller):
    controller.put("/sites/blog", {**SITE, "hosts": ["blog.test"], "bypass": True})
    controller.restart_after(f"UPDATE site_version SET size = {256 << 20} WHERE site = 'shop'")
    news = {**SITE, "name": "news", "hosts": ["news.test"]}
    assert "256.0 MiB" in controller.refusal(409, "PUT", "/sites/news", news)
    assert "256.0 MiB" in controller.refusal(409, "POST", "/apply", {"sites": [news]})
    controller.put("/sites/blog", {**SITE, "hosts": ["blog.test"]})


def test_a_difference_matches_paths_by_prefix_and_sums_up_lists(controller):
    cookies = [f"c{n}" for n in range(40)]
    assert changes(controller, {
        "force_ttl": "1h", "bypass_cookies": cookies[:20], "query_exclude": ["a", "b"],
        "signing_keys": [KEY], "paths": [
            {"prefix": "/a/", "bypass": True}, {"prefix": "/b/"},
            {"prefix": "/c/", "slices": True}],
    }, {
        "max_connections": 5, "bypass_cookies": cookies[1:], "query_exclude": ["b", "a"],
        "signing_keys": [OTHER_KEY], "add_headers": ["X: " + "é" * 200], "paths": [
            {"prefix": "/c/", "slices": False}, {"prefix": "/d/", "query_include": cookies},
            {"prefix": "/a/", "bypass": True}],
    }) == {
        "force_ttl": {"change": "removed", "before": "1h"},
        "max_connections": {"change": "added", "after": "5"},
        "add_headers": {"change": "added", "after": f"[X: {'é' * 98}... (403 bytes)]"},
        "bypass_cookies": {"change": "changed", "added": {"count": 20, "items": cookies[20:28]},
                           "removed": {"count": 1, "items": ["c0"]}},
        "query_exclude": {"change": "reordered", "before": "[a, b]", "after": "[b, a]"},
        "signing_keys": {"change": "changed", "added": {"count": 1, "items": ["(hidden)"]},
                         "removed": {"count": 1, "items": ["(hidden)"]}, "secret": True},
        "paths[/b/]": {"change": "removed", "before": "{prefix: /b/}"},
        "paths[/c/].slices": {"change": "changed", "before": "true", "after": "false"},
        "paths[/d/]": {"change": "added", "after": "{prefix: /d/, query_include: "
                       "[c0, c1, c2, c3, c4, c5, c6, c7, and 32 more]}"},
        "paths": {"change": "reordered", "before": "[/a/, /b/, /c/]", "after": "[/c/, /d/, /a/]"},
    }


def test_a_diff_shows_the_part_of_a_long_text_or_order_that_differs(controller):
    def site(ending, names):
        return {"error_pages": {"502": "é" * 300 + ending},
                "rules": [{"name": name, "bypass": True} for name in names]}

    names = [f"r{number}" for number in range(100)]
    controller.patch(SHOP, site("old", names))
    controller.patch(SHOP, site("new", [*names[:50], "r51", "r50", *names[52:]]))
    assert {change["key"]: (change["before"], change["after"])
            for change in controller.get(f"{SHOP}/diff")["changes"]} == {
        "error_pages.502": (f"...{'é' * 20}old", f"...{'é' * 20}new"),
        "rules": ("[..., r50, r51, ...]", "[..., r51, r50, ...]")}


def warnings(controller, before, after):
    return {key: change["warning"].removeprefix("the protection by ")
            for key, change in changes(controller, before, after).items() if "warning" in change}


SIGNED, OPEN = {"signing_keys": [KEY]}, {"prefix": "/paid/", "signing_keys": []}
REMOVED, OFF = "signing_keys is removed", "signing_keys is switched off"
WARNINGS = [
    (SIGNED, {}, {"signing_keys": REMOVED}),
    (SIGNED, {"signing_keys": []}, {"signing_keys": REMOVED}),
    (SIGNED, {"signing_keys": [OTHER_KEY]}, {}),
    ({}, SIGNED, {}),
    ({}, {"paths": [OPEN]}, {}),
    ({"paths": [PAID]}, {}, {"paths[/paid/]": REMOVED}),
    ({"paths": [PAID]}, {"paths": [{**PAID, "prefix": "/piad/"}]}, {"paths[/paid/]": REMOVED}),
    (SIGNED, {**SIGNED, "paths": [OPEN]}, {"paths[/paid/]": OFF}),
    ({**SIGNED, "paths": [{"prefix": "/paid/"}]}, {**SIGNED, "paths": [OPEN]},
     {"paths[/paid/].signing_keys": OFF}),
    ({"redirect_https": True}, {"redirect_https": False},
     {"redirect_https": "redirect_https is removed"}),
]


def test_a_difference_warns_of_just_the_changes_that_weaken_protection(controller):
    for before, after, expected in WARNINGS:
        assert warnings(controller, before, after) == expected, (before, after)


ADMIN = {"name": "admin", "if": {"path": ["/admin/*"]}, "unless": {"client": ["192.0.2.0/24"]},
         "deny": 403}
GONE, NARROWER = "deny is removed", "deny may cover fewer requests"
RULE_WARNINGS = [
    (None, {"rules[admin]": GONE}),
    ({"deny": None, "bypass": True}, {"rules[admin].deny": GONE}),
    ({"deny": 404}, {}),
    ({"if": {"path": ["/admin/*", "/root/*"]}}, {}),
    ({"if": {"path": ["/admn/*"]}}, {"rules[admin].if.path": NARROWER}),
    ({"if": {"path": ["/admin/*"], "method": ["POST"]}}, {"rules[admin].if.method": NARROWER}),
    ({"unless": {"client": ["192.0.2.0/24", "0.0.0.0/0"]}},
     {"rules[admin].unless.client": NARROWER}),
    ({"unless": None}, {}),
]


def test_a_difference_warns_when_a_protecting_rule_goes_or_matches_less(controller):
    for keys, expected in RULE_WARNINGS:
        rules = [{key: value for key, value in {**ADMIN, **keys}.items() if value}] if keys else []
        assert warnings(controller, {"rules": [ADMIN]}, {"rules": rules}) == expected, keys
    free = {"name": "free", "if": {"path": ["/free/*"]}, "signing_keys": []}
    narrow, wide = ({**SIGNED, "rules": [rule]} for rule in (free, {**free, "if": {
        "path": ["/free/*", "/paid/*"]}}))
    assert warnings(controller, wide, narrow) == {}
    assert warnings(controller, narrow, wide) == {
        "rules[free].if.path": "signing_keys may cover fewer requests"}


def bucket(secret):
    return {"origins": ["http://127.0.0.1:9/bucket"],
            "s3": {"region": "eu-1", "access_key": "AKID", "secret_key": secret}}


def user(letter):
    return f"ann:$2y$05${'sesame' + letter * 47}"


def test_a_new_order_that_lets_a_rule_undo_another_is_warned_of(controller):
    guard = {"name": "guard", "if": {"path": ["/staff/*"]}, "basic_auth": [user("e")]}
    lift = {"name": "lift", "basic_auth": []}
    assert warnings(controller, {"rules": [lift, guard]}, {"rules": [guard, lift]}) == {
        "rules": "basic_auth may be undone by a rule that now comes later"}
    assert warnings(controller, {"rules": [guard, lift]}, {"rules": [lift, guard]}) == {}


def test_the_secrets_of_pools_and_rules_are_kept_and_never_shown(fleet, controller):
    paris = fleet.join("paris")
    staff = {"name": "staff", "if": {"path": ["/staff/*"]}}
    found = changes(
        controller,
        {"pools": {"a": bucket(KEY), "b": bucket(KEY)},
         "rules": [{**staff, "basic_auth": [user("e")]}, ADMIN]},
        {"pools": {"a": bucket(OTHER_KEY), "c": bucket(KEY)},
         "rules": [ADMIN, {**staff, "basic_auth": [user("u")]}]})
    assert {key: (change["change"], "secret" in change) for key, change in found.items()} == {
        "pools.a.s3.secret_key": ("changed", True), "pools.b": ("removed", True),
        "pools.c": ("added", True), "rules[staff].basic_auth": ("changed", True),
        "rules": ("reordered", False)}
    site = controller.patch(SHOP, {"pools": {"a": {"s3": {"region": "us-1"}}, "c": None}})
    assert "sesame" not in json.dumps([found, site])
    assert send(controller, "PUT", body={**site, "bypass": True}, If_Match="*").status == 200
    [stored] = paris.state()["sites"]
    assert list(stored["pools"]) == ["a"] and stored["rules"][1]["basic_auth"] == [user("u")]
    assert stored["pools"]["a"]["s3"] == {**bucket(OTHER_KEY)["s3"], "region": "us-1"}


def test_patches_cannot_grow_a_site_past_its_limit(controller):
    headers = {"add_headers": ["X: " + "x" * 4000] * 64}
    controller.patch(SHOP, {"paths": [{"prefix": f"/{n}/", **headers} for n in range(2)]})
    rules = [{"name": f"r{n}", **headers} for n in range(64)]
    assert "the site would be larger than 16.0 MiB" in controller.refusal(
        413, "PATCH", SHOP, {"rules": rules})
    assert numbers(controller) == [2, 1]


def test_a_purge_goes_by_the_sites_current_version(controller):
    def status(name, host):
        return send(controller, "POST", "/purges",
                    {"site": name, "paths": [f"http://{host}/a"]}).status

    names = [f"s{n}" for n in range(10)]
    controller.post("/apply", {"sites": [{**SITE, "name": one, "hosts": [one]} for one in names]})
    assert {status(name, name) for name in names * 2} == {202}
    assert status("shop", "new.test") == 400
    controller.patch(SHOP, {"hosts": ["new.test"]})
    assert status("shop", "new.test") == 202
    controller.delete(SHOP)
    assert status("shop", "new.test") == 404
