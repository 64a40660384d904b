"""Tokens for some sites: making them, what they see, and how much they may take."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.controller import Controller
from harness.earlier import NO_TENANTS
from harness.fake_fleet import SITE, FakeFleet
from harness.process import wait_until
from harness.status import await_problem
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


def test_allowed_names_are_taken_as_people_type_them(controller):
    tenant = make_tenant(controller, "ann", "edit", ["a"], allow_hosts=[" *.bücher.test. "],
                         allow_origins=["a.bücher:443", "a.test.", "[2001:db8::/32]:80", "::/0"])
    own = tenant.get("/whoami")
    assert own["allow_hosts"] == ["*.xn--bcher-kva.test"]
    assert own["allow_origins"] == ["a.xn--bcher-kva:443", "a.test", "[2001:db8::/32]:80", "::/0"]
    tenant.patch("/sites/a", {"hosts": ["www.Bücher.test"]})
    for host in "B.test.", "ｂ.test":
        tenant.refusal(403, "PATCH", "/sites/a", {"hosts": [host]})


def test_a_bad_request_for_a_tenant_is_explained(controller):
    edit = {"role": "edit", "sites": ["a"]}
    for status, request, field in [
        (400, {"role": "edit"}, "sites:"), (400, {"role": "read", "sites": []}, "sites:"),
        (400, {"role": "admin", "sites": ["a"]}, "sites:"), (400, {**edit, "site": "a"}, "site:"),
        (404, {**edit, "sites": ["a", "z"]}, "sites:"),
        (400, {**edit, "role": "read", "allow_hosts": ["a.test"]}, "allow_hosts:"),
        (400, {**edit, "allow_hosts": ["*"]}, "allow_hosts[0]:"),
        (400, {**edit, "allow_hosts": ["192.0.2.1"]}, "allow_hosts[0]:"),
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


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        fakes.start()
        yield fakes


@pytest.mark.parametrize("is_migrated", [False, pytest.param(True, marks=pytest.mark.sqlite)])
def test_a_new_customer_sees_nothing_of_a_deleted_site_of_the_same_name(fleet, is_migrated):
    controller, paris = fleet.controller, fleet.join("paris")
    paris.account(requests=100)
    old = controller.post("/purges", {"site": "shop", "paths": ["/old"]})["id"]
    controller.delete("/sites/shop")
    controller.put("/sites/shop", {**SITE, "hosts": ["new.test"]})
    if is_migrated:
        controller.restart_after(NO_TENANTS)
    second = int(time.time())
    wait_until(lambda: int(time.time()) > second, "the next bucket of the accounts")
    paris.account(requests=103)
    tenant = make_tenant(controller, "ann", "edit", ["shop"])
    new = tenant.post("/purges", {"site": "shop", "paths": ["/new"]})["id"]

    assert [one["version"] for one in tenant.get("/sites/shop/versions")["versions"]] == [2]
    assert tenant.get("/sites/shop/diff")["from"] is None
    tenant.refusal(410, "GET", "/sites/shop?version=1")
    tenant.refusal(410, "GET", "/sites/shop/diff?from=1")
    tenant.refusal(410, "POST", "/sites/shop/rollback", {"version": 1})
    assert [one["id"] for one in tenant.get("/purges")["purges"]] == [new]
    tenant.refusal(404, "GET", f"/purges/{old}")
    since = "?from=2000-01-01"
    assert tenant.get(f"/accounts{since}")["total"]["requests"] == 3
    assert tenant.get(f"/statements{since}&site=shop")["statements"][0]["requests"] == 3
    assert controller.get(f"/accounts{since}")["total"]["requests"] == 103
    assert controller.get("/sites/shop?version=1")["hosts"] == ["shop.test"]


def test_a_tenant_pins_a_tenth_of_the_room_even_if_its_objects_grow(fleet):
    paris = fleet.join("paris")
    tenant = make_tenant(fleet.controller, "ann", "edit", ["shop"])

    def pins(**sizes):
        return {"objects": [{"path": f"/{name}", "size": size} for name, size in sizes.items()]}

    fleet.controller.post("/sites/shop/pins", pins(admins=500_000))
    tenant.post("/sites/shop/pins", pins(a=60_000, b=40_000))
    assert "on paris" in tenant.refusal(403, "POST", "/sites/shop/pins", pins(c=1))
    assert "1000 pins" in tenant.refusal(403, "POST", "/sites/shop/pins",
                                         pins(**{f"n{n}": 0 for n in range(999)}))
    assert sorted(paris.paths()) == ["/a", "/admins", "/b"]
    paris.acknowledge(failures={"/b": {"size": 300_000}})
    [grown] = tenant.get("/sites/shop/pins?search=/b")["pins"]
    assert grown["size"] == 300_000 and "no room" in grown["failures"][0]["reason"]
    assert sorted(paris.paths()) == ["/a", "/admins"]


def test_a_tenant_cannot_use_up_what_all_sites_share(fleet, origin):
    controller = fleet.controller
    fleet.join("paris")
    controller.patch("/sites/shop", {"origins": [origin.url]})
    origin.serve("/a", b"a")
    tenant = make_tenant(controller, "ann", "edit", ["shop"])
    prefetch = {"site": "shop", "paths": ["/a"]}
    first, _ = (tenant.post("/prefetches", prefetch)["id"] for _ in range(2))
    tenant.refusal(429, "POST", "/prefetches", prefetch)
    tenant.delete(f"/prefetches/{first}")
    tenant.post("/prefetches", prefetch)

    objects = [{"path": f"/{n}", "size": 1} for n in range(10_001)]
    tenant.put("/sites/shop/objects", {"objects": objects[1:]})
    tenant.refusal(403, "POST", "/sites/shop/objects", {"objects": objects[:1]})
    assert tenant.refusal(403, "PUT", "/sites/shop/objects", {"objects": [
        {**objects[0], "requests": 1e9}]}).startswith("objects[0].requests:")
    tenant.refusal(403, "POST", "/sites/shop/acme/renew", {"all": True})
    rules = [{"name": f"r{n}", "respond": {"status": 200, "body": "x" * 2000}} for n in range(600)]
    assert "1.0 MiB" in tenant.refusal(413, "PATCH", "/sites/shop", {"rules": rules})
    reply = tenant.request("PUT", "/api/v1/sites/shop", token=tenant.admin_token,
                           headers={"Content-Length": str(5 << 20)})
    assert reply.status == 413 and "4.0 MiB" in reply.json["detail"]


@pytest.mark.parametrize("site_format", [1, 2, 3])
def test_an_older_surrogate_does_not_get_a_site_whose_addresses_it_would_not_check(
        fleet, site_format):
    controller, paris = fleet.controller, fleet.join("paris")

    def state(version="", its_format=site_format):
        return paris.call("POST", "/state", query=f"&version={version}&site_format={its_format}")

    controller.patch("/sites/shop", {"origin_networks": []})
    controller.put("/sites/blog", {**SITE, "hosts": ["blog.test"],
                                   "origin_networks": ["app.test:80 public"]})
    old = state()
    [shop] = old["sites"]
    assert shop["name"] == "shop" and "origin_networks" not in shop
    assert len(state(old["version"], 4)["sites"]) == 2
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(state, old["version"])
        await_problem(controller, "paris is too old")
        assert "origin_networks is removed" in controller.post("/apply", {"sites": [
            {**SITE, "name": "blog", "hosts": ["blog.test"]}]})["changes"][0]["warnings"][0]
        assert len(poll.result()["sites"]) == 2


@pytest.mark.parametrize("site_format", [2, 3])
def test_an_older_surrogate_gives_no_other_site_the_hosts_of_one_that_it_lacks(fleet, site_format):
    controller, paris = fleet.controller, fleet.join("paris")

    def added_sites():
        sites = paris.call("POST", "/state", query=f"&site_format={site_format}")["sites"]
        return {site["name"]: site for site in sites if site["name"] not in ("shop", "withheld-1")}

    below = [f"{number}.zebra.test" for number in range(254)] + ["*.blog.zebra.test"]
    controller.put("/sites/blog", {**SITE, "hosts": ["blog.test", *below],
                                   "routing_host": "go.zebra.test",
                                   "origin_networks": ["app.test:80 public"]})
    assert added_sites() == {}
    below += ["go.zebra.test", "*.go.zebra.test"]
    for wildcard, exposed in ("*.zebra.test", below), ("*", ["blog.test", *below]):
        controller.put("/sites/withheld-1", {**SITE, "hosts": [wildcard]})
        added = added_sites()
        assert list(added) == ["withheld-2", "withheld-3"]
        assert [host for site in added.values() for host in site["hosts"]] == exposed
        assert all(site["deny"] == 421 and len(site["hosts"]) <= 256 for site in added.values())
