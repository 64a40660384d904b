"""The audit log."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from harness.credentials import make_identity
from harness.fake_fleet import SITE, FakeFleet
from harness.process import PATIENCE, wait_until


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        fakes.start()
        yield fakes


def records(controller, query=""):
    return [(row["token"], row["action"], row["target"], row["outcome"], row["detail"])
            for row in controller.get(f"/audit{query}")["records"]]


def test_changes_joins_and_refusals_are_recorded_and_nothing_else(fleet):
    controller = fleet.controller
    paris = fleet.join("paris")
    reader = controller.make_token("reader", "read")
    bound = controller.make_token("bound", "join", surrogate="oslo")
    controller.post("/placements")
    controller.request("DELETE", "/api/v1/sites/shop", token=reader)
    controller.request("DELETE", "/api/v1/sites/%ff", token=reader)
    controller.request("GET", "/api/v1/audit", token=reader)
    controller.join("rome", make_identity(), bound)
    controller.request("GET", "/api/v1/sites", token=reader)
    controller.request("DELETE", "/api/v1/sites/shop", token="wrong")
    controller.refusal(404, "DELETE", "/sites/blog")
    controller.refusal(400, "PUT", "/sites/blog", {})
    controller.daemon.kill()
    controller.daemon.start()
    assert records(controller)[::-1] == [
        ("admin.token", "putSite", "/sites/shop", 200, None),
        ("join.token", "join", "/surrogates/paris", 200,
         f"new, with the key {paris.identity.key_id}"),
        ("admin.token", "createToken", "/tokens", 201, "reader, with the role read"),
        ("admin.token", "createToken", "/tokens", 201, "bound, with the role join for oslo"),
        ("admin.token", "createPlacement", "/placements", 202, "/api/v1/placements/1"),
        ("reader", "deleteSite", "/sites/shop", 403, None),
        ("reader", "deleteSite", "/sites/{name}", 403, None),
        ("reader", "listAudit", "/audit", 403, None),
        ("bound", "join", "/surrogates/rome", 403, None)]
    page = controller.get("/audit?limit=4")
    assert records(controller, f"?after={page['next']}") == records(controller)[4:]
    newest = page["records"][0]
    assert newest["client"] == "127.0.0.1"
    assert abs(datetime.fromisoformat(newest["time"]).timestamp() - time.time()) < 2 * PATIENCE
    controller.refusal(400, "GET", "/audit?after=x")


def test_a_change_that_cannot_be_recorded_is_not_made(fleet):
    controller = fleet.controller
    controller.restart_after(
        'ALTER TABLE audit ADD CONSTRAINT "no room" CHECK (FALSE) NOT VALID' if controller.database
        else "CREATE TRIGGER full BEFORE INSERT ON audit BEGIN SELECT raise(ABORT, 'no room'); END")
    assert "no room" in controller.refusal(500, "DELETE", "/sites/shop")
    assert controller.get("/sites/shop")["name"] == "shop"


def test_a_call_that_a_crash_cuts_short_is_recorded_without_an_outcome(fleet, origin):
    controller = fleet.controller
    released = threading.Event()
    origin.script("/slow")(lambda request: released.wait(PATIENCE))
    controller.put("/sites/shop", {**SITE, "origins": [origin.url]})
    with ThreadPoolExecutor() as pool:
        pool.submit(controller.put, "/sites/shop/objects", {"objects": [{"path": "/slow"}]})
        wait_until(lambda: origin.seen)
        controller.daemon.kill()
    released.set()
    controller.daemon.start()
    assert records(controller)[0][1:] == ("putObjects", "/sites/shop/objects", None, None)


def test_the_log_is_bounded_and_refusals_displace_only_refusals(fleet):
    controller = fleet.controller
    reader = controller.make_token("reader", "read")
    controller.restart_after("""
        WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100000)
        INSERT INTO audit (time, token, client, action, target, outcome, pool, place)
        SELECT 0, 'old', '', '', i, 403, 'refused', i FROM n""")
    for _ in range(3):
        assert controller.request("GET", "/api/v1/tokens", token=reader).status == 403
    assert [row[2] for row in records(controller, "?after=8")] == [
        "5", "4", "/tokens", "/sites/shop"]


def test_surrogatectl_makes_lists_and_revokes_tokens_and_shows_the_log(fleet, tmp_path):
    controller = fleet.controller
    assert controller.ctl("tokens", "create", "ci").returncode == 2
    made = controller.ctl("tokens", "create", "ci", "--role", "purge", "--site", "shop")
    (tmp_path / "ci.token").write_text(made.stdout)
    assert "role purge" in controller.ctl("sites", "--token-file", tmp_path / "ci.token").stderr
    controller.ctl("tokens", "create", "edge", "--role", "join", "--surrogate", "paris")
    assert [line.split()[:4] for line in controller.ctl("tokens").stdout.splitlines()[2:4]] == [
        ["ci", "purge", "shop", "-"], ["edge", "join", "-", "paris"]]
    assert controller.ctl("tokens", "revoke", "ci").returncode == 0
    lines = controller.ctl("audit", "--limit", 1).stdout.splitlines()
    assert lines[1].split()[1:] == ["admin.token", "127.0.0.1", "revokeToken", "/tokens/ci", "204",
                                    "-"]
    assert "--limit all" in lines[3]
    assert json.loads(controller.ctl("audit", "--limit", "all", "--json").stdout) == controller.get(
        "/audit")
