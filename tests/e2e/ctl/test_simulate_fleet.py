"""surrogatectl simulate --rtt, on cases that are small enough to work out by hand."""

import json
import math

import pytest

from harness.process import run

RTT = ",A,B,Near,Origin\nA,0,20,100,100\nB,20,0,100,100\nNear,100,100,0,50\nOrigin,100,100,50,0\n"


@pytest.fixture
def simulate(tmp_path):
    """A request is "SURROGATE PATH", one a second. 1,000 bytes take 1 ms."""
    def call(requests, *flags, rtt=RTT, status=0, size=1000):
        (tmp_path / "rtt").write_text(rtt)
        (tmp_path / "trace").write_text("time,surrogate,path,size\n" + "".join(
            f"{n},{request.replace(' ', ',')},{size}\n" for n, request in enumerate(requests)))
        done = run("surrogatectl", "simulate", "--rtt", tmp_path / "rtt", "--origin", "Origin",
                   "--trace", tmp_path / "trace", "--capacity", "2000", "--bandwidth", "8Mbit",
                   "--static-share", 0, "--json", *flags)
        assert done.returncode == status, done.stderr
        return done.stderr if status else json.loads(done.stdout)

    return call


def test_a_miss_goes_to_a_peer_unless_the_origin_is_much_nearer(simulate):
    result = simulate(["A /a", "B /a", "B /a", "Near /a"])
    assert result["sources"] == {"static": 0, "dynamic": 0.25, "peer": 0.25, "origin": 0.5}
    assert [result[key] for key in ("mean_ms", "median_ms", "p99_ms")] == [43.5, 21, 101]
    assert (result["hit_ratio"], result["origin_bytes"]) == (0.25, 2000)
    assert result["utility"] == pytest.approx((2 * math.atan(2) + math.atan(1)) / 3 * 2 / math.pi)
    assert simulate(["A /a", "Near /a"], "--origin-bias", "50ms")["origin_bytes"] == 1000
    assert simulate(["A /a", "B /a"], "--cooperation", "off")["origin_bytes"] == 2000


def test_the_detour_to_a_peer_grows_with_the_size_and_the_origin_weight(simulate):
    """The detour is 50 ms. Until the first costs are published, the mean size counts as 32 KiB."""
    def from_peer(size, *flags):
        return simulate(["A /a", "Near /a"], "--capacity", "1M", *flags,
                        size=size)["sources"]["peer"]

    assert [from_peer(size) for size in (20_000, 60_000)] == [0, 0.5]
    assert from_peer(20_000, "--origin-weight", "1.5") == 0.5
    assert from_peer(900_000, "--origin-weight", "0") == 0
    assert [(one["origin_weight"], one["sources"]["peer"]) for one in simulate(
        ["A /a", "Near /a"], "--capacity", "1M", "--origin-weight", "0.5,1.5",
        size=20_000)["results"]] == [(0.5, 0), (1.5, 0.5)]
    assert "--origin-weight" in simulate(["A /a"], "--origin-weight", "-1", status=2)


def test_the_defaults_are_auto_and_the_cost_unless_an_objective_is_named(simulate):
    usual = simulate(["A /a"], "--static-share", "0.5")
    assert (usual["algorithm"], usual["policy"], usual["objective"]) == ("auto", "rp-cost", None)
    assert simulate(["A /a"], "--objective", "hits")["policy"] == "rp-adaptive"


def test_two_neighbours_keep_different_objects(simulate):
    """Each has room for two of the four. With a copy of each, only first requests go far."""
    requests = [f"{name} /{number}" for number in [1, 2, 3, 4] * 50 for name in "AB"]
    late = ["--warm-up", "200s"]
    assert simulate(requests, *late)["origin_bytes"] == 0
    assert simulate(requests, *late, "--policy", "lru")["origin_bytes"] > 0


def test_a_named_bias_can_give_large_objects_a_longer_way(simulate):
    def from_peer(size, *flags):
        return simulate(["A /a", "Near /a"], "--capacity", "1M", *flags,
                        size=size)["sources"]["peer"]

    assert [from_peer(size, "--origin-bias", "10ms/100ms")
            for size in (24 * 1024 - 1, 24 * 1024)] == [0, 0.5]
    assert [from_peer(24 * 1024, "--origin-bias", bias)
            for bias in ("10ms", "0/49ms", "0/50ms")] == [0, 0, 0.5]
    refusal = simulate(["A /a"], "--origin-bias", "1s/0", status=2)
    assert "--origin-bias: the time for small" in refusal


def test_only_the_nearest_peers_are_known_to_hold_what_was_not_pushed(simulate):
    places = [*(f"s{n}" for n in range(18)), "Origin"]
    rtt = "," + ",".join(places) + "\n" + "".join(
        f"{place}," + ",".join(str(abs(i - j)) for j in range(19)) + "\n"
        for i, place in enumerate(places))
    assert [simulate([f"{holder} /a", "s0 /a"], rtt=rtt)["sources"]["peer"]
            for holder in ("s16", "s17")] == [0.5, 0]


def test_what_is_pushed_outlasts_a_scan_and_its_bytes_count(simulate):
    requests = ["A /0"] + ["A /hot"] * 4 + ["A /1", "A /2", "A /3", "A /4", "A /5", "A /hot"]
    flags = "--surrogates", "A", "--policy", "lru", "--warm-up", "8s", "--placement-interval", "1h"
    cached, placed = simulate(requests, *flags, "--static-share", "0,0.5",
                              "--algorithm", "optimize")["results"]
    assert (cached["algorithm"], cached["hit_ratio"], cached["counted_requests"]) == (None, 0, 3)
    assert (placed["algorithm"], placed["sources"]["static"]) == ("optimize", pytest.approx(1 / 3))
    assert (placed["pushed_bytes"], placed["origin_bytes"]) == (1000, 3000)


def test_periodic_placement_follows_a_change_of_taste(simulate):
    result = simulate(["A /old"] * 200 + ["A /new"] * 200, "--surrogates", "A", "--capacity", 1000,
                      "--static-share", 1, "--placement-interval", "20s", "--demand-half-life",
                      "20s", "--step", "100s", "--algorithm", "optimize")
    static = [step["sources"]["static"] for step in result["series"]]
    assert [step["seconds"] for step in result["series"]] == [0, 100, 200, 300]
    assert static[:2] == [0.8, 1] and 0 < static[2] < 1 == static[3]


def test_a_real_store_holds_less(simulate):
    requests = ["A /a", "A /b"] * 2
    assert [simulate(requests, "--policy", "lru", "--charge", charge)["hit_ratio"]
            for charge in ("size", "disk")] == [0.5, 0]


def test_each_combination_that_differs_is_run_once(simulate):
    results = simulate([" /a"] * 6, "--static-share", "0,1", "--algorithm", "il2p,optimize",
                       "--policy", "lru,rp", "--rp-period", "1s,1d")["results"]
    assert [(one["algorithm"], one["policy"], one["rp_period"]) for one in results] == [
        (algorithm, *policy) for algorithm in (None, "il2p", "optimize")
        for policy in (("lru", None), ("rp", "1s"), ("rp", "1d"))]
    assert results[0]["hit_ratio"] == 0.5  # Requests without a surrogate are dealt in turn.


@pytest.mark.parametrize("policy", ["rp-adaptive", "rp", "lru"])
def test_a_fleet_of_one_is_the_single_cache(tmp_path, policy):
    def ctl(*words):
        return run("surrogatectl", *words).stdout

    (tmp_path / "rtt").write_text(RTT)
    (tmp_path / "site").write_text(ctl("generate", "site", "--pages", 500))
    (tmp_path / "trace").write_text(
        ctl("generate", "--objects", tmp_path / "site", "--requests", 9000))
    usual = "simulate", "--trace", tmp_path / "trace", "--capacity", "10%", "--policy", policy
    alone, fleet = (json.loads(ctl(*usual, "--json", *flags)) for flags in ([], [
        "--rtt", tmp_path / "rtt", "--origin", "Origin", "--surrogates", "A", "--static-share", 0]))
    assert 0.2 < alone["hit_ratio"] == fleet["hit_ratio"]
    assert alone["origin_bytes"] == fleet["origin_bytes"]


@pytest.mark.parametrize("flags, status, message", [
    (["--surrogates", "B"], 1, 'trace:2: "A" is not among the surrogates'),
    (["--static-share", "0.5,2"], 2, '"2" is not a number from 0 to 1'),
    (["--policy", "belady"], 2, "choose from rp-adaptive, rp, lru, rp-cost, or all"),
    (["--warm-up", "1h"], 2, "leaves nothing to count"),
    (["--step", "0"], 2, "not a time above 0"),
])
def test_bad_input_is_refused(simulate, flags, status, message):
    assert message in simulate(["A /a", "A /b"], *flags, status=status)


def test_a_likely_slip_gets_a_note_and_each_series_its_row(simulate, tmp_path):
    simulate(["A /a", "A /b"])
    usual = ("simulate", "--rtt", tmp_path / "rtt", "--origin", "Origin", "--trace",
             tmp_path / "trace", "--static-share", "0,1", "--step", "1s")
    sound = run("surrogatectl", *usual, "--capacity", "10%")
    assert sound.stderr == "" and "Row 2, over time:" in sound.stdout
    notes = run("surrogatectl", *usual, "--capacity", "10", "--placement-interval", "1h").stderr
    assert "--capacity 10 is in bytes; a share is 10%" in notes and "nothing is placed" in notes


def test_a_fleets_option_needs_a_matrix():
    done = run("surrogatectl", "simulate", "--trace", "-", "--capacity", 1, "--algorithm", "il2p")
    assert done.returncode == 2 and "only for use with --rtt" in done.stderr
