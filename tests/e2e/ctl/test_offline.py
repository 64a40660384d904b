"""surrogatectl plan and simulate, which work on files and need no controller."""

import gzip
import json
import random
import re
import subprocess
import sys

import pytest

from harness.process import ROOT, run, wait_until

RTT = """\
,Paris,Tokyo,Zürich,Washington
Paris,0,200.5,10.25,80
Tokyo,210.5,0,220.125,160
Zürich,11.25,221,0,90
Washington,81,161,91,0
"""
OBJECTS = "path,size,requests\n/a,1250,60\n/b,1250,30.5\n/c,2500,9.5\n"
TRACE = "time,path,size\n" + "".join(
    f"{1700000000 + i}.5,/{name},{size}\n" for i, (name, size) in enumerate(
        [("a", 100), ("b", 300), ("a", 100), ("c", 600), ("b", 300), ("a", 100), ("a", 100)]))


class Offline:
    def __init__(self, folder):
        self.folder = folder

    def file(self, name, contents):
        path = self.folder / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    def plan(self, *flags, rtt=RTT, objects=OBJECTS, origin="Washington"):
        demand = ["--objects", self.file("objects.csv", objects)] if objects else []
        return run("surrogatectl", "plan", "--rtt", self.file("rtt.csv", rtt), *demand,
                   "--origin", origin, "--capacity", "25%", "--rounds", 20, *flags)

    def simulate(self, *flags, trace=TRACE):
        return run("surrogatectl", "simulate", "--trace", self.file("trace.csv", trace),
                   "--capacity", "50%", "--policy", "lru", *flags)


@pytest.fixture
def offline(tmp_path):
    return Offline(tmp_path)


def reply(result):
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def rows(result):
    assert result.returncode == 0, result.stderr
    return [re.split(r" {2,}", line.strip()) for line in result.stdout.splitlines()]


def log_line(second, path, size, status=200, method="GET"):
    return (f'192.0.2.1 - - [01/Mar/2026:12:00:{second:02} +0000] "{method} {path} HTTP/1.1" '
            f'{status} {size} "-" "Agent, with; marks"\n')


def test_simulate_counts_cold_misses_and_passes_over_what_cannot_fit(offline):
    result = offline.simulate("--json")
    figures = reply(result)
    assert figures["capacity_bytes"] == 500 and result.stderr == ""
    assert figures["hit_ratio"] == pytest.approx(4 / 7)
    assert figures["byte_hit_ratio"] == pytest.approx(600 / 1600)


def test_simulate_compares_policies_and_capacities(offline):
    table = rows(offline.simulate("--policy", "all", "--objective", "all", "--capacity", "0,100%"))
    assert [row[2] for row in table[5:13]] == [
        "rp-adaptive", "rp-adaptive", "rp", "lru", "rp-cost", "s3-fifo", "gdsf", "belady"]
    assert [row[4] for row in table[5:]] == ["0.000"] * 8 + ["0.571"] * 8


def test_each_objective_wins_by_its_own_measure(offline):
    draws = random.Random(1)
    sizes = [int(draws.lognormvariate(8, 1.5)) + 1 for _ in range(2000)]
    trace = "time,path,size\n" + "".join(
        f"{i},/{k},{sizes[k]}\n" for i in range(30000) for k in [int(2000 * draws.random() ** 4)])
    lru, for_bytes, for_hits = reply(offline.simulate(
        "--policy", "lru,rp-adaptive", "--objective", "bytes,hits", "--capacity", "5%", "--json",
        trace=trace))["results"]
    assert for_hits["hit_ratio"] > for_bytes["hit_ratio"] > lru["hit_ratio"]
    assert for_bytes["byte_hit_ratio"] > max(lru["byte_hit_ratio"], for_hits["byte_hit_ratio"])
    for form in (trace.replace("\n", "\r\n").encode("utf-16"), gzip.compress(trace.encode())):
        again = reply(offline.simulate("--capacity", "5%", "--json", trace=form))
        assert (again["requests"], again["hits"]) == (30000, lru["hits"])


def test_logs_are_merged_by_time_and_skipped_lines_are_counted(offline):
    first = (log_line(3, "/b", 10) + log_line(1, "/a", "-", 304) + "torn line\n"
             + log_line(1, "/x", 5, 404) + log_line(1, "/x", 5, method="POST"))
    second = log_line(2, "/a", 10) + log_line(4, "/b", 7) + log_line(4, "/c", "-", 304)
    result = offline.simulate("--json", "--trace", offline.file("old.gz", gzip.compress(
        second.encode())), trace=first)
    figures = reply(result)
    assert [figures[key] for key in ("requests", "hits", "distinct_bytes", "skipped_lines")] == [
        4, 2, 20, 4]
    assert "skipped 3 of 5 lines" in result.stderr and "line 3" in result.stderr
    assert "skipped 1 of the lines with status 304" in result.stderr


@pytest.mark.parametrize("form", ["combined", "json"])
def test_a_surrogates_own_log_is_read(offline, origin, start_edge, form):
    log = offline.folder / "access.log"
    origin.serve("/a", b"x" * 100)
    edge = start_edge("--access-log", log, "--access-log-format", form)
    for path in ("/a", "/a", "/missing"):
        edge.get(path)
    wait_until(lambda: log.read_text().count("\n") == 3)
    figures = reply(offline.simulate("--json", "--capacity", "1K", trace=log.read_bytes()))
    assert [figures[key] for key in ("hits", "distinct_bytes", "skipped_lines")] == [1, 100, 1]
    plan = reply(offline.plan("--json", "--capacity", "1K", "--log", log, objects=None))
    assert plan["placement"]["Tokyo"] == ["/a"]


def test_plan_gives_the_figures_worked_by_hand(offline):
    result = offline.plan("--surrogates", "paris,Tokyo", "--algorithm", "popularity", "--json")
    plan = reply(result)
    assert plan["placement"] == {"Paris": ["/a"], "Tokyo": ["/a"]} and result.stderr == ""
    assert plan["cost_ms"] == pytest.approx(0.305 * 120.1 + 0.095 * 120.2)
    assert 0 < plan["bound_ms"] <= plan["cost_ms"] + 1e-9
    assert plan["local_hit_ratio"] == pytest.approx(0.6)
    assert plan["origin_bytes"] == 30.5 * 1250 + 9.5 * 2500
    assert 0.5 < plan["utility"] < 1
    assert [(pair["first"], pair["second"]) for pair in plan["cooperation"]] == [("Paris", "Tokyo")]


def test_plan_takes_sites_origins_own_capacities_and_local_demand(offline):
    objects = ("site,path,size,requests,surrogate\nshop,/a,1250,3,Paris\nnews,/a,2500,1,Paris\n"
               "news,/a,2500,4,Tokyo\n")
    plan = reply(offline.plan("--origin", "news=Zürich", "--surrogates", "Paris,Tokyo", "--json",
                              "--capacity", "0,Tokyo=2500", "--bandwidth", "10Mbit",
                              "--algorithm", "optimize", objects=objects))
    assert plan["placement"] == {"Paris": [], "Tokyo": ["news/a"]}
    assert plan["cost_ms"] == pytest.approx((3 * (80 + 1) + (10.25 + 2)) / 8)


def test_plan_counts_each_log_for_its_surrogate(offline):
    logs = [f"--log={name}={offline.file(name, log_line(1, '/' + name, 10) * 2)}"
            for name in ("Paris", "Tokyo")]
    plan = reply(offline.plan(*logs, "--surrogates", "Paris,Tokyo", "--capacity", "50%", "--json",
                              "--algorithm", "greedy-global", objects=None))
    assert plan["placement"] == {"Paris": ["/Paris"], "Tokyo": ["/Tokyo"]}
    assert (plan["requests"], plan["cost_ms"]) == (4, 0)


def test_plan_compares_all_algorithms_against_one_bound(offline):
    flags = ["--algorithm", "all", "--capacity", "25%,50%"]
    results = reply(offline.plan(*flags, "--json", "--summary"))["results"]
    assert len(results) == 22 and len({result["bound_ms"] for result in results}) == 2
    assert all(r["cost_ms"] >= r["bound_ms"] - 1e-9 and "placement" not in r for r in results)
    assert [row[:3] for row in rows(offline.plan(*flags))[6:]] == [
        [r["capacity"], r["algorithm"], f"{r['cost_ms']:.1f} ms"] for r in results]


def test_a_missing_rtt_is_estimated_aloud_and_never_zero(offline):
    def plan(rtt):
        return offline.plan("--surrogates", "Paris", "--capacity", "0", "--json", rtt=rtt)

    one_way = plan(RTT.replace("10.25,80", "10.25,0"))
    assert reply(one_way)["cost_ms"] == pytest.approx(81.1, abs=0.05)
    assert "rtt.csv:2: the RTT from Paris to Washington is missing" in one_way.stderr
    neither = plan(RTT.replace("10.25,80", "10.25,").replace("Washington,81", "Washington,n/a"))
    assert reply(neither)["cost_ms"] == pytest.approx(100.35, abs=0.05)
    assert "by way of Zürich" in neither.stderr
    hopeless = plan(",Paris,Washington\nParis,0,0\nWashington,0,0\n")
    assert hopeless.returncode == 1 and "cannot be estimated" in hopeless.stderr


def test_half_a_matrix_stands_for_both_directions(offline):
    half = ",Paris,Tokyo,Washington\nParis,0\nTokyo,200,0\nWashington,80,160,0\n"
    result = offline.plan("--capacity", "0", "--json", rtt=half)
    assert reply(result)["cost_ms"] == pytest.approx(120.1, abs=0.05)
    assert "as in the other direction" in result.stderr


def each_row(text, change):
    return "".join(",".join(change(line.split(","))) + "\n" for line in text.splitlines())


def upper_header(text):
    header, rest = text.split("\n", 1)
    return f"{header.upper()}\n{rest}"


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "gzip of UTF-16": lambda text: gzip.compress(text.encode("utf-16")),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR, and none at the end": lambda text: text.replace("\n", "\r").strip(),
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "quotes": lambda text: each_row(text, lambda row: [f' "{cell}" ' for cell in row]),
    "upper case": upper_header,
    "column order": lambda text: each_row(text, lambda row: row[1:] + row[:1]),
    "remarks": lambda text: each_row(text, lambda row: row + ['"note, with ""marks"""']),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n,,\n# a comment\n"),
    "title": lambda text: "Path, size and time for Paris,,\nMarch 2026\n\n" + text,
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them_give_the_clean_result(offline, form):
    save = FORMS[form]
    assert reply(offline.plan("--json", rtt=save(RTT), objects=save(OBJECTS))) == reply(
        offline.plan("--json"))
    assert reply(offline.simulate("--json", trace=save(TRACE))) == reply(offline.simulate("--json"))


@pytest.mark.parametrize("name, contents, words", [
    ("objects", "path,sise,requests\n/a,1,1\n", 'objects.csv:1: there is no column "size"'),
    ("objects", "path,size (KB),requests\n/a,1,1\n", 'there is no column "size"'),
    ("objects", "path,size,Size,requests\n", "objects.csv:1: there are two columns"),
    ("objects", OBJECTS + "/d,1,2,3\n", "objects.csv:5: there are 4 cells"),
    ("objects", OBJECTS + "/d,1.000,2\n", "objects.csv:5: size: \"1.000\" may have decimals"),
    ("objects", OBJECTS + "/a,7,2\n", "objects.csv:5: \"/a\" has 7 bytes here and 1250"),
    ("objects", OBJECTS + "Total,5000,100\n", "objects.csv:5: \"Total\" looks like"),
    ("objects", OBJECTS + '"/d,1,2\n/e,1,2\n', "objects.csv:5: a quote is not closed"),
    ("objects", (OBJECTS + "/é,1,2\n").encode("cp1252"), 'objects.csv:5: "/\\xe9" is not UTF-8'),
    ("objects", "path,size,requests,surrogate\n/a,1,1,Pari\x1b\n", '"Pari\\x1b" is not among'),
    ("objects", b"PK\3\4", "save it as CSV"),
    ("rtt", RTT.replace("\nParis", "\nPariss"), 'rtt.csv:2: the row "Pariss" has no column'),
    ("rtt", RTT.replace("210.5,0,", ""), "rtt.csv:3: there are 3 cells"),
    ("rtt", RTT.replace(",221,", ",slow,"), 'rtt.csv:4: Tokyo: "slow" is not a number'),
    ("rtt", RTT + "Tokyo,1,1,1,1\n", "rtt.csv:6: \"Tokyo\" already has a row"),
    ("rtt", OBJECTS, "rtt.csv:"),
    ("trace", TRACE + "01/02/2024,/a,100\n", "trace.csv:9: time: \"01/02/2024\""),
    ("trace", TRACE + "#N/A,/a,100\n", "trace.csv:9: time"),
    ("trace", gzip.compress(TRACE.encode(), mtime=0)[:-9], "cut short"),
    ("trace", "Some prose.\n", "trace.csv:1: expected a header"),
    ("trace", "time,path,size\n", "no request"),
], ids=lambda value: value if isinstance(value, str) and "\n" not in value else "")
def test_a_doubtful_file_is_refused_with_line_and_cause(offline, name, contents, words):
    result = (offline.simulate if name == "trace" else offline.plan)(**{name: contents})
    assert (result.returncode, result.stdout) == (1, "")
    assert words in result.stderr


@pytest.mark.parametrize("verb, flags, words", [
    ("simulate", ["--policy", "lru,fifo"], "s3-fifo"),
    ("simulate", ["--capacity", "2,5%"], "a unit"),
    ("simulate", ["--capacity", "120%"], "up to 100%"),
    ("simulate", ["--rp-period", "0"], "above 0"),
    ("simulate", ["--log", "x"], "does not take --log"),
    ("plan", ["--algorithm", "best"], "optimize"),
    ("plan", ["--bandwidth", "100MB"], "100Mbit"),
    ("plan", ["--log", "x"], "either"),
    ("plan", ["--origin", "Paris"], "SITE=PLACE"),
    ("plan", ["--origin", "blog=Paris"], '"blog"'),
    ("plan", ["--capacity", "Paris=1K"], 'nothing for "Tokyo"'),
    ("plan", ["--capacity", "1K,Pars=1K"], 'the nearest is "Paris"'),
    ("plan", ["--surrogates", "Paris,paris"], "twice"),
])
def test_wrong_usage_says_what_is_right(offline, verb, flags, words):
    result = getattr(offline, verb)(*flags)
    assert result.returncode == 2 and words in result.stderr


def test_names_from_files_cannot_drive_the_terminal(offline):
    result = offline.plan(rtt=RTT.replace("Tokyo", "To\x1b[2Jkyo"))
    assert "To\\x1b[2Jkyo" in result.stdout and "\x1b" not in result.stdout


def test_the_benchmark_prints_its_tables(offline):
    result = subprocess.run([sys.executable, ROOT / "tests/bench/policies", "--no-times",
                             offline.file("tiny.csv", TRACE)], capture_output=True, text=True)
    assert "| tiny.csv | 25% | 42.9 | 42.9 |" in result.stdout, result.stderr
