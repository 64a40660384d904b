"""One of several disks fails, is slow or hangs, and takes only its own objects with it."""

import contextlib
import fcntl
import gzip
import os
import signal
import threading
import time

import pytest

from harness.bad_disk import BadDisk
from harness.disks import fetch, held, serve, spread, stored_on
from harness.fleet import Fleet
from harness.origin import FRESH, content
from harness.process import run, wait_until
from harness.status import await_no_problem, await_problem

MIB = 1 << 20


@pytest.fixture
def disk(tmp_path):
    return BadDisk(tmp_path)


@pytest.fixture
def good(tmp_path):
    return tmp_path / "good"


@pytest.fixture
def bad(tmp_path):
    return tmp_path / "bad"


@pytest.fixture
def start(start_edge, disk, good, bad, tmp_path):
    """No disk is slow, however busy the machine is, until a test restarts it with a timeout."""
    def start(*flags, timeout="5m", grace="10m", has_state_dir=True):
        state = ["--state-dir", tmp_path / "state"] if has_state_dir else []
        return start_edge("--purge-allow", "127.0.0.1", "--disk-timeout", timeout,
                          "--disk-grace", grace, *state, *flags, disks=[bad, good], env=disk.env)

    return start


def restart_with(edge, timeout, grace="10m"):
    words = edge.daemon.arguments
    for flag, value in ("--disk-timeout", timeout), ("--disk-grace", grace):
        words[words.index(flag) + 1] = value
    edge.daemon.restart()


def await_held(edge, paths):
    wait_until(lambda: held(edge, paths) == set(paths), "the objects to be held")


def is_closed(folder):
    """A surrogate locks a folder for as long as it has it open."""
    fd = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    except BlockingIOError:
        return False
    finally:
        os.close(fd)


def forget_pages(folder):
    for path in (folder / "bodies").glob("*/*"):
        with open(path) as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@pytest.mark.parametrize("fault", ["reads", "writes", "hung"])
def test_it_is_taken_out_and_used_again_with_nothing_old(start, origin, disk, good, bad, fault):
    edge = start()
    bodies = serve(origin, 12)
    on_good, on_bad = spread(edge, bodies, good, bad)
    restart_with(edge, "1500ms" if fault == "hung" else "5m", grace="2s")
    disk.afflict(bad, fault)
    fetch(edge, bodies)
    edge.await_disk(bad, "out")
    assert f"the disk of {bad} is out of use" in edge.daemon.log and edge.disks()[bad]["reason"]
    assert [edge.metric(name) for name in
            ("cache_dir_up", "cache_dir_failures_total", "capacity_bytes")] == [1, 1, 1 << 30]
    await_held(edge, on_good)

    newer = serve(origin, 12, version=1)
    for path, method in zip(sorted(on_bad), ["PURGE", "POST"] * 6):
        assert edge.request(path, method=method).status == 200
    edge.daemon.send(signal.SIGHUP)
    wait_until(lambda: "info: reloaded" in edge.daemon.log)
    if fault == "writes":
        wait_until(lambda: is_closed(bad), "the disk to be free for unmounting")
    disk.heal()
    edge.await_disk(bad, "up")
    assert stored_on(bad) == [] and edge.metric("capacity_bytes") == 2 << 30
    expected = {path: (newer if path in on_bad else bodies)[path] for path in bodies}
    wait_until(lambda: fetch(edge, expected) or stored_on(bad), "the disk to get objects")
    edge.daemon.restart()
    fetch(edge, expected)


def test_nothing_that_was_under_way_waits_for_a_disk_that_hangs(start, origin, disk, good, bad):
    edge = start()
    text = origin.serve_ranges("/0", b"words " * 100_000,
                               headers={**FRESH, "Content-Type": "text/plain"})
    film = origin.serve_ranges("/1", content(MIB))
    ballast = serve(origin, 1, first=2, sizes=[700_000])
    small = serve(origin, 1, first=3, sizes=[20_000])
    for bodies in {"/0": text}, ballast, {"/1": film}, serve(origin, 1, first=4, sizes=[8 * MIB]):
        spread(edge, bodies, good, bad)
    assert spread(edge, small, good, bad)[1] == {"/0", "/1", "/3"}
    restart_with(edge, "1500ms")
    fetch(edge, {"/0": text, "/1": film})
    new = origin.serve_ranges("/5", content(5 * MIB))
    forget_pages(bad)

    disk.afflict(bad, "hung")
    with contextlib.ExitStack() as stack:
        compressed, cold, loaded, written, purge = [
            stack.enter_context(edge.connect()).send(*request) for request in [
                ("/0", {"Accept-Encoding": "gzip"}), ("/1",), ("/3",), ("/5",),
                ("/2", {}, "PURGE")]]
        assert (cold.reply().body, loaded.reply().body) == (film, small["/3"])
        assert (written.reply().body, purge.reply().status) == (new, 200)
        reply = compressed.reply()
        assert text == (gzip.decompress(reply.body) if reply.body[:1] != b"w" else reply.body)
    assert edge.request("/*", method="PURGE").status == 200
    assert edge.disks()[bad]["state"] == "stalled" and not held(edge, ["/0", "/2", "/3", "/4"])
    edge.daemon.stop()
    assert f"the disk of {bad} does not answer, and is left" in edge.daemon.log


def test_a_disk_that_stalls_keeps_all_but_what_was_removed_meanwhile(
        start, origin, disk, good, bad):
    edge = start()
    bodies = serve(origin, 10, sizes=[20_000]) | serve(origin, 2, first=10, sizes=[300_000])
    on_good, on_bad = spread(edge, bodies, good, bad)
    purged, posted, by_prefix = sorted(on_bad - {"/1", "/10", "/11"})[:3]
    restart_with(edge, "1500ms")
    disk.afflict(bad, "hung")
    edge.await_disk(bad, "stalled")
    assert not held(edge, on_bad)
    for path, method in (purged, "PURGE"), (posted, "POST"), (f"{by_prefix}*", "PURGE"):
        assert edge.request(path, method=method).status == 200
    disk.heal()
    edge.await_disk(bad, "up")
    kept = on_bad - {purged, posted, by_prefix}
    wait_until(lambda: set(stored_on(bad)) == kept, "the removals to reach the disk")
    assert edge.metric("cache_dir_failures_total") == 0
    restart_with(edge, "5m")
    assert held(edge, bodies) == on_good | kept
    origin.close()
    fetch(edge, {path: bodies[path] for path in kept})


def test_the_start_waits_for_a_disk_that_stalls(start, origin, disk, good, bad):
    edge = start()
    bodies = serve(origin, 6)
    spread(edge, bodies, good, bad)
    edge.daemon.stop()
    disk.afflict(bad, "hung")
    threading.Timer(1, disk.heal).start()
    await_held(start(timeout="300ms"), bodies)


def test_a_stall_leaves_no_stray_file_and_holds_no_memory(start, origin, disk, good, bad):
    edge = start("--memory", "256K")
    spread(edge, serve(origin, 2, sizes=[500]), good, bad)
    restart_with(edge, "1500ms")
    edge.await_disk(bad, "up")
    disk.afflict(bad, "hung")
    fetch(edge, serve(origin, 4, first=2, sizes=[500]))  # Some wait in the store's queue.
    with edge.connect() as one, edge.connect() as other:  # One of these waits for its file.
        films = serve(origin, 2, first=6, sizes=[MIB])
        for client in [client.send(path) for client, path in zip([one, other], films)]:
            assert client.reply().body in films.values()
    edge.await_disk(bad, "stalled")
    fetch(edge, serve(origin, 20, first=8, sizes=[50_000]))
    wait_until(lambda: edge.metric("memory_bytes") <= 256 << 10, "memory to be freed")
    disk.heal()
    edge.await_disk(bad, "up")
    assert edge.request("/*", method="PURGE").status == 200
    wait_until(lambda: not list(bad.glob("bodies/*/*")), "all files to go")


@pytest.mark.parametrize("end", ["stop", "kill", "kill when stalled"])
def test_a_removal_that_the_disk_missed_outlasts_a_restart(start, origin, disk, good, bad, end):
    """The purges are answered although the disk is never taken out."""
    edge = start()
    on_good, on_bad = spread(edge, serve(origin, 6), good, bad)
    if end != "kill":
        restart_with(edge, "1500ms")
    record = (good / "disk.json").read_text()
    disk.afflict(bad, "hung")
    newer = serve(origin, 6, version=1)
    for path in on_bad:
        assert edge.request(path, method="PURGE" if end == "kill" else "POST").status == 200
    if end == "kill when stalled":
        edge.await_disk(bad, "stalled")
        wait_until(lambda: (good / "disk.json").read_text() != record)
    getattr(edge.daemon, end.split()[0])()
    disk.heal()
    edge.daemon.start()
    fetch(edge, {path: newer[path] for path in on_bad})
    await_held(edge, on_good)


def test_a_slow_disk_is_gone_around_and_keeps_its_objects(start, origin, disk, good, bad):
    edge = start()
    _, on_bad = spread(edge, serve(origin, 6), good, bad)
    restart_with(edge, "3s")
    disk.afflict(bad, "hung")
    edge.await_metric("cache_dir_slow", 1)
    assert not edge.holds(min(on_bad))
    disk.heal()
    await_held(edge, on_bad)
    assert edge.metric("cache_dir_failures_total") == 0 and "is slow" in edge.daemon.log


def test_no_disk_is_blamed_for_a_process_that_stood_still(start, origin, disk, good, bad):
    edge = start()
    restart_with(edge, "2s", grace="2s")
    disk.afflict(bad, "slow")
    time.sleep(0.6)  # Its store measures it twice a second, so a call is under way.
    edge.daemon.freeze()
    disk.heal()
    time.sleep(2.2)
    edge.daemon.send(signal.SIGCONT)
    bodies = serve(origin, 6)
    wait_until(lambda: fetch(edge, bodies) or stored_on(bad), "the disk to get objects")
    assert edge.metric("cache_dir_failures_total") == 0


@pytest.mark.parametrize("fault", ["missing", "writes", "hung"])
def test_it_starts_without_a_disk_and_takes_it_in_later(start, origin, disk, good, bad, fault):
    if fault == "missing":
        bad.write_text("no folder")
    disk.afflict(bad, "-" if fault == "missing" else fault)
    edge = start(timeout="2s" if fault == "hung" else "5m", grace="2s", has_state_dir=False)
    assert edge.disks()[bad]["state"] == "out" and (good / "disk.json").exists()
    bodies = serve(origin, 3)
    wait_until(lambda: fetch(edge, bodies) or set(stored_on(good)) == set(bodies))
    if fault == "missing":
        bad.unlink()
    disk.heal()
    edge.await_disk(bad, "up")
    assert edge.request("/0", method="PURGE").status == 200
    edge.daemon.restart()
    await_held(edge, ["/1", "/2"])
    assert (bad / "purges.json").exists() and not edge.holds("/0")


def test_a_lone_disk_that_was_broken_when_it_got_company_is_old_when_it_returns(
        start_edge, start, origin, disk, good, bad):
    edge = start_edge(disks=[bad])
    spread(edge, serve(origin, 3), bad)
    edge.daemon.stop()
    disk.afflict(bad, "everything")
    edge = start(has_state_dir=False)
    newer = serve(origin, 3, version=1)
    spread(edge, newer, good)
    edge.daemon.stop()
    disk.heal()
    edge.daemon.start()
    assert held(edge, newer) == set(newer)
    fetch(edge, newer)


def test_the_own_files_are_rescued_from_a_first_disk_that_is_read_only(
        start, origin, disk, good, bad):
    edge = start(has_state_dir=False)
    assert edge.request("/other", method="PURGE").status == 200
    on_good, _ = spread(edge, serve(origin, 6), good, bad)
    edge.daemon.stop()
    disk.afflict(bad, "writes")
    edge.daemon.start()
    assert edge.disks()[bad]["state"] == "out" and f"from {bad} to {good}" in edge.daemon.log
    assert held(edge, on_good) == on_good


def test_a_folder_that_goes_is_not_made_anew(start, origin, good, bad):
    edge = start()
    spread(edge, serve(origin, 6), good, bad)
    bad.rename(bad.with_name("away"))
    wait_until(lambda: "cannot find the folder" in edge.disks()[bad].get("reason", ""))
    time.sleep(1.5)  # It is tried again meanwhile.
    bad.with_name("away").rename(bad)
    edge.await_disk(bad, "up")
    assert stored_on(bad) == []


def test_with_all_disks_out_it_passes_requests_on(start, origin, disk, good, bad, tmp_path):
    edge = start()
    disk.afflict(tmp_path, "everything")
    edge.await_metric("cache_dir_up", 0)
    bodies = serve(origin, 3)
    fetch(edge, bodies)
    disk.heal()
    edge.await_metric("cache_dir_up", 2)
    spread(edge, bodies, good, bad)


@pytest.mark.slow
def test_it_stops_although_its_own_files_are_on_the_disk_that_hangs(start, disk, bad):
    edge = start(timeout="1s", has_state_dir=False)
    assert "give a --state-dir" in edge.daemon.log
    disk.afflict(bad, "hung")
    edge.daemon.stop()
    assert "stopping without saving the state" in edge.daemon.log


@pytest.mark.slow
def test_a_fleet_hears_of_it_and_pushes_are_fetched_again(
        processes, origin, disk, good, bad, tmp_path):
    with Fleet(processes, origin) as fleet:
        paris = fleet.add("paris", "--state-dir", tmp_path / "state", "--disk-timeout", "2s",
                          "--disk-grace", "2s",
                          disks=[f"{bad}=8M", f"{good}=24M"], env=disk.env)
        fleet.settle()
        bodies = serve(origin, 12)
        fleet.list_objects(dict.fromkeys(bodies, 100))
        fleet.place()
        paris.await_metric("static_objects", 12)
        assert stored_on(bad)

        def told():
            row = fleet.rows()["paris"]
            return row["capacity"], row["static_capacity"]

        assert told() == (32 * MIB, 16 * MIB)
        disk.afflict(bad, "hung")
        fleet.purge_all_through(paths=["/other"])
        assert "has not answered for 2s" in await_problem(
            fleet.controller, f"paris has taken the disk of {bad} out of use")
        wait_until(lambda: told() == (24 * MIB, 12 * MIB))
        wait_until(lambda: set(stored_on(good)) == set(bodies), "the pushes to be fetched again")
        fleet.purge_all_through(prefix="/1")
        paris.await_metric("static_objects", 12)
        disk.heal()
        wait_until(lambda: told() == (32 * MIB, 16 * MIB))
        await_no_problem(fleet.controller)


@pytest.mark.slow
def test_a_push_that_a_stalled_disk_cannot_flush_goes_to_another(
        fleet, origin, disk, good, bad, tmp_path):
    fleet.add("paris", "--state-dir", tmp_path / "state", "--disk-timeout", "1500ms",
              "--disk-grace", "10m", disks=[bad, good], env=disk.env)
    fleet.settle()
    bodies = serve(origin, 6, sizes=[500])
    fleet.list_objects(dict.fromkeys(bodies, 100))
    disk.afflict(bad, "hung")
    fleet.place()
    wait_until(lambda: set(stored_on(good)) == set(bodies), "the pushes to be fetched again")
    await_problem(fleet.controller, f"paris goes around the disk of {bad}, since it has not")


def test_a_member_changes_its_disks_without_joining_again(fleet, origin, good, bad, tmp_path):
    paris = fleet.add("paris", disks=[bad])
    fleet.settle()
    bodies = serve(origin, 3)
    fetch(paris, bodies)
    identity = (bad / "identity.json").read_text()
    paris.daemon.stop()
    words = [str(word) for word in paris.daemon.arguments]
    for flag in "--token-file", "--cache-dir":
        del words[words.index(flag):words.index(flag) + 2]

    result = run("surrogated", *words, "--cache-dir", good, "--cache-dir", bad / "index.db")
    assert result.returncode == 1 and f"{good} has no identity.json" in result.stderr
    for flags, home, is_kept in [
            (["--cache-dir", good, "--cache-dir", bad], good, True),
            (["--cache-dir", bad, "--cache-dir", good, "--state-dir", tmp_path / "state"],
             tmp_path / "state", True),
            (["--cache-dir", good, "--state-dir", tmp_path / "state"], tmp_path / "state", False)]:
        paris.daemon.arguments = [*words, "--disk-timeout", "5m", *flags]
        paris.daemon.start()
        paris.await_metric("controller_in_touch", 1)
        assert list(tmp_path.glob("*/identity.json")) == [home / "identity.json"]
        assert (home / "identity.json").read_text() == identity
        assert held(paris, bodies) == (set(bodies) if is_kept else set())
        paris.daemon.stop()
