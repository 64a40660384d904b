"""Several disks: their settings, what goes where, and changing them between two starts."""

import json
import shutil

import pytest

from harness.disks import fetch, held, serve, spread, stored_on
from harness.origin import content
from harness.process import free_port, run, wait_until

MIB = 1 << 20

# No disk is slow here, however busy the machine is.
FLAGS = "--disk-timeout", "5m", "--purge-allow", "127.0.0.1"


@pytest.fixture
def folders(tmp_path):
    return [tmp_path / name for name in "abc"]


@pytest.fixture
def start(start_edge):
    """Stops the last one first."""
    edges = []

    def start(*disks, flags=(), **options):
        if edges and edges[-1].daemon.process:
            edges[-1].daemon.stop()
        edges.append(start_edge(*FLAGS, *flags, disks=disks, **options))
        for folder, disk in edges[-1].disks().items():
            if not disk["failures"]:
                edges[-1].await_disk(folder, "up")
        return edges[-1]

    return start


def capacities(edge):
    return {folder: disk["capacity"] for folder, disk in edge.disks().items()}


def refusal(origin, *flags):
    result = run("surrogated", "--origin", origin.url, "--listen", f"127.0.0.1:{free_port()}",
                 *flags)
    assert result.returncode in (1, 2)
    return result.stderr


def test_objects_spread_by_the_sizes_and_survive_a_restart(start, origin, folders):
    a, b, c = folders
    edge = start(f"{a}=10M", f"{b}=30M", c, flags=["--capacity", "20M"])
    assert capacities(edge) == {a: 10 * MIB, b: 30 * MIB, c: 20 * MIB}
    assert edge.metric("capacity_bytes") == edge.metric("cache_dir_capacity_bytes") == 60 * MIB
    bodies = serve(origin, 120, sizes=[50_000])
    counts = [len(paths) for paths in spread(edge, bodies, *folders)]
    assert counts == pytest.approx([20, 60, 40], abs=3)
    assert [disk["objects"] for disk in edge.disks().values()] == counts
    origin.close()
    edge.daemon.restart()
    fetch(edge, bodies)


@pytest.mark.parametrize("policy", ["lru", "rp-adaptive", "rp-cost"])
def test_eviction_keeps_each_disk_within_its_size_and_the_popular_objects(
        start, origin, folders, policy):
    a, b, _ = folders
    edge = start(f"{a}=1M", f"{b}=3M", flags=["--policy", policy])
    popular = serve(origin, 8, sizes=[30_000])
    for first in range(100, 190, 9):
        fetch(edge, popular)
        fetch(edge, popular)
        fetch(edge, serve(origin, 9, first=first, sizes=[5000, 40_000, 270_000]))
        assert all(disk["bytes"] <= disk["capacity"] for disk in edge.disks().values())
    assert held(edge, popular) == set(popular)
    assert edge.metric("disk_bytes") > 3 * MIB


def test_a_disk_that_is_made_smaller_evicts_its_own_objects(start, origin, folders):
    a, b, _ = folders
    edge = start(f"{a}=8M", f"{b}=8M", flags=["--policy", "lru"])
    on_a, on_b = spread(edge, serve(origin, 60, sizes=[100_000]), a, b)
    latest = min(on_a)
    edge.get(latest)
    edge = start(f"{a}=1M", f"{b}=8M", flags=["--policy", "lru"])
    assert MIB // 2 < edge.disks()[a]["bytes"] <= MIB
    assert held(edge, on_b | {latest}) == on_b | {latest}


def test_an_object_that_fits_no_one_disk_is_stored_in_slices(start, origin, folders):
    edge = start(*(f"{folder}=6M" for folder in folders))
    body = origin.serve_ranges("/film", content(9 * MIB))
    assert edge.get("/film").body == body
    wait_until(lambda: edge.metric("dynamic_bytes") == len(body))
    origin.close()
    edge.daemon.restart()
    assert edge.get("/film").body == body


def test_adding_reordering_and_removing_keep_the_objects_that_remain(start, origin, folders):
    a, b, c = folders
    edge = start(a)
    first, more = serve(origin, 6), serve(origin, 18, first=6)
    fetch(edge, first)
    assert edge.request("/other", method="PURGE").status == 200
    edge = start(a, b, c)
    on_a, on_b, on_c = spread(edge, more, a, b, c)
    assert set(first) <= on_a and on_b and on_c
    assert held(start(c, a, b), first | more) == on_a | on_b | on_c
    assert (c / "purges.json").exists() and not (a / "purges.json").exists()
    assert held(start(b, c), first | more) == on_b | on_c
    assert held(start(b), first | more) == on_b


@pytest.mark.parametrize("change, back", [("PURGE", "first"), ("POST", "alone"), ("GET", "last")])
def test_a_disk_that_was_away_never_brings_an_old_object_back(
        start, origin, folders, change, back):
    a, b, state = folders
    flags = ["--state-dir", state] if back == "alone" else []
    edge = start(a, b, flags=flags)
    on_a, on_b = spread(edge, serve(origin, 6), a, b)
    edge = start(a, flags=flags)
    newer = {path: body for path, body in serve(origin, 6, version=1).items() if path in on_b}
    for path in on_b:
        assert edge.request(path, method=change).status == 200
    edge.daemon.kill()
    edge = start(*{"first": [b, a], "last": [a, b], "alone": [b]}[back], flags=flags)
    assert f"{b} was not in use in the last run" in edge.daemon.log and stored_on(b) == []
    fetch(edge, newer)
    assert held(edge, on_a) == (set() if back == "alone" else on_a)


def test_two_disks_that_each_ran_without_the_other_are_both_emptied(start, origin, folders):
    a, b, _ = folders
    spread(start(a, b), serve(origin, 6), a, b)
    start(a)
    start(b)
    newer = serve(origin, 6, version=1)
    fetch(start(a, b), newer)


def test_a_copy_of_a_disk_and_another_surrogates_disk_add_no_objects(start, origin, folders):
    a, b, c = folders
    fetch(start(c), serve(origin, 6))
    edge = start(a, flags=["--state-dir", a])
    spread(edge, serve(origin, 3, version=1), a)
    edge.daemon.stop()
    shutil.copytree(a, b)
    edge = start(a, b, c)
    assert [disk["objects"] for disk in edge.disks().values()] == [3, 0, 0]


def test_without_the_record_of_its_purges_a_disk_serves_nothing_old(start, origin, folders):
    a, b, _ = folders
    edge = start(a, b)
    spread(edge, serve(origin, 6), a, b)
    assert edge.request("/*", method="PURGE").status == 200
    wait_until(lambda: '"has_purged":true' in (b / "disk.json").read_text())
    edge.daemon.kill()
    fetch(start(b), serve(origin, 6, version=1))


def test_the_file_and_the_variable_take_several(processes, origin, folders, tmp_path):
    a, b, c = folders
    (tmp_path / "conf").write_text(f"cache_dir = {a}=2M\ncache_dir = {b}=3M\n")
    flags = ["--origin", origin.url, "--listen", f"127.0.0.1:{free_port()}",
             "--config", tmp_path / "conf"]
    for env, ready in [({}, f"of 5 MiB) in {a}, {b}"),
                       ({"SURROGATED_CACHE_DIR": f"{a}=2M, {c}=4M"}, f"of 6 MiB) in {a}, {c}")]:
        daemon = processes.start("surrogated", flags, env=env)
        assert ready in daemon.log.replace(".0 MiB", " MiB")
        daemon.stop()


def test_a_name_may_have_an_equals_sign(start, tmp_path):
    plain, sized, there = tmp_path / "k=v", tmp_path / "n=1", tmp_path / "size=2M"
    assert capacities(start(plain, f"{sized}=2M", f"{there}/")) == {
        plain: 1 << 30, sized: 2 * MIB, there: 1 << 30}
    assert capacities(start(there)) == {there: 1 << 30}
    assert capacities(start(sized)) == {sized: 1 << 30}


def test_mistakes_are_refused_and_cost_no_object(start, origin, folders, tmp_path, start_edge):
    a, b, c = folders
    edge = start(a, b)
    bodies = serve(origin, 6)
    fetch(edge, bodies)
    edge.daemon.stop()
    other = start_edge("--state-dir", tmp_path / "state", name="other")
    (tmp_path / "link").symlink_to(a)
    (c / "bodies").mkdir(parents=True)
    for flags, words in [
            (["--cache-dir", f"{a}=2G"], f"{a} is given twice"),
            (["--cache-dir", tmp_path / "link"], "are the same folder"),
            (["--cache-dir", f"{b}=10X"], f"{b}=10X: "),
            (["--cache-dir", f"{b}=0"], "the size must be from"),
            (["--cache-dir", other.cache_dir], f"{other.cache_dir} is in use by another process"),
            (["--cache-dir", c], "did not make"),
            (["--state-dir", tmp_path / "state"], "state is in use by another process"),
            (["--state-dir", other.cache_dir], "is in use by another process"),
            (["--state-dir", a / "index.db"], "--state-dir: cannot")]:
        assert words in refusal(origin, "--cache-dir", a, *flags)
    assert "none of the 2 folders can be used" in refusal(
        origin, "--cache-dir", a / "index.db", "--cache-dir", b / "index.db")
    assert held(start(a, b), bodies) == set(bodies)


def test_the_own_files_move_to_the_state_folder(start, origin, folders):
    a, _, state = folders
    edge = start(a)
    bodies = serve(origin, 3)
    fetch(edge, bodies)
    assert edge.request("/0", method="PURGE").status == 200
    edge.daemon.stop()
    (a / "acme").mkdir()
    for name in "quic.key", "acme/other.pem", "fleet.journal", "notes.json":
        (a / name).write_text(name)
    state.mkdir(0o700)
    (state / "fleet.json").write_text("older than the journal")
    edge = start(a, flags=["--state-dir", state])
    assert held(edge, bodies) == {"/1", "/2"}
    assert (state / "acme/other.pem").read_text() == "acme/other.pem"
    assert {path.name for path in state.iterdir() if path.suffix != ".new"} == {
        "acme", "clock.json", "disks.json", "fleet.journal", "purges.json", "quic.key",
        "surrogate-state"}
    assert {path.name for path in a.iterdir() if not path.name.startswith(("index", "scores"))} == {
        "bodies", "disk.json", "notes.json", "surrogate-cache"}
    assert (state / "quic.key").stat().st_mode & 0o077 == 0


def test_a_cache_folder_that_served_as_the_state_folder_brings_nothing_old_back(
        start, origin, folders):
    a, b, _ = folders
    spread(start(a), serve(origin, 3), a)
    edge = start(b, flags=["--state-dir", a])
    assert edge.request("/*", method="PURGE").status == 200
    wait_until(lambda: json.loads((a / "purges.json").read_text())["content"]["unswept"] == [])
    fetch(start(a), serve(origin, 3, version=1))
