"""Which hosts and origins an edit token can give its site."""

import random
import re
import subprocess
from pathlib import Path

import pytest

from harness.certificates import make_certificate, trusting
from harness.client import Client
from harness.controller import Controller
from harness.fleet import Fleet
from harness.isolated import run_isolated
from harness.name_server import NameServer
from harness.origin import Origin
from harness.process import Processes, free_port, wait_until
from harness.tenant import make_tenant

# No surrogate joins, and nothing connects to these. Without allow_origins, no name is looked up.
OWN, SHARED, OTHER = (f"http://127.0.0.1:{port}" for port in (9, 10, 11))
SITE = {"hosts": ["shop.test", "*.shop.test"], "origins": [OWN],
        "pools": {"p": {"origins": [f"{SHARED}/shop"], "host_header": "shop.internal",
                        "follow_redirects": ["*.files.test:443"]}}}


@pytest.fixture
def controller(processes):
    made = Controller(processes)
    made.put("/sites/shop", SITE)
    made.put("/sites/zebra", {"hosts": ["*.z.ann.test", "taken.ann.test", "*.v.shop.test", "*"],
                              "routing_host": "go.ann.test", "origins": [OTHER]})
    return made


def assert_refused(tenant, patch, start, status=403):
    """By a patch, a whole definition, a preview and a file alike."""
    before = tenant.get("/sites/shop")
    whole = merge(before, patch)
    for method, path, body in [("PATCH", "/sites/shop", patch), ("PUT", "/sites/shop", whole),
                               ("POST", "/sites/shop/preview", {"site": whole}),
                               ("POST", "/apply", {"sites": [whole]})]:
        reply = tenant.request(method, f"/api/v1{path}", body, tenant.admin_token,
                               {"If-Match": "*"})
        assert reply.status == status, (method, patch, reply.body)
        detail = reply.json["detail"].removeprefix("site shop: ")
        assert detail.startswith(start) and "zebra" not in detail, (method, detail)
    assert tenant.get("/sites/shop") == before


def merge(target, patch):
    if not isinstance(patch, dict):
        return patch
    merged = {**(target or {})}
    merged.update({key: merge(merged.get(key), value) for key, value in patch.items()})
    return {key: value for key, value in merged.items() if value is not None}


def in_pool(**keys):
    return {"pools": {"p": keys}}


def test_without_allowances_it_has_only_what_the_admin_gave(controller):
    tenant = make_tenant(controller, "ann", "edit", ["shop"])
    for host in "new.test", "*", "*.test", "taken.ann.test", "127.0.0.1", "a.v.shop.test":
        assert_refused(tenant, {"hosts": ["shop.test", host]}, "hosts: ")
    for patch, start in [
        ({"routing_host": "go.test"}, "routing_host: "),
        ({"origins": [OWN, OTHER]}, "origins: "),
        ({"origins": ["https://127.0.0.1:9"]}, "origins: "),
        ({"origins": ["http://localhost:9"]}, "origins: "),
        ({"origins": ["https://a.files.test"]}, "origins: "),
        ({"pools": {"q": {"origins": [OTHER]}}}, "pools: q: origins: "),
        ({"follow_redirects": ["127.0.0.1:11"]}, "follow_redirects: "),
        ({"follow_redirects": ["127.0.0.1:10"]}, "follow_redirects: "),
        ({"follow_redirects": ["a.files.test"]}, "follow_redirects: "),
        ({"follow_redirects": ["*.test:443"]}, "follow_redirects: "),
        ({"pools": dict.fromkeys("abcd", {"origins": [OWN], "follow_redirects": [OWN[7:]] * 64})},
         "follow_redirects: "),
        *((in_pool(origins=[SHARED + path]), "pools: p: origins: ")
          for path in ("", "/zoo", "/shopping", "/shop/%61")),
        (in_pool(host_header="zoo.internal"), "pools: p: host_header: "),
        (in_pool(host_header=None), "pools: p: host_header: "),
        (in_pool(host_header="a.v.shop.test"), "pools: p: host_header: "),
        (in_pool(tls_name="zoo.internal"), "pools: p: tls_name: "),
        (in_pool(health_path="/../zoo"), "pools: p: health_path: "),
        ({"origin_networks": ["a.test public"]}, "origin_networks: "),
    ]:
        assert_refused(tenant, patch, start)
    assert tenant.refusal(403, "POST", "/apply", {"sites": [], "prune": True}).startswith("prune:")
    for patch in [
        {"default_ttl": "1h", "rules": [{"redirect": "https://shop.test{target}"}]},
        {"hosts": ["a.shop.test"], "routing_host": "go.shop.test", "preset": "wordpress"},
        {"follow_redirects": ["a.files.test:443", "127.0.0.1:9"], "preset": None},
        in_pool(origins=[f"{SHARED}/shop/v2"], host_header="a.shop.test"), {"pools": None},
    ]:
        tenant.patch("/sites/shop", patch)
    assert tenant.post("/sites/shop/rollback", {"version": 1}) == controller.get(
        "/sites/shop?version=1")
    assert controller.get("/sites/shop/versions")["versions"][0]["token"] == "ann"


def test_a_redirect_leads_to_no_private_address_that_is_not_allowed(controller):
    controller.patch("/sites/shop", {"redirect": "http://10.0.0.1/admins"})
    tenant = make_tenant(controller, "ann", "edit", ["shop"], allow_origins=["10.8.0.0/16:443"])
    for target in ("http://127.0.0.1:7482/", "http://[::1]{target}", "//10.0.0.2",
                   "http://10.8.0.1", "http://localhost/", "http://2130706433/",
                   "http://shop.test@10.0.0.2/", "http://10.0.0.{query}"):
        assert_refused(tenant, {"rules": [{"bypass": True}, {"redirect": target}]},
                       "rules[1]: redirect: ")
    assert_refused(tenant, {"redirect": "http://10.0.0.1:81"}, "redirect: ")
    assert_refused(tenant, {"paths": [{"prefix": "/a", "redirect": "http://10.0.0.2"}]},
                   "paths[0]: redirect: ")
    tenant.patch("/sites/shop", {"redirect": None, "rules": [{"redirect": target} for target in (
        "/new", "https://{host}{target}", "https://www.{host}:8443/", "https://{country}.shop.test",
        "https://8.8.8.8{path}", "https://10.8.0.1/", "http://10.0.0.1/other")]})

    dice = random.Random(1)
    pieces = [*"1.:[]@/\\{}", "10.0.0.2", "{host}", "{path}", "{query}"]
    statuses = {tenant.request("POST", "/api/v1/sites/shop/preview", {"site": {
        **SITE, "redirect": dice.choice(["/", "http://"]) + "".join(
            dice.choices(pieces, k=dice.randrange(5)))}}, tenant.admin_token).status
                for _ in range(300)}
    assert statuses == {200, 400, 403}


def test_what_an_admin_takes_away_cannot_be_rolled_back(controller):
    tenant = make_tenant(controller, "ann", "edit", ["shop"])
    tenant.patch("/sites/shop", {"compress": False})
    for patch, start in ({"pools": None}, "pools: p: origins: "), (
            {"hosts": ["shop.test"]}, "hosts: "):
        controller.patch("/sites/shop", patch)
        assert tenant.refusal(403, "POST", "/sites/shop/rollback", {"version": 1}).startswith(start)
    controller.patch("/sites/shop", {"hosts": SITE["hosts"]})
    controller.put("/sites/shop", tenant.patch("/sites/shop", {"hosts": ["shop.test"]}))
    assert_refused(tenant, {"hosts": SITE["hosts"]}, "hosts: ")
    controller.patch("/sites/shop", {"preserve_host": True})
    assert_refused(tenant, {"preserve_host": False}, "preserve_host: ")
    assert_refused(tenant, {"s3": {"region": "a", "access_key": "b", "secret_key": "c"}}, "s3: ")


def test_allowed_hosts_take_nothing_from_another_site(controller):
    tenant = make_tenant(controller, "ann", "edit", ["shop"],
                         allow_hosts=["*.ann.test", "One.z.ann.test", "solo.test"])
    for host in ("ann.test", "xann.test", "a.z.ann.test", "*.a.z.ann.test", "a.go.ann.test",
                 "*.go.ann.test", "*.solo.test"):
        assert_refused(tenant, {"hosts": [host]}, "hosts: ")
    for host in "z.ann.test", "solo.test":
        assert_refused(tenant, {"routing_host": host}, "routing_host: ")
    assert_refused(tenant, {"hosts": ["taken.ann.test"]}, "hosts: ", 409)
    tenant.patch("/sites/shop", {"routing_host": "r.ann.test", "hosts": [
        "a.b.ann.test", "*.ann.test", "one.z.ann.test", "solo.test", "a.taken.ann.test"]})
    for host in "taken.ann.test", "a.z.ann.test", "a.go.ann.test", "unclaimed.test":
        tenant.refusal(403, "GET", f"/explain?url={host}/")
    for host in "one.z.ann.test", "x.ann.test", "paris.r.ann.test":
        tenant.get(f"/explain?url={host}/")


def test_a_hidden_secret_stays_with_its_origin(controller):
    tenant = make_tenant(controller, "ann", "edit", ["shop"], allow_origins=["127.0.0.1"])
    rule = {"name": "a", "pool": "p", "request_headers": ["X-Token: open-sesame"]}
    hidden = {**rule, "request_headers": ["X-Token: (hidden)"]}
    controller.patch("/sites/shop", {"rules": [rule]})
    assert_refused(tenant, in_pool(origins=[OTHER]), "pools: p: origins: a hidden")
    assert_refused(tenant, in_pool(host_header="mine.test"), "pools: p: origins: a hidden")
    assert_refused(tenant, {"rules": [{**hidden, "pool": "default"}]}, "rules: a hidden")
    assert_refused(tenant, {"rules": [hidden, {"pool": "default"}]}, "rules: a hidden")
    assert "sesame" not in str(tenant.post("/sites/shop/preview", {
        "site": tenant.get("/sites/shop"), "request": {"url": "shop.test/"}}))
    tenant.patch("/sites/shop", {"rules": [hidden, {"force_ttl": "1m"}]})
    tenant.patch("/sites/shop", {**in_pool(origins=[OTHER]),
                                 "rules": [{**rule, "request_headers": ["X-Token: mine"]}]})

    controller.put("/sites/shop", {**SITE, "request_headers": rule["request_headers"], "rules": [
        {"if": {"path": ["/api/*"]}, "pool": "p"},
        {"unless": {"path": ["/api/*"]}, "request_headers": ["X-Token:"]}]})
    assert_refused(tenant, {"rules": tenant.get("/sites/shop")["rules"][:1]}, "rules: a hidden")

    key = {"region": "eu-1", "access_key": "a", "secret_key": "open-sesame"}
    controller.put("/sites/shop", merge(SITE, in_pool(s3=key)))
    assert_refused(tenant, in_pool(origins=[f"{SHARED}/zoo"]), "pools: p: origins: a hidden")
    tenant.patch("/sites/shop", {"origins": [OTHER]})
    tenant.patch("/sites/shop", in_pool(origins=[f"{SHARED}/zoo"], s3={"secret_key": "mine"}))


@pytest.mark.parametrize("pools", [{}, SITE["pools"]])
def test_a_hidden_secret_can_go_back_to_where_the_admin_sent_it(controller, pools):
    tenant = make_tenant(controller, "ann", "edit", ["shop"])
    key = {"region": "eu-1", "access_key": "a", "secret_key": "open-sesame"}
    site = {**SITE, "pools": pools, "origins": [OWN, OTHER]}
    for secret, replacement in [
        ({"request_headers": ["X-Token: open-sesame"]}, {"request_headers": ["X-Token: new"]}),
        ({"s3": key}, {"s3": {"secret_key": "new"}}),
    ]:
        controller.put("/sites/shop", {**site, **secret})
        for patch in ({"preset": "wordpress"}, {"preset": "static"}, {"origins": [OWN]},
                      {"origins": [OWN, OTHER]}):
            tenant.patch("/sites/shop", patch)
        tenant.patch("/sites/shop", {"origins": [OWN], **replacement})
        assert_refused(tenant, {"origins": [OWN, OTHER]}, "origins: a hidden")


def test_a_tenant_is_told_how_to_leave_a_preset_that_preserves_the_host(controller):
    controller.patch("/sites/shop", {"preset": "wordpress"})
    tenant = make_tenant(controller, "ann", "edit", ["shop"])
    assert "set it to true" in tenant.refusal(403, "PATCH", "/sites/shop", {"preset": "static"})
    tenant.patch("/sites/shop", {"preset": "static", "preserve_host": True})


def test_an_edit_keeps_the_networks_that_an_admin_has_written_ahead(controller):
    ahead, in_use = "next.test 10.0.0.0/8", "*.files.test public"
    controller.patch("/sites/shop", {"origin_networks": [ahead, in_use]})
    tenant = make_tenant(controller, "ann", "edit", ["shop"])
    assert tenant.patch("/sites/shop", {"default_ttl": "1m"})["origin_networks"] == [ahead, in_use]
    assert tenant.patch("/sites/shop", {"pools": None})["origin_networks"] == [ahead]


def test_no_rule_leads_out_of_the_path_of_a_shared_origin(fleet, origin):
    fleet.controller.patch("/sites/shop", {"origins": [f"{origin.url}/shop"]})
    tenant = make_tenant(fleet.controller, "ann", "edit", ["shop"])
    for key, value in [("rewrite", "/../zoo"), ("rewrite", "/%2e%2e/zoo"), ("index", ".."),
                       ("rewrite", "ping/a"), ("fallback", "/..%2fzoo")]:
        tenant.refusal(400, "PATCH", "/sites/shop", {key: value})
    tenant.refusal(403, "PATCH", "/sites/shop", {"probe_path": "/%2e%2e/zoo"})
    tenant.patch("/sites/shop", {"rules": [
        {"if": {"path_regex": "^/a(.*)"}, "rewrite": "/{1}/zoo"},
        {"if": {"path_regex": "^/b(.*)"}, "rewrite": "{1}"},
        {"if": {"path": ["/c"]}, "rewrite": "{host}"}]})
    paris = fleet.add("paris")
    wait_until(lambda: paris.request("/").status == 404)
    for path in "/a..", "/../zoo", "/b/%2e%2e/%2e%2e/zoo":
        assert paris.request(path).status == 400, path
    tenant.refusal(422, "POST", "/sites/shop/pins", {"objects": [{"path": "/../zoo"}]})
    for path in "/bping/a", "/b", "/c":
        paris.request(path)
    assert {seen.path for seen in origin.seen} == {"/shop/", "/shop/ping/a", "/shop/shop.test"}


def test_a_certificate_is_served_only_for_the_hosts_of_its_site(fleet, origin, tmp_path):
    port, own = free_port(), make_certificate(tmp_path / "own", "DNS:edge.test")
    fleet.controller.put("/sites/zebra", {**fleet.site, "hosts": ["zebra.test"]})
    greedy = make_certificate(tmp_path / "greedy", "DNS:shop.test,DNS:zebra.test,DNS:new.test")
    make_tenant(fleet.controller, "ann", "edit", ["shop"]).put_certificate("shop", greedy)
    fleet.add("paris", "--listen-tls", f"127.0.0.1:{port}", *own.flags)

    def served(name):
        with Client(port, name, tls=trusting()) as client:
            return client.socket.getpeercert(True)

    wait_until(lambda: served("shop.test") == greedy.der)
    assert served("zebra.test") == served("new.test") == own.der


# ---- In namespaces of their own, where each address is on loopback ----

GOOD, BAD, PUBLIC = "127.0.0.2", "127.0.0.3", "11.0.0.1"


def use_own_network(folder):
    for command in "link set lo up", f"address add {PUBLIC}/32 dev lo":
        subprocess.run(["ip", *command.split()], check=True)
    for name, text in {"resolv.conf": "nameserver 127.0.0.53\n", "hosts": "127.0.0.1 localhost\n",
                       "nsswitch.conf": "hosts: files dns\n"}.items():
        (folder / name).write_text(text)
        subprocess.run(["mount", "--bind", folder / name, Path("/etc", name)], check=True)
    return NameServer("127.0.0.53", 53)


def saving_names(folder):
    with use_own_network(folder) as names, Processes(folder) as processes:
        controller = Controller(processes)
        controller.put("/sites/shop", SITE)
        for name, addresses in {"good": [GOOD], "bad": [BAD], "mixed": [GOOD, "::1"],
                                "open": [PUBLIC], "a.ann": [PUBLIC], "b.ann": [BAD]}.items():
            names.set(f"{name}.test", *addresses)
        tenant = make_tenant(controller, "ann", "edit", ["shop"],
                             allow_origins=[f"{GOOD}:80", "public:443", "*.ann.test"])
        for server in ("bad.test", "bad.test.", "mixed.test", "absent.test", "b.ann.test",
                       "open.test", "good.test:81", "localhost:443", "0x7f.1:443", "0:443",
                       "2130706433:443", "0177.0.0.1:443", "127.0.0.1.:443", "[::1]:443",
                       "[::ffff:127.0.0.1]:443", f"{GOOD}:81"):
            assert_refused(tenant, {"origins": [f"http://{server}"]}, "origins: ")
            assert_refused(tenant, {"follow_redirects": [server]}, "follow_redirects: ")
        assert_refused(tenant, {"follow_redirects": [f"n{n}.test:443" for n in range(33)]},
                       "origins: ", 400)
        assert names.count("n0.test") == 0
        for name in "bad", "mixed":
            assert_refused(tenant, {"redirect": f"http://{name}.test/"}, "redirect: ")
        for name in "good", "open", "absent":
            tenant.post("/sites/shop/preview",
                        {"site": {**SITE, "redirect": f"http://{name}.test/"}})

        tenant.post("/apply", {"sites": [{
            **SITE, "name": "shop", "follow_redirects": ["*.cdn.test:443"],
            "origins": ["http://good.test.", "https://open.test", "http://a.ann.test:81",
                        f"http://[::ffff:{GOOD}]"]}]})
        site = tenant.get("/sites/shop")
        assert site["origin_networks"] == [
            f"good.test:80 {GOOD}:80", "open.test:443 public:443", "a.ann.test:81 public",
            "*.cdn.test:443 public:443"]

        # The limits follow the names, whoever changes the site, and whatever is left out.
        plain = make_tenant(controller, "bob", "edit", ["shop"])
        assert plain.put("/sites/shop", site) == site
        assert plain.put("/sites/shop", merge(site, {"origin_networks": None})) == site
        assert_refused(plain, {"origin_networks": []}, "origin_networks: ")
        plain.refusal(403, "PATCH", "/sites/shop", {"origin_networks": None})
        controller.patch("/sites/shop", {"compress": False})
        narrow = plain.patch("/sites/shop", {"origins": [f"http://[::ffff:{GOOD}]"],
                                             "follow_redirects": ["a.cdn.test:443"]})
        assert narrow["origin_networks"] == site["origin_networks"][3:]
        again = plain.post("/sites/shop/rollback", {"version": 2})
        assert sorted(again["origin_networks"]) == sorted(site["origin_networks"])


def test_a_name_is_judged_by_its_addresses_when_it_is_saved(tmp_path):
    run_isolated(saving_names, tmp_path, "--net", "--mount")


def moving_names(folder):
    with (use_own_network(folder) as names, Origin(address=GOOD, port=80) as good,
          Origin(address=BAD, port=80) as bad, Processes(folder) as processes,
          Fleet(processes, good) as fleet):
        fleet.controller.put("/sites/zebra", {"hosts": ["zebra.test"],
                                              "origins": [f"http://{BAD}/zebra"]})
        paris = fleet.add("paris", "--workers", "1")
        names.set("app.test", GOOD)
        names.set("good.cdn.test", GOOD)
        names.set("bad.cdn.test", BAD)
        for server in good, bad:
            server.serve("/a", b"a", {"Cache-Control": "no-store"})
        for name in "good", "bad":
            good.serve(f"/{name}", b"", {"Location": f"http://{name}.cdn.test/a"}, 302)
        good.serve("/up", b"")
        tenant = make_tenant(fleet.controller, "ann", "edit", ["shop"], allow_origins=[GOOD])
        tenant.patch("/sites/shop", {"origins": ["http://app.test"], "health_path": "/up",
                                     "follow_redirects": ["*.cdn.test"]})
        wait_until(lambda: good.count("/up") and paris.request("/good").body == b"a")

        def pin(path):
            return "POST", "/sites/shop/pins", {"objects": [{"path": path}]}

        # The other site leaves an idle connection to the address.
        bad.serve("/zebra/a", b"zebra")
        assert paris.request("/a", {"Host": "zebra.test"}).body == b"zebra"
        assert paris.request("/bad").status == 502
        assert "origin_networks" in tenant.refusal(502, *pin("/bad"))

        names.set("app.test", BAD)
        wait_until(lambda: paris.request("/a").status >= 502)
        assert paris.request("/a", method="POST", body=b"x").status >= 502
        assert paris.request("/a", {"Connection": "Upgrade", "Upgrade": "websocket"}).status >= 502
        assert "status" not in tenant.get("/explain?url=shop.test/a")["trial"]
        assert "origin_networks" in tenant.refusal(502, *pin("/a"))
        number = tenant.post("/prefetches", {"site": "shop", "sitemaps": [
            "/map.xml", f"http://{BAD}/map.xml"]})["id"]
        wait_until(lambda: tenant.get(f"/prefetches/{number}")["state"] == "failed")

        # A start sends a probe and a health check at once.
        paris.daemon.restart()
        for words in "fails its health check: ", "does not answer: ":
            wait_until(lambda: re.search(f"{words}.*origin_networks", paris.daemon.log), words)
        assert [seen.path for seen in bad.seen if not seen.path.startswith("/zebra/")] == []
        names.set("app.test", BAD, GOOD)
        wait_until(lambda: paris.request("/a").status == 200)
        assert not bad.count("/a")


def test_a_name_that_moves_to_a_forbidden_address_is_not_followed(tmp_path):
    run_isolated(moving_names, tmp_path, "--net", "--mount")
