"""Host names as people type them: in the API, in surrogatectl and in a settings file."""

import json
from urllib.parse import quote

import pytest

from harness.controller import Controller
from harness.fake_fleet import SITE
from harness.process import Processes, wait_until

ASCII = "xn--mnchen-3ya.test"


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("hosts")) as processes:
        yield Controller(processes)


def site_with(host, dot=""):
    return {"hosts": [host + dot, f"*.{host}{dot}"], "routing_host": f"go.{host}{dot}",
            "origins": [f"https://{host}:8443/ü"], "host_header": f"{host}:81", "tls_name": host,
            "pools": {"p": {"origins": [f"http://{host}"], "follow_redirects": [f"*.{host}"]}},
            "paths": [{"prefix": "/a/", "cors": {"origins": [f"https://*.{host}"]}}],
            "rules": [{"if": {"host": [f"w*.{host}{dot}"]}, "unless": {"host": [host + dot]},
                       "pool": "p"}]}


def test_a_site_is_stored_in_the_spelling_that_every_release_reads(controller):
    plain = controller.put("/sites/a", site_with(ASCII))
    assert controller.put("/sites/a", site_with("MÜNCHEN.test", ".")) == plain
    assert len(controller.get("/sites/a/versions")["versions"]) == 1
    assert [site["name"] for site in controller.get("/sites?search=" + quote("münchen"))[
        "sites"]] == ["a"]
    assert "belongs to site" in controller.refusal(409, "PUT", "/sites/b",
                                                   {**SITE, "hosts": ["münchen.test"]})
    verdict = controller.post("/sites/a/preview", {
        "site": plain, "request": {"url": " https://www.München.test./a "}})["verdict"]
    assert (verdict["key"], verdict["pool"]) == ("/a", "p")
    done = controller.ctl("purge", "a", "https://münchen.test./a")
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("typed, stored", [
    (" Shop.Test. ", "shop.test"), ("faß.test", "xn--fa-hia.test"),
    ("例え。テスト。", "xn--r8jz45g.xn--zckzah"), ("mu\u0308nchen.example", "xn--mnchen-3ya.example"),
    ("ｗｉｄｅ.test", "wide.test"), ("☃.test", "xn--n3h.test")])
def test_ordinary_input_is_taken(controller, typed, stored):
    done = controller.ctl("sites", "put", "c", "--host", typed, "--origin", " HTTP://Bücher.test/ ",
                          "--json")
    site = json.loads(done.stdout)
    assert (site["hosts"], site["origins"]) == ([stored], ["http://xn--bcher-kva.test"])
    assert controller.put("/sites/c", {**SITE, "hosts": ["c.test"], "routing_host": typed})[
        "routing_host"] == stored


@pytest.mark.parametrize("typed, cause", [
    ("my shop.test", "a space"), ("my\u00a0shop.test", "a space"), ("a.test,b.test", "a comma"),
    ("https://shop.test", "the scheme"), ("shop.test:8080", "the port"), ("::1", "brackets"),
    ("shop.test/a", "the path"), ("a／b.test", "international"), ("mü*.test", "wildcard"),
    ("", "empty")])
def test_a_refusal_names_the_real_cause(controller, typed, cause):
    for keys in ({"hosts": [typed]}, {"routing_host": typed},
                 {"rules": [{"if": {"host": [typed]}, "deny": 403}]}):
        assert cause in controller.refusal(400, "PUT", "/sites/d", {**SITE, **keys})


def test_a_slip_does_not_become_the_wildcard_and_a_url_with_a_space_is_told_so(controller):
    assert "wildcard" in controller.refusal(400, "PUT", "/sites/d", {**SITE, "hosts": ["*."]})
    assert "a space" in controller.refusal(400, "PUT", "/sites/d",
                                           {**SITE, "origins": ["http://my shop.test"]})
    assert "a space" in controller.refusal(400, "GET", "/explain?url=my%20shop.test/a")


def test_a_settings_file_takes_them_too(configure, origin):
    origin.serve("/a", b"a")
    edge = configure(f"[site a]\nhosts = München.test. *.münchen.test\norigins = {origin.url}\n"
                     "[site a rule r]\nif.host = WWW.münchen.test.\ndeny = 403\n")
    assert edge.get("/a", {"Host": ASCII}).body == b"a"
    assert edge.get("/a", {"Host": f"www.{ASCII}"}).status == 403


def test_a_surrogate_explains_an_international_url(fleet):
    fleet.configure(hosts=["münchen.test"])
    fleet.add("paris")
    target = "/explain?probe=false&url=" + quote(" München.test./a ")
    wait_until(lambda: fleet.controller.get(target).get("key") == "/a", "the site to arrive")
