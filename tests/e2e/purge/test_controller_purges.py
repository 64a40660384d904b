"""The log of purges, its API and its verbs, with scripted surrogates."""

import json
import subprocess

import pytest

from harness.fake_fleet import SITE, FakeFleet
from harness.process import BIN, PATIENCE, wait_until


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        fakes.start()
        yield fakes


def poll(surrogate, place=None, **fields):
    place = place or {"number": 0, "stamp": ""}
    return surrogate.call("POST", "/purges", {
        "number": place["number"], "stamp": place["stamp"], "saved": True, **fields})


def purge(fleet, **what):
    return fleet.controller.post("/purges", {"site": "shop", **what})["id"]


@pytest.mark.parametrize("what, status, message", [
    ({}, 400, 'give "paths", "prefix" or "tags"'),
    ({"paths": [], "tags": []}, 400, 'give "paths", "prefix" or "tags"'),
    ({"paths": ["/a", "a"]}, 400, "paths[1]: must start with a slash"),
    ({"paths": ["/a/*"]}, 400, "paths[0]: there are no wildcards"),
    ({"paths": ["https://other.test/a"]}, 400, "paths[0]: its host is not one of site shop"),
    ({"prefix": ""}, 400, "prefix: must start with a slash"),
    ({"tags": ["a b"]}, 400, "tags[0]: must be one tag"),
    ({"tags": [""]}, 400, "tags[0]: must be one tag"),
    ({"path": "/a"}, 400, "path: "),
    ({"site": "blog", "prefix": "/"}, 404, 'no site named "blog"'),
])
def test_a_bad_purge_is_refused_and_not_logged(fleet, what, status, message):
    assert message in fleet.controller.refusal(status, "POST", "/purges", {"site": "shop", **what})
    assert fleet.controller.get("/purges")["purges"] == []


def test_only_a_saved_purge_counts_and_it_outlasts_a_kill(fleet):
    paris = fleet.join("paris")
    [start] = poll(paris)["purges"]
    reply = fleet.controller.request("POST", "/api/v1/purges", {"site": "shop", "tags": ["a"]},
                                     fleet.controller.admin_token)
    assert (reply.status, reply.headers["Location"]) == (202, "/api/v1/purges/1")
    fleet.controller.daemon.kill()
    fleet.controller.daemon.start()
    [order] = poll(paris, start)["purges"]
    assert (order["site"], order["tags"], order["force"]) == ("shop", ["a"], "hard")
    for place, saved, pending in [(start, True, ["paris"]), (order, False, ["paris"]),
                                  (order, True, [])]:
        poll(paris, place, saved=saved)
        assert fleet.controller.get("/purges/1")["pending"] == pending
    fleet.join("london")
    assert fleet.controller.get("/purges/1")["state"] == "complete"


def test_one_that_hears_no_reply_gets_no_lease(fleet):
    paris = fleet.join("paris")
    [start] = poll(paris)["purges"]
    purge(fleet, prefix="/")
    first, repeated = poll(paris, start), poll(paris, start)
    assert (first["lease_ms"], repeated["lease_ms"]) == (10000, 0)
    assert poll(paris, first["purges"][0])["lease_ms"] == 10000


def test_a_lease_comes_only_with_a_read_of_the_log_that_began_after_its_poll(fleet):
    """The planted purge is as one that has committed, and has yet to be announced."""
    paris, rome = fleet.join("paris"), fleet.join("rome")
    [start] = poll(paris)["purges"]
    assert poll(paris, start)["purges"] == poll(rome, start)["purges"] == []
    fleet.controller.execute("INSERT INTO purge (number, cause, created, request, orders)"
                             " VALUES (1, 'request', 0, '{}', '{}')")
    assert [order["number"] for order in poll(rome, start)["purges"]] == [1]


def test_the_log_is_trimmed_and_one_that_it_no_longer_reaches_purges_all(fleet):
    paris = fleet.join("paris")
    [start] = poll(paris)["purges"]
    fleet.controller.restart_after("""
        WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100010)
        INSERT INTO purge (number, site, cause, created, request, orders)
        SELECT i, 'shop', 'request', 0, '{}', '{}' FROM n""")

    def status(number):
        return fleet.controller.request("GET", f"/api/v1/purges/{number}",
                                        token=fleet.controller.admin_token).status

    wait_until(lambda: status(10) == 410)
    assert (status(11), status(100_011)) == (200, 404)
    [order] = poll(paris, start)["purges"]
    assert (order["number"], order["force"], "site" in order) == (100_010, "hard", False)


def test_a_surrogate_cannot_use_up_the_numbers(fleet):
    paris = fleet.join("paris")
    poll(paris, {"number": 2 ** 53 - 1, "stamp": "made up"})
    assert purge(fleet, prefix="/") == 1


def test_a_purge_token_makes_and_sees_the_purges_of_its_site_alone(fleet):
    controller = fleet.controller
    controller.put("/sites/blog", {**SITE, "hosts": ["blog.test"]})
    token = controller.make_token("cms", "purge", site="blog")
    purge(fleet, prefix="/secret-plans")

    def call(method, path, body=None):
        return controller.request(method, "/api/v1/purges" + path, body, token)

    assert call("POST", "", {"site": "shop", "prefix": "/"}).status == 403
    assert call("POST", "", {"site": "blog", "prefix": "/"}).json == {"id": 2}
    assert [call("GET", path).status for path in ("/1", "/2")] == [404, 200]
    assert [one["id"] for one in call("GET", "").json["purges"]] == [2]
    assert [(one["token"], one["outcome"]) for one in controller.get("/audit")["records"]
            if one["action"] == "createPurge"] == [("cms", 202), ("cms", 403), ("admin.token", 202)]


def test_surrogatectl_waits_for_a_purge_and_names_who_is_pending(fleet, tmp_path):
    controller = fleet.controller
    paris = fleet.join("paris")
    [start] = poll(paris)["purges"]
    (tmp_path / "urls.txt").write_text("\ufeff# old\r\nhttp://shop.test/b c\r\n")
    with subprocess.Popen(
            [BIN / "surrogatectl", "--controller", controller.url, "--token-file",
             controller.admin_token_file, "purge", "shop", "/a", "--tag", "x", "--tag=y", "--soft",
             "--file", tmp_path / "urls.txt", "--wait"],
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as waiting:
        assert waiting.stderr.readline() == "Purge 1 is pending on paris\n"
        [order] = poll(paris, start)["purges"]
        poll(paris, order)
        assert waiting.wait(PATIENCE) == 0
        assert "State complete" in " ".join(waiting.stdout.read().split())
    assert (order["force"], order["tags"]) == ("soft", ["x", "y"])
    assert {"/a", "/b%20c"} <= set(order["paths"])

    made = controller.ctl("purge", "shop", "--prefix", "/", "--json")
    assert json.loads(made.stdout) == {"id": 2}
    rows = [" ".join(line.split()[2:]) for line in controller.ctl("purges").stdout.splitlines()]
    assert rows[1:] == ["shop pending no paris prefix /", "shop complete yes - tag x and 3 more"]
    for words in ["shop"], ["shop", "a-tag"]:
        misused = controller.ctl("purge", *words)
        assert misused.returncode == 2 and "--tag" in misused.stderr
