"""surrogatectl generate: each model has the shape that it is named for."""

import csv
import io
import itertools
import math
import statistics
from collections import Counter

import pytest

from harness.process import run


def generate(*words):
    done = run("surrogatectl", "generate", *words)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def matrix(text):
    return {row.pop(""): {place: float(rtt) for place, rtt in row.items()} for row in table(text)}


@pytest.fixture
def site(tmp_path):
    path = tmp_path / "site.csv"
    path.write_text(generate("site", "--pages", 500))
    return path


def trace(site, *flags):
    return table(generate("trace", "--objects", site, "--requests", 20000, "--duration", "1000s",
                          *flags))


def most_wanted(rows, count=10):
    return {path for path, _ in Counter(row["path"] for row in rows).most_common(count)}


def test_the_seed_alone_decides(site):
    for words in ["topology"], ["site"], ["trace", "--objects", site, "--requests", 100]:
        first = generate(*words, "--seed", 7)
        assert first == generate(*words, "--seed", 7) != generate(*words, "--seed", 8)


def test_a_waxman_matrix_has_shortest_paths_up_to_the_longest_rtt():
    rtts = matrix(generate("topology", "--places", 12, "--longest-rtt", "200ms"))
    assert list(rtts) == ["origin", *(f"s{n}" for n in range(1, 13))]
    assert max(max(row.values()) for row in rtts.values()) == 200
    for a, b, c in itertools.permutations(rtts, 3):
        assert 0 < rtts[a][b] == pytest.approx(rtts[b][a], abs=0.002)
        assert rtts[a][b] <= rtts[a][c] + rtts[c][b] + 0.003


@pytest.mark.parametrize("edges", [
    "# source: a test\n1|2|-1\n2|3|0\n3|4|0\n1|2|0\n8|9|0\n",
    "From\tTo\r\n1\t2\r\n\r\nAS2\tas3\r\n003\t4\r\n9\t8\r\n",
    '"1","2"\n3;2\n  4 3 \n'])
def test_an_edge_list_gives_the_hops_of_its_largest_part(tmp_path, edges):
    (tmp_path / "edges").write_text(edges)
    rtts = matrix(generate("topology", "--edges", tmp_path / "edges", "--places", 3))
    assert sorted(sorted(row.values()) for row in rtts.values()) == [
        [0, 100, 100, 200]] * 2 + [[0, 100, 200, 300]] * 2


def test_a_matrix_is_cut_down_and_its_gaps_are_filled(tmp_path):
    (tmp_path / "rtt").write_text(',A,"B, C",D,E\nA,0,,7,9\n"B, C",5,0,8,9\nD,7,8,0,9\nE,9,9,9,0\n')
    done = run("surrogatectl", "generate", "topology", "--rtt", tmp_path / "rtt",
               "--origin", "B, C", "--surrogates", "a")
    assert matrix(done.stdout) == {"B, C": {"B, C": 0, "A": 5}, "A": {"B, C": 5, "A": 0}}
    assert "as in the other direction" in done.stderr


def test_sizes_have_their_median_and_their_tails():
    logs = {kind: [math.log(int(row["size"])) for row in table(generate(
        "site", "--pages", 20000, "--links", 0, "--sizes", kind, "--median-size", "1M",
        "--largest-size", "100G"))] for kind in ("log-t", "lognormal", "equal")}
    for kind, spread in ("log-t", 1.5), ("lognormal", 1.5), ("equal", 0):
        assert statistics.median(logs[kind]) == pytest.approx(math.log(1 << 20), abs=0.05)
        assert statistics.stdev(logs[kind]) == pytest.approx(spread, abs=0.05)
    far_out = {kind: sum(size > math.log(1 << 20) + 5 for size in logs[kind]) for kind in logs}
    assert far_out["log-t"] > 4 * far_out["lognormal"]


def test_a_site_has_hubs_and_its_files_differ(tmp_path):
    rows = table(generate("site", "--pages", 500, "--dir", tmp_path / "www"))
    links = Counter(link for row in rows for link in row["links"].split())
    assert set(links) <= {row["path"] for row in rows}
    assert max(links.values()) > 10 * links.total() / 500
    bodies = [(tmp_path / "www" / row["path"][1:]).read_bytes() for row in rows]
    assert [len(body) for body in bodies] == [int(row["size"]) for row in rows]
    assert len(set(bodies)) == 500 and max(map(len, bodies)) <= 1000 << 10


@pytest.mark.parametrize("exponent", [0.5, 1.2])
def test_zipf_draws_have_their_slope_and_are_spread_over_time_and_places(site, exponent):
    rows = trace(site, "--zipf", exponent, "--surrogates", "paris,tokyo")
    weights = [rank ** -exponent for rank in range(1, 501)]
    top = sum(count for _, count in Counter(row["path"] for row in rows).most_common(10))
    assert top / len(rows) == pytest.approx(sum(weights[:10]) / sum(weights), rel=0.06)
    times = [float(row["time"]) for row in rows]
    assert len(rows) == 20000 and times == sorted(times) and 0 <= times[0] < times[-1] < 1000
    assert statistics.fmean(times) == pytest.approx(500, abs=10)
    assert Counter(row["surrogate"] for row in rows)["paris"] == pytest.approx(10000, abs=300)


def test_visits_follow_links(tmp_path):
    """Nearly all begin at one page of a ring, so the counts show how far they go."""
    paths = [f"/{n}" for n in range(50)]
    ring = tmp_path / "ring.csv"
    ring.write_text("path,size,links\n" + "".join(
        f"{path},1,{paths[(n + 1) % 50]}\n" for n, path in enumerate(paths)))
    counts = Counter(row["path"] for row in trace(ring, "--model", "walk", "--zipf", 10))
    start = paths.index(counts.most_common(1)[0][0])
    assert [counts[paths[(start + n) % 50]] / counts[paths[start]] for n in (1, 5)] == (
        pytest.approx([0.85, 0.85**5], abs=0.03))


@pytest.mark.parametrize("regional, shared", [(0, range(8, 11)), (1, range(1))])
def test_regions_can_have_tastes_of_their_own(site, regional, shared):
    rows = trace(site, "--surrogates", "a,b", "--regional", regional)
    a, b = (most_wanted(row for row in rows if row["surrogate"] == name) for name in "ab")
    assert len(a & b) in shared


@pytest.mark.parametrize("model, shared", [("zipf", range(7, 11)), ("media", range(3))])
def test_the_popularity_of_media_drifts(site, model, shared):
    rows = trace(site, "--model", model)
    early, late = (most_wanted(row for row in rows if start <= float(row["time"]) < start + 200)
                   for start in (0, 500))
    assert len(early & late) in shared


def test_a_crowd_wants_what_few_wanted_and_thins_out(site):
    rows = trace(site, "--crowd", 0.25, "--crowd-at", "300s", "--crowd-for", "100s")
    wanted = most_wanted(row for row in rows if 300 <= float(row["time"]) < 400)
    steps = Counter(int(float(row["time"]) // 50) for row in rows if row["path"] in wanted)
    assert [steps.pop(6), steps.pop(7)] == pytest.approx([3750, 1250], abs=120)
    assert steps.total() < 150


def test_names_stay_text(site):
    rows = trace(site, "--surrogates", '=1+1,＝1,a"b')
    assert {row["surrogate"] for row in rows} == {"'=1+1", "'＝1", 'a"b'}


@pytest.mark.parametrize("words, contents, status, message", [
    ("", "", 2, "name what to generate"),
    ("site --json", "", 2, "has no --json"),
    ("site --pages 0", "", 2, "not a whole number from 1 up"),
    ("site --pages 99999999999", "", 2, "--pages may be 10000000 at most"),
    ("site --sizes pareto", "", 2, "choose log-t, lognormal or equal"),
    ("site --largest-size 1K", "", 2, "below the median size, 10.0 KiB"),
    ("site --dir FOLDER", "", 1, "is not empty"),
    ("topology --alpha nan", "", 2, "is not a number from 0.001 to 1"),
    ("topology --nodes 10", "", 1, "21 places are needed"),
    ("topology --edges FILE --beta 1", "", 2, "only for use without --edges"),
    ("topology --edges FILE", "1 2\n3 x\n", 1, ":2: expected the numbers"),
    ("topology --edges FILE", "n/a|2|0\n3|4|0\n", 1, ":1: expected the numbers"),
    ("topology --edges FILE", "1|2|0\n3||0\n", 1, ":2: expected the numbers"),
    ("topology --edges FILE", "from to\n", 1, "there is no link"),
    ("trace --objects FILE", "path,size,links\n/a,1,/b\n", 1, 'a link to "/b", but no row'),
    ("trace --objects FILE", "path,size\nTotal,1\n", 1, "does not start with /"),
    ("trace --objects FILE --model walk", "path,size\n/a,1\n", 2, "needs objects with links"),
    ("trace --objects FILE --regional 1", "path,size\n/a,1\n", 2, "with --surrogates"),
    ("trace --objects FILE --crowd 1 --crowd-at 59m", "", 2,
     "must end within --duration; it lasts for 6m"),
    ("trace --objects FILE --surrogates a,b,a", "", 2, 'names "a" twice'),
])
def test_bad_input_is_refused(tmp_path, words, contents, status, message):
    (tmp_path / "file").write_text(contents)
    places = {"FILE": tmp_path / "file", "FOLDER": tmp_path}
    done = run("surrogatectl", "generate", *(places.get(word, word) for word in words.split()))
    assert (done.returncode, done.stdout) == (status, "") and message in done.stderr
