"""deploy/mininet/experiment, on networks of a few places."""

import contextlib
import csv
import json
import math
import os
import re
import shutil
import statistics
import subprocess
import time
import uuid
from pathlib import Path

import pytest

EXPERIMENT = Path(__file__).resolve().parents[2] / "deploy" / "mininet" / "experiment"
SMALL = "--surrogates", "Dublin,Amsterdam,Milan,Seoul", "--pages", 1000


def experiment(*words, **options):
    return subprocess.run([EXPERIMENT, *map(str, words)], capture_output=True, text=True,
                          timeout=1200, **options)


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """One seed of three real systems."""
    folder = tmp_path_factory.mktemp("results")
    done = experiment(*SMALL, "--quick", "--json", "--requests", 1000, "--rate", 80,
                      "--out", folder)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), table(folder / "runs.csv")


def test_the_fleet_takes_less_from_the_origin_than_nginx_with_the_same_storage(results):
    figures, _ = results
    assert set(figures) == {"nginx", "il2p", "optimize", "auto"}
    for name, one in figures.items():
        assert one["mean_ms"] > 2 and 0.6 < one["storage_used"] < 1.2, name
        assert one["p99_ms"] > one["median_ms"] and one["origin_requests"] > 0, name
    for name in "il2p", "optimize", "auto":
        assert 0 < figures[name]["origin_bytes"] < figures["nginx"]["origin_bytes"]
        assert figures[name]["from_static"] > 0 < figures[name]["from_peer"]


def test_the_simulator_comes_within_three_points_of_the_real_fleet(results):
    rows = {(row["engine"], row["system"]): row for row in results[1]}
    for system in "il2p", "optimize", "auto":
        real, simulated = (float(rows[engine, system]["hit_ratio"])
                           for engine in ("real", "simulator"))
        assert simulated == pytest.approx(real, abs=0.03), system


def test_each_study_has_its_plot_and_its_statistics(tmp_path):
    done = experiment(*SMALL, "--systems", "none,optimize", "--seeds", 2, "--requests", 75,
                      "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert {path.stem for path in tmp_path.glob("*.png") if path.read_bytes()[1:4] == b"PNG"} == {
        "compare", "crowd", "capacity", "static_share", "period", "replication"}

    def is_wanted(row, system):
        return (row["study"], row["engine"], row["system"]) == ("compare", "real", system)

    ours, theirs = ([float(row["mean_ms"]) for row in table(tmp_path / "runs.csv")
                     if is_wanted(row, system)] for system in ("optimize", "none"))
    summary, = (row for row in table(tmp_path / "summary.csv")
                if is_wanted(row, "none") and row["figure"] == "mean_ms")
    half_width = 12.706 * abs(theirs[0] - theirs[1]) / 2
    assert float(summary["ci95"]) == pytest.approx(half_width, rel=1e-3)
    test, = (row for row in table(tmp_path / "welch.csv") if row["figure"] == "mean_ms")
    error = math.sqrt((statistics.variance(ours) + statistics.variance(theirs)) / 2)
    assert float(test["t"]) == pytest.approx((sum(ours) - sum(theirs)) / 2 / error)


def test_a_shield_spares_the_origin_and_expired_objects_are_revalidated(tmp_path):
    done = experiment(*SMALL, "--systems", "nginx,nginx-shield", "--seeds", 1, "--requests", 300,
                      "--capacity", 50, "--studies", "compare,expiry", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    rows = table(tmp_path / "runs.csv")
    assert [row["system"] for row in rows if row["engine"] == "simulator"] == ["nginx"]
    real = {(row["study"], row["system"]): row for row in rows if row["engine"] == "real"}

    def figure(study, system, name):
        return float(real[study, system][name])

    misses = figure("compare", "nginx", "requests") * figure("compare", "nginx", "from_origin")
    assert figure("compare", "nginx", "origin_requests") == round(misses)
    for study in "compare", "expiry":
        for name in "origin_bytes", "origin_requests":
            assert 0 < figure(study, "nginx-shield", name) < figure(study, "nginx", name)
    for system in "nginx", "nginx-shield":
        assert figure("compare", system, "origin_304s") == 0
        assert 0 < figure("expiry", system, "origin_304s")
        assert 0 < figure("expiry", system, "new_versions") < 0.5
    assert figure("compare", "nginx-shield", "hit_ratio") == pytest.approx(
        figure("compare", "nginx", "hit_ratio"), abs=0.03)
    assert (tmp_path / "expiry.png").exists() and "EXPIRY" in done.stdout


def test_the_default_fleet_serves_the_new_versions_of_files_that_change():
    done = experiment(*SMALL, "--quick", "--json", "--requests", 300, "--studies", "expiry")
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)
    del figures["nginx"]
    ours, = figures.values()
    assert ours["new_versions"] > 0 < ours["origin_304s"] and ours["from_peer"] > 0


def test_the_prompt_has_a_fleet_on_a_network_with_the_matrixs_delays(tmp_path):
    (tmp_path / "rtt").write_text(",Home,São Paulo\nHome,0,90\nSão Paulo,110,0\n")
    done = experiment("--prompt", "--rtt", tmp_path / "rtt", "--origin", "Home", "--pages", 10,
                      input="c1 ping -c 3 origin\nctl surrogatectl surrogates\n", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    output = done.stdout + done.stderr
    assert float(re.search(r"min/avg/max/mdev = ([\d.]+)", output)[1]) >= 102
    assert re.search(r"S-o-Paulo +up", output) and os.listdir(tmp_path) == ["rtt"]


def marked_processes(mark):
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if mark.encode() in (process / "environ").read_bytes():
                yield (process / "comm").read_text().strip()


def await_condition(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@contextlib.contextmanager
def killed_afterwards(*words):
    """Runs a small experiment, and yields the mark of its processes. They must all end with it."""
    mark = uuid.uuid4().hex
    with subprocess.Popen([EXPERIMENT, *map(str, [*SMALL, *words])], stdin=subprocess.PIPE,
                          env={**os.environ, "MARK": mark}) as running:
        try:
            yield mark
        finally:
            running.kill()
        await_condition(lambda: not list(marked_processes(mark)))


def test_nothing_is_left_even_after_a_kill():
    def surroundings():
        return (os.listdir("/sys/class/net"), Path("/proc/mounts").read_text(),
                Path("/proc/sys/net/core/rmem_max").read_text(), Path("/run/experiment").exists())

    before = surroundings()
    with killed_afterwards("--prompt") as mark:
        await_condition(lambda: "surrogated" in marked_processes(mark))
        assert surroundings() == before
    assert surroundings() == before


def test_a_kill_keeps_what_was_measured(tmp_path):
    with killed_afterwards("--systems", "none", "--seeds", 20, "--requests", 50, "--out", tmp_path):
        await_condition((tmp_path / "runs.csv").exists)
    first, *_ = table(tmp_path / "runs.csv")
    assert (first["engine"], first["system"], first["seed"]) == ("real", "none", "1")
    assert float(first["from_origin"]) == 1 and not (tmp_path / "summary.csv").exists()


@pytest.mark.parametrize("words, status, message", [
    (["--systems", "varnish"], 2, "choose from none, nginx"),
    (["--capacity", "10%"], 2, "is not a number from 0.1 to 100"),
    (["--rtt", "x"], 2, "--rtt needs --origin"),
    (["--out", EXPERIMENT.parent], 2, "is not an empty folder"),
    (["--quick", "--surrogates", "Dubln"], 1, "Dublin"),
])
def test_bad_input_is_refused(words, status, message):
    done = experiment(*words)
    assert done.returncode == status and message in done.stderr and "Traceback" not in done.stderr


def test_programs_without_their_router_are_refused(tmp_path):
    shutil.copytree(os.environ["SURROGATE_BIN"], tmp_path / "bin")
    done = experiment(*SMALL, "--quick", "--delay", "tun",
                      env={**os.environ, "SURROGATE_BIN": str(tmp_path / "bin")})
    assert done.returncode == 1 and "must be a build's own bin" in done.stderr
