"""How a surrogate takes changes, saves them, and reports only what has changed."""

import json

import pytest

from harness.bad_disk import BadDisk
from harness.certificates import make_certificate, trusting
from harness.client import Client
from harness.fleet_proxy import proxied
from harness.origin import Origin
from harness.process import free_port, wait_until
from harness.states import many_sites
from harness.status import await_no_problem, await_problem

COUNT = 300


@pytest.fixture
def large(fleet, origin):
    """A fleet whose state is too large to be written whole for each change."""
    origin.serve("/", b"home")
    fleet.controller.post("/apply", many_sites(COUNT, origin.url))
    return fleet


@pytest.fixture
def proxy(large):
    with proxied(large) as proxy:
        yield proxy


def status(surrogate, number):
    return surrogate.get("/", {"Host": f"site-{number:03}.test"}).status


def denied(surrogate):
    return [site["name"] for site in surrogate.saved("fleet.json").get("sites", [])
            if "deny" in site]


def deny(fleet, surrogate, number):
    fleet.controller.patch(f"/sites/site-{number:03}", {"deny": 451})
    wait_until(lambda: f"site-{number:03}" in denied(surrogate), "the edit to be saved")
    assert status(surrogate, number) == 451


def join(fleet, *flags):
    paris = fleet.add("paris", *flags)
    wait_until(lambda: paris.saved("fleet.json"), "the state")
    return paris


def state_files(surrogate):
    return sorted(path.name for path in surrogate.cache_dir.glob("fleet.*"))


def wholes(proxy):
    return sum("sites" in call.reply for call in proxy.of("state"))


def test_neither_an_edit_nor_a_restart_of_either_end_brings_the_whole_state(large, proxy):
    paris = proxy.surrogate
    deny(large, paris, 1)
    large.controller.delete("/sites/site-002")
    large.controller.put("/sites/other", {**large.site, "hosts": ["site-002.test", "other.test"]})
    wait_until(lambda: paris.get("/", {"Host": "other.test"}).status == 200)
    assert (status(paris, 2), status(paris, 3)) == (200, 200)
    paris.daemon.restart()
    deny(large, paris, 4)
    large.controller.daemon.restart()
    deny(large, paris, 5)
    assert wholes(proxy) == 1


def test_edits_outlast_a_kill_and_a_torn_line_and_a_stop_leaves_one_plain_file(large):
    paris = join(large)
    journal = paris.cache_dir / "fleet.journal"
    for number in 1, 2, 3:
        deny(large, paris, number)
    assert state_files(paris) == ["fleet.journal"] and journal.stat().st_mode & 0o77 == 0
    paris.daemon.kill()
    large.controller.daemon.stop()
    journal.write_bytes(journal.read_bytes()[:-20])
    paris.daemon.start()
    assert [status(paris, number) for number in (1, 2, 3)] == [451, 451, 200]

    large.controller.daemon.start()
    deny(large, paris, 4)
    deny(large, paris, 5)
    stale = journal.read_bytes()
    deny(large, paris, 6)
    paris.daemon.stop()
    assert state_files(paris) == ["fleet.json"] and len(denied(paris)) == 6
    assert json.loads((paris.cache_dir / "fleet.json").read_text())["format"] == 1

    large.controller.daemon.stop()
    journal.write_bytes(stale)
    paris.daemon.start()
    assert status(paris, 6) == 451 and state_files(paris) == ["fleet.json"]
    assert "damaged" not in paris.daemon.log


def test_a_journal_is_written_whole_before_it_grows_long(large):
    paris = join(large)
    first = (paris.cache_dir / "fleet.json").stat().st_size
    for number in range(12):
        large.controller.patch(f"/sites/site-{number:03}", {"probe_path": "/" + "a" * 4000})
        deny(large, paris, number)
    paris.daemon.kill()
    [name] = state_files(paris)
    whole, _, lines = (paris.cache_dir / name).read_text().partition("\n")
    assert len(whole) > first + 4000 and len(lines) < len(whole) / 2


def test_a_line_that_the_disk_refused_is_not_acknowledged_and_none_follows_it(large, tmp_path):
    disk = BadDisk(tmp_path)
    with proxied(large, env=disk.env) as proxy:
        paris = proxy.surrogate

        def acknowledged_terms():
            return max(call.request["terms"] for call in proxy.of("purges"))

        large.controller.patch("/sites/site-000", {"consistency": "strong"})
        first = wait_until(acknowledged_terms)
        assert state_files(paris) == ["fleet.journal"]
        assert paris.saved("fleet.json")["terms"] == first

        disk.fail("writes", always=True)
        large.controller.patch("/sites/site-001", {"deny": 451})
        large.controller.patch("/sites/site-004", {"consistency": "strong"})
        wait_until(lambda: "fleet.journal" in paris.daemon.log, "the write to fail")
        polls = len(proxy.of("purges"))
        wait_until(lambda: len(proxy.of("purges")) > polls + 1, "a poll that began since")
        assert acknowledged_terms() == first
        disk.heal()
        deny(large, paris, 2)
        wait_until(lambda: acknowledged_terms() > first)
        paris.daemon.kill()
        proxy.failing = "state"
        paris.daemon.start()
        assert [status(paris, number) for number in (1, 2, 3)] == [451, 451, 200]


def test_pushed_objects_follow_edits_of_their_site(fleet, origin):
    paris = fleet.add("paris")
    origin.serve("/a?v=1", b"a")
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/a?v=1"}]})
    paris.await_metric("static_objects", 1)
    with Origin() as other:
        other.serve("/a?v=1", b"b")
        fleet.configure(origins=[other.url])
        fleet.purge_all_through(prefix="/")
        wait_until(lambda: paris.holds("/a?v=1"), "the push from the other origin")
        assert paris.get("/a?v=1").body == b"b"
        fleet.configure(origins=[other.url], bypass=True)
        paris.await_metric("static_objects", 0)


def test_changes_that_do_not_add_up_are_not_applied(large, proxy):
    proxy.alterations["state"] = lambda reply: json.loads(
        json.dumps(reply).replace('"deny": 451', '"deny": 403')) if "changes" in reply else reply
    deny(large, proxy.surrogate, 1)
    assert wholes(proxy) == 2 and "do not lead to its version" in proxy.surrogate.daemon.log
    del proxy.alterations["state"]
    deny(large, proxy.surrogate, 2)
    assert wholes(proxy) == 2


def test_whole_states_of_an_older_controller_and_then_changes_of_a_newer_one(large):
    with proxied(large, is_older=True) as proxy:
        paris = proxy.surrogate
        # With a field that was not hashed, the version is no digest.
        proxy.alterations["state"] = lambda reply: {**reply, "unknown": 1}
        deny(large, paris, 1)
        large.controller.delete("/sites/site-004")
        wait_until(lambda: status(paris, 4) == 421, "the site to be gone")
        assert state_files(paris)[0] == "fleet.json"
        assert not any("changes" in call.reply for call in proxy.of("state"))

        proxy.alterations, proxy.is_older = {}, False
        deny(large, paris, 2)
        deny(large, paris, 3)
        deny(large, paris, 5)
        assert any("changes" in call.reply for call in proxy.of("state"))


def test_a_manifest_whose_patch_is_wrong_is_fetched_whole(large, proxy, origin):
    def pin(*paths):
        for path in paths:
            origin.serve(path, b"a")
        large.controller.post("/sites/shop/pins", {"objects": [{"path": one} for one in paths]})
        wait_until(lambda: all(map(proxy.surrogate.holds, paths)), "the push")
        return ["patch" in call.reply for call in proxy.of("manifest")]

    pin(*(f"/{number}/{'long' * 30}" for number in range(60)))
    assert pin("/second") == [False, True]
    proxy.alterations["manifest"] = lambda reply: (
        {**reply, "patch": reply["patch"][1:]} if "patch" in reply else reply)
    assert pin("/third") == [False, True, True, False]


def test_certificates_that_are_read_late_are_served_or_reported(large, tmp_path):
    made = make_certificate(tmp_path / "all", "DNS:shop.test,DNS:site-000.test,DNS:site-001.test")
    large.controller.put_certificate("shop", made)
    large.controller.restart_after("""
        INSERT INTO certificate SELECT name, chain, key FROM site CROSS JOIN certificate
        WHERE name != 'shop'; UPDATE certificate SET key = 'x' WHERE site = 'site-001'""")
    port = free_port()
    join(large, "--listen-tls", f"127.0.0.1:{port}")
    with Client(port, "site-000.test", tls=trusting()) as client:
        assert client.socket.getpeercert(True) == made.der
    with pytest.raises(OSError):
        Client(port, "site-001.test", tls=trusting())
    await_problem(large.controller, "that of site site-001 is unreadable")
    large.controller.put_certificate("site-001", made)
    await_no_problem(large.controller)


def requests_counted(controller):
    return controller.get("/accounts")["total"]["requests"]


@pytest.mark.slow
def test_a_report_has_what_has_changed_and_everything_again_after_a_loss(large, proxy):
    paris, controller = proxy.surrogate, large.controller
    for number in range(100):
        status(paris, number)
    wait_until(lambda: requests_counted(controller) == 100)
    wait_until(lambda: len(controller.get("/rtt")["rtt_ms"]["paris"]) == COUNT + 1)
    status(paris, 0)
    reports = proxy.next_reports(3)
    assert min(len(report["accounts"]) for report in reports) == 0
    assert max(len(report["accounts"]) for report in reports) < 100
    assert min(len(report["rtt_ms"]) for report in reports) < 100
    assert requests_counted(controller) == 101

    def lose_accounts():
        controller.execute("DELETE FROM account; DELETE FROM bucket; DELETE FROM surrogate_bucket")

    def assert_repeated_at_once(start):
        wait_until(lambda: requests_counted(controller) == 101, "the sums to return")
        assert 100 in [len(call.request["accounts"]) for call in proxy.of("report")[start:]]

    start = len(proxy.of("report"))
    lose_accounts()
    proxy.alterations["report"] = lambda reply: {**reply, "controller_run": "another"}
    assert_repeated_at_once(start)

    proxy.failing = "report"
    wait_until(lambda: "cannot report" in paris.daemon.log)
    start = len(proxy.of("report"))
    lose_accounts()
    proxy.failing = None
    assert_repeated_at_once(start)

    lose_accounts()  # with no sign of it
    wait_until(lambda: 0 < requests_counted(controller) < 100, "a portion to be repeated")
