"""surrogatectl replay, against real surrogates and against origins that misbehave."""

import csv
import json
import signal
import subprocess
import threading
import time

import pytest

from harness.fleet import seed
from harness.origin import FRESH
from harness.process import BIN, PATIENCE, run, wait_until


@pytest.fixture
def trace(tmp_path):
    def write(*rows, columns="time,path,size"):
        (tmp_path / "trace.csv").write_text("".join(f"{row}\n" for row in (columns, *rows)))
        return tmp_path / "trace.csv"

    return write


def replay(origin, path, *flags):
    done = run("surrogatectl", "replay", "--trace", path, "--target", origin.url, "--json", *flags)
    return done, json.loads(done.stdout or "null")


def test_a_controllers_surrogates_are_asked_and_sources_are_told(fleet, origin, trace, tmp_path):
    london, paris = fleet.add("london"), fleet.add("paris")
    fleet.settle()
    for path, size in ("/static", 100), ("/dynamic", 200), ("/peer", 300), ("/origin", 400):
        origin.serve(path, bytes(size))
    seed(london, paris, "/peer")
    paris.get("/dynamic")
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/static", "size": 100}]})
    wait_until(lambda: paris.metric("static_objects") == 1)
    path = trace("5,/static,100,paris,shop.test", "5,/dynamic,200,Paris,shop.test",
                 "5,/peer,300,paris,shop.test", "5,/origin,9,london,shop.test",
                 columns="time,path,size,surrogate,site")
    done = fleet.controller.ctl("replay", "--trace", path, "--json", "--record", tmp_path / "rows")
    result = json.loads(done.stdout)
    assert set(result["sources"].values()) == {0.25}
    assert result["byte_sources"] == {"static": 0.1, "dynamic": 0.2, "peer": 0.3, "origin": 0.4}
    assert [result[key] for key in ("hit_ratio", "byte_hit_ratio", "failed", "other_sizes")] == [
        0.5, 0.3, 0, 1]
    rows = list(csv.DictReader(open(tmp_path / "rows")))
    assert len(rows) == 4 and all(row["path"] == f"/{row['source']}" for row in rows)
    waits = sorted(float(row["response_ms"]) for row in rows)
    assert [result["mean_ms"], result["median_ms"], result["p99_ms"]] == pytest.approx(
        [sum(waits) / 4, waits[1], waits[3]])
    again = fleet.controller.ctl("replay", "--trace", path)
    assert "Hit ratio                1.000" in again.stdout


def test_it_does_not_wait_for_slow_replies(origin, trace):
    all_here = threading.Barrier(50, timeout=PATIENCE)

    @origin.script("/slow")
    def _(request):
        all_here.wait()
        request.reply(b"x")

    done, result = replay(origin, trace(*(f"{n / 1000:.4f},/slow,1" for n in range(50))))
    assert (done.returncode, result["counted_requests"]) == (0, 50)


def test_it_is_never_ahead_of_the_pace_and_leaves_out_the_warm_up(origin, trace):
    """At the trace's own pace this would take an hour."""
    arrivals = []
    origin.scripts["/a"] = lambda request: (arrivals.append(time.monotonic()), request.reply(b"x"))
    began = time.monotonic()
    _, result = replay(origin, trace("100,/a,1", "1900,/a,1", "3700,/a,1"), "--speed", 7200,
                       "--warm-up", "30m", "--step", "1h")
    assert arrivals[1] >= began + 0.25 and arrivals[2] >= began + 0.5
    assert [(step["seconds"], step["counted_requests"]) for step in result["series"]] == [
        (0, 1), (3600, 1)]


def test_paths_and_hosts_are_sent_as_text(origin, trace):
    for path in "/a%20b?q=%C3%A9", "/c/../d", "/e":
        origin.serve(path, b"x")
    done, _ = replay(origin, trace("0,/a b?q=é,1", "0,c/../d,1", "0,https://elsewhere.test/e,1"),
                     "--host", "shop.test")
    assert done.returncode == 0
    assert [seen.headers["Host"] for seen in origin.seen] == ["shop.test"] * 3


@pytest.mark.parametrize("tags, wrong", [('"1" "1"', 1), ('"1" "2"', 0)])
def test_one_version_must_have_one_body(origin, trace, tags, wrong):
    replies = list(zip([b"a", b"b"], tags.split()))

    @origin.script("/a")
    def _(request):
        body, tag = replies.pop()
        request.reply(body, {**FRESH, "ETag": tag})

    done, result = replay(origin, trace("0,/a,1", "0,/a,1"))
    assert (done.returncode, result["wrong_bodies"]) == (wrong, wrong)


def test_bodies_are_compared_with_their_files(origin, trace, tmp_path):
    for name, path, sent in ("a b", "/a%20b?x", b"1"), ("index.html", "/", b"1"), ("c", "/c", b"2"):
        (tmp_path / name).write_bytes(b"1")
        origin.serve(path, sent)
    done, result = replay(origin, trace("0,/a%20b?x,1", "0,/,1", "0,/c,1"), "--dir", tmp_path)
    assert (done.returncode, result["wrong_bodies"], result["counted_requests"]) == (1, 1, 2)
    assert "/c: the body is wrong" in done.stderr


def test_errors_and_broken_replies_are_failures(origin, trace):
    for path, start in ("/body", b"Content-Length: 9\r\n\r\nx"), ("/head", b"Server: x\r\n"):
        origin.scripts[path] = lambda request, start=start: (
            request.write(b"HTTP/1.1 200 OK\r\n" + start), request.hang_up())
    done, result = replay(origin, trace("0,/body,9", "0,/head,0", "0,/absent,1"))
    assert (done.returncode, result["failed"], result["mean_ms"]) == (1, 3, None)
    assert "/absent: the status is 404" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_replay_reports_and_records_what_it_sent(origin, trace, tmp_path, number):
    origin.serve("/a", b"x")
    with subprocess.Popen(
            [BIN / "surrogatectl", "replay", "--trace", trace("0,/a,1", "86400,/a,1"), "--json",
             "--target", origin.url, "--record", tmp_path / "rows"],
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: origin.seen)
            process.send_signal(number)
            output, errors = process.communicate(timeout=PATIENCE)
        finally:
            process.kill()
    assert (process.returncode, json.loads(output)["counted_requests"]) == (1, 1)
    assert "interrupted after 1 of 2 requests" in errors
    assert [row["status"] for row in csv.DictReader(open(tmp_path / "rows"))] == ["200"]


def test_a_surrogate_that_is_down_and_a_missing_host_are_explained(fleet, trace):
    fleet.add("london")
    paris = fleet.add("paris")
    fleet.settle()
    paris.daemon.stop()
    wait_until(lambda: fleet.controller.get("/surrogates/paris")["state"] == "down")
    errors = fleet.controller.ctl("replay", "--trace", trace("0,/a,1")).stderr
    assert "paris is down, so it is left out" in errors
    assert "london: /a: the status is 421; give one of the site's hosts with --host" in errors


@pytest.mark.parametrize("flags, row, status, message", [
    (["--speed", "0"], "0,/a,1", 2, "--speed"),
    (["--target", "ftp://x"], "0,/a,1", 2, "--target"),
    (["--target", "paris=http://127.0.0.1:1"], "0,/a,1", 2, "give each a name of its own"),
    (["--host", "a\r\nX: y"], "0,/a,1", 1, "is not a host"),
    (["--host", "http://shop.test"], "0,/a,1", 1, "is not a host"),
    (["--dir", "FOLDER"], "0,/a,1", 1, "cannot read"),
    (["--dir", "FOLDER"], "0,/%2e%2e/a,1", 1, "leads out of"),
    (["--record", "TRACE"], "0,/a,1", 1, "File exists"),
])
def test_bad_input_is_refused_before_anything_is_sent(origin, trace, flags, row, status, message):
    path = trace(row)
    done, _ = replay(origin, path, *({"FOLDER": path.parent, "TRACE": path}.get(flag, flag)
                                     for flag in flags))
    assert (done.returncode, origin.seen) == (status, []) and message in done.stderr
    assert path.read_text().endswith(f"{row}\n")
