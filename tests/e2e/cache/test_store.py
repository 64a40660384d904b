"""The store: warm after a stop, within its capacity, and never the source of a wrong byte."""

import contextlib
import functools
import io
import os
import random
import resource
import sqlite3

import pytest

from harness.bad_disk import BadDisk
from harness.certificates import make_certificate, trusting
from harness.client import BrokenTransfer, Client
from harness.http2 import Http2
from harness.origin import FRESH, content
from harness.process import free_port, run, wait_until
from harness.surrogate import Surrogate

SIZES = 0, 500, 8192, 8193, 16384, 16385, 200_000, 2_000_000


def fill(edge, origin, sizes=SIZES):
    bodies = {f"/{i}": origin.serve(f"/{i}", content(size, i)) for i, size in enumerate(sizes)}
    with edge.connect() as client:
        for path, body in bodies.items():
            assert client.request(path).body == body
    return bodies


def count_rows(edge):
    with edge.index() as index:
        return index.execute("SELECT count(*) FROM objects").fetchone()[0]


def await_rows(edge, count):
    wait_until(lambda: count_rows(edge) == count)


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_it_is_warm_after_a_restart(edge, origin, ending):
    origin.serve("/aged", b"aged", {**FRESH, "Age": "100"})
    edge.get("/aged")
    bodies = fill(edge, origin)
    if ending == "kill":
        await_rows(edge, len(bodies) + 1)
    getattr(edge.daemon, ending)()
    origin.close()
    edge.daemon.start()
    for path, body in bodies.items():
        reply = edge.get(path)
        assert (reply.body == body, reply.cache_status) == (True, "hit; detail=dynamic")
    assert int(edge.get("/aged").headers["Age"]) >= 100


def test_a_kill_during_a_fill_leaves_nothing_of_it(edge, origin, gate):
    @origin.script("/a")
    def _(request):
        request.head({**FRESH, "Content-Length": 2_000_000})
        request.write(content(1_000_000))
        gate.wait()

    with edge.connect() as client:
        client.send("/a")
        wait_until(edge.body_files)
        edge.daemon.kill()
    edge.daemon.start()
    assert (edge.holds("/a"), edge.body_files()) == (False, [])


def test_it_serves_from_the_disk_what_memory_cannot_hold(start_edge, origin):
    edge = start_edge("--memory", "0")
    bodies = fill(edge, origin)
    edge.await_metric("memory_bytes", 0)
    with contextlib.ExitStack() as stack:
        for path, body in bodies.items():
            clients = [stack.enter_context(edge.connect()).send(path) for _ in range(5)]
            assert all(client.reply().body == body for client in clients)
    assert len(origin.seen) == len(bodies)


def test_the_memory_tier_keeps_to_its_size(start_edge, origin):
    edge = start_edge("--memory", "500K")
    fill(edge, origin, [50_000] * 40)
    wait_until(lambda: 400_000 < edge.metric("memory_bytes") <= 512_000)


@pytest.mark.parametrize("policy", ["rp-adaptive", "rp", "lru"])
def test_the_folder_keeps_within_the_capacity_as_the_sizes_shift(start_edge, origin, policy):
    capacity = 4 << 20
    edge = start_edge("--capacity", capacity, "--policy", policy)
    sizes = random.Random(1)
    with edge.connect() as client:
        for phase, (largest, count) in enumerate([(16_000, 700), (600_000, 40), (8000, 1400)]):
            for i in range(count):
                body = origin.serve(f"/{phase}/{i}", bytes(sizes.randrange(largest)))
                assert client.request(f"/{phase}/{i}").body == body
            wait_until(lambda: count_rows(edge) == edge.metric("dynamic_objects"))
            wait_until(lambda: edge.disk_use() <= capacity, "the last removals")
            assert capacity / 2 < edge.metric("dynamic_bytes") < capacity


def test_a_smaller_capacity_applies_at_the_start(start_edge, origin):
    edge = start_edge()
    fill(edge, origin, [100_000] * 20)
    edge.daemon.arguments += ["--capacity", "1M"]
    edge.daemon.restart()
    assert 500_000 < edge.metric("dynamic_bytes") < 1 << 20
    assert (edge.holds("/0"), edge.holds("/19")) == (False, True)


@pytest.mark.parametrize("chunked", [False, True])
def test_an_object_larger_than_the_cache_passes_whole(start_edge, origin, chunked):
    edge = start_edge("--capacity", "2M")
    fill(edge, origin, [100_000])
    body = origin.serve("/large", content(10_000_000))
    if chunked:
        origin.script("/large")(lambda request: (
            request.head({**FRESH, "Transfer-Encoding": "chunked"}), request.chunk(body),
            request.chunk(b"")))
    assert [edge.get("/large").body == body for _ in range(2)] == [True, True]
    assert (edge.holds("/large"), edge.holds("/0")) == (False, True)
    wait_until(lambda: len(edge.body_files()) == 1)


def test_lru_evicts_the_least_recently_used(start_edge, origin):
    edge = start_edge("--capacity", "1M", "--policy", "lru")
    for path in "/a", "/b", "/c", "/a", "/d":
        origin.serve(path, content(300_000))
        edge.get(path)
    assert [edge.holds(path) for path in ("/a", "/b", "/c", "/d")] == [True, False, True, True]


@pytest.mark.parametrize("policy, keeps_it", [
    ("rp-adaptive", True), ("rp", True), ("lru", False)])
def test_rp_keeps_a_popular_object_through_a_scan(start_edge, origin, policy, keeps_it):
    edge = start_edge("--capacity", "1M", "--policy", policy)
    origin.serve("/popular", content(100_000))
    for _ in range(20):
        edge.get("/popular")
    fill(edge, origin, [100_000] * 30)
    assert edge.holds("/popular") == keeps_it


def saved_scores(edge):
    path = edge.cache_dir / "scores"
    return path.read_bytes() if path.exists() else b""


@pytest.mark.parametrize("ending", ["stop", "kill", "amnesia"])
def test_the_hot_set_outlasts_a_restart_and_a_scan_by_its_scores(start_edge, origin, ending):
    edge = start_edge("--capacity", "4M")
    hot = [f"/hot{i}" for i in range(10)]
    for path in hot * 10:
        origin.serve(path, content(100_000))
        edge.get(path)
    fill(edge, origin, [100_000] * 25)
    if ending == "kill":
        wait_until(lambda: len(saved_scores(edge)) >= 35 * 16, "the scores to be saved")
    (edge.daemon.kill if ending == "kill" else edge.daemon.stop)()
    if ending == "amnesia":
        (edge.cache_dir / "scores").unlink()
    edge.daemon.start()
    for i in range(100):
        origin.serve(f"/scan{i}", content(100_000))
        edge.get(f"/scan{i}")
    assert all(map(edge.holds, hot)) == (ending != "amnesia")


def test_damaged_scores_cost_no_object(edge, origin):
    bodies = fill(edge, origin)
    edge.daemon.stop()
    (edge.cache_dir / "scores").write_bytes(saved_scores(edge)[:-16])
    edge.daemon.start()
    assert "all objects start level" in edge.daemon.log and all(map(edge.holds, bodies))


@pytest.mark.parametrize("objective, kept", [("bytes", "/large"), ("hits", "/small0")])
def test_the_objective_decides_between_large_and_small(start_edge, origin, objective, kept):
    edge = start_edge("--capacity", "4M", "--objective", objective)
    origin.serve("/large", content(2_500_000))
    small = [f"/small{i}" for i in range(30)]
    for path in small:
        origin.serve(path, content(100_000))
    for path in small + ["/large"] * 4:
        edge.get(path)
    assert [path for path in ("/large", "/small0") if edge.holds(path)] == [kept]


def flip_a_byte(path):
    with open(path, "r+b") as file:
        file.seek(10_000)
        byte = file.read(1)
        file.seek(10_000)
        file.write(bytes([byte[0] ^ 1]))


@pytest.mark.parametrize("damage", [
    flip_a_byte, lambda path: path.unlink(), lambda path: path.write_bytes(b"short")])
def test_a_damaged_body_is_fetched_again(edge, origin, damage):
    bodies = fill(edge, origin, [100_000, 1_000_000])
    edge.daemon.stop()
    for path in edge.body_files():
        damage(path)
    edge.daemon.start()
    for path, body in bodies.items():
        assert [edge.get(path).body == body for _ in range(2)] == [True, True]
        assert origin.count(path) == 2


@pytest.mark.parametrize("change", [
    "contents SET body = zeroblob(500)", "contents SET lifetime = lifetime * 2",
    "objects SET url_hash = 1"])
def test_an_altered_row_is_not_served(edge, origin, change):
    bodies = fill(edge, origin, [500])
    edge.daemon.stop()
    with edge.index() as index:
        index.execute(f"UPDATE {change}")
    edge.daemon.start()
    reply = edge.get("/0")
    assert (reply.body, reply.is_hit) == (bodies["/0"], False)


def test_a_damaged_index_gives_an_empty_cache(edge, origin):
    fill(edge, origin)
    edge.daemon.stop()
    (edge.cache_dir / "index.db").write_bytes(content(20_000))
    edge.daemon.start()
    assert "index.db is damaged" in edge.daemon.log and edge.body_files() == []
    fill(edge, origin)
    assert edge.get("/1").is_hit


def start_another(origin, folder):
    return run("surrogated", "--origin", origin.url, "--listen", f"127.0.0.1:{free_port()}",
               "--cache-dir", folder)


def unpack(edge, index):
    """Lays the bodies out as they were before there were packs."""
    shelf, packs = edge.cache_dir / "bodies" / "00", {}
    for number, size, place in index.execute(
            "SELECT id, size, place FROM objects WHERE place").fetchall():
        pack = shelf / str(place // 256)
        body = packs.setdefault(pack, pack.read_bytes())[place % 256 * 4096:][:size]
        if size > 16384:
            (shelf / str(number)).write_bytes(body)
        else:
            index.execute("UPDATE contents SET body = ? WHERE id = ?", (body, number))
    for pack in packs:
        pack.unlink()
    index.execute("ALTER TABLE objects DROP COLUMN place")


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_cache_opens_whole_and_can_be_renewed(edge, origin, version):
    bodies = {f"/{size}": origin.serve_ranges(f"/{size}", content(size)) for size in SIZES}
    assert {path: edge.get(path).body for path in bodies} == bodies
    edge.daemon.stop()
    with edge.index() as index:
        unpack(edge, index)
        for column in "url_hash", "host_hash":
            index.execute(f"ALTER TABLE objects DROP COLUMN {column}")
        if version < 2:
            index.execute("ALTER TABLE objects DROP COLUMN mark")
        index.execute(f"PRAGMA user_version = {version}")
    edge.daemon.start()
    for path, body in bodies.items():
        reply = edge.get(path, {"Cache-Control": "no-cache"})
        assert (reply.body == body, "fwd-status=304" in reply.cache_status) == (True, True)
    origin.close()
    edge.daemon.restart()
    assert {path: edge.get(path).body for path in bodies} == bodies


def pack_use(edge):
    """In blocks that hold data, whatever the file system adds for itself."""
    return sum(any(block) for path in edge.body_files()
               for block in iter(functools.partial(io.BytesIO(path.read_bytes()).read, 4096), b""))


def test_a_pack_gives_back_each_body_and_goes_with_the_last(start_edge, origin):
    edge = start_edge("--memory", "0", "--purge-allow", "127.0.0.1")
    bodies = fill(edge, origin, [10_000] * 100)
    await_rows(edge, 100)
    assert (len(edge.body_files()), pack_use(edge)) == (2, 300)
    for path in list(bodies)[::2]:
        edge.request(path, method="PURGE")
        del bodies[path]
    await_rows(edge, 50)
    assert pack_use(edge) == 150
    assert sum(path.stat().st_blocks for path in edge.body_files()) < 160 * 8
    assert all(edge.get(path).body == body for path, body in bodies.items())
    for path in bodies:
        edge.request(path, method="PURGE")
    await_rows(edge, 0)
    assert (edge.body_files(), len(origin.seen)) == ([], 100)
    bodies = fill(edge, origin, [10_000] * 3)  # into the pack that has just gone
    edge.daemon.restart()
    assert all(edge.get(path).body == body for path, body in bodies.items())
    assert len(origin.seen) == 103


def test_what_a_kill_left_at_the_end_of_a_pack_is_given_back(edge, origin):
    fill(edge, origin, [10_000] * 3)
    edge.daemon.stop()
    with edge.index() as index:
        index.execute("DELETE FROM objects WHERE id = (SELECT max(id) FROM objects)")
    edge.daemon.start()
    assert (pack_use(edge), edge.holds("/1")) == (6, True)


def test_a_flood_of_bodies_is_read_back_whole(edge, origin):
    bodies = {f"/{i}": origin.serve(f"/{i}", content(9000 + 4001 * i)) for i in range(60)}
    with contextlib.ExitStack() as stack:
        for client in [stack.enter_context(edge.connect()).send(path) for path in bodies]:
            client.reply()
    origin.close()
    edge.daemon.restart()
    assert all(edge.get(path).body == body for path, body in bodies.items())


def test_a_folder_in_use_or_of_a_newer_version_is_refused_and_kept(edge, origin):
    fill(edge, origin)
    result = start_another(origin, edge.cache_dir)
    assert result.returncode == 1 and "in use by another process" in result.stderr
    edge.daemon.stop()
    with edge.index() as index:
        index.execute("PRAGMA user_version = 99")
    result = start_another(origin, edge.cache_dir)
    assert result.returncode == 1 and "a newer surrogated wrote it" in result.stderr
    await_rows(edge, len(SIZES))


def test_a_folder_that_is_not_ours_is_never_cleaned(origin, tmp_path):
    letter = tmp_path / "bodies" / "00" / "letter"
    letter.parent.mkdir(parents=True)
    letter.write_text("keep me")
    result = start_another(origin, tmp_path)
    assert result.returncode == 1 and "did not make" in result.stderr
    assert letter.read_text() == "keep me"


def test_another_origin_does_not_get_the_first_ones_objects(edge, origin, processes):
    fill(edge, origin, [500])
    edge.daemon.stop()
    assert not Surrogate(processes, "--origin", f"http://localhost:{origin.port}").holds("/0")


def test_a_full_disk_costs_no_reply_and_caching_resumes(edge, origin):
    pid, unlimited = edge.daemon.process.pid, resource.RLIM_INFINITY
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, unlimited))
    bodies = fill(edge, origin)
    edge.await_metric("dynamic_objects", 0)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (500_000, unlimited))  # fails halfway
    assert edge.get("/7").body == bodies["/7"] and not edge.holds("/7")
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    fill(edge, origin)
    edge.daemon.restart()
    assert all(edge.get(path).is_hit for path in bodies)
    assert len(edge.body_files()) == 2  # a pack, and the large body


@pytest.mark.parametrize("headers", [{"Range": "bytes=0-"}, {"Accept-Encoding": "gzip"}])
def test_a_disk_that_fails_under_a_slice_or_a_text_costs_no_reply(edge, origin, headers):
    body = content(2_000_000 if "Range" in headers else 1_000_000)
    origin.serve_ranges("/a", body, headers={**FRESH, "Content-Type": "text/plain"})
    answer = origin.scripts["/a"]

    def write_in_two(request, data):
        request.wfile.write(data[:600_000])
        wait_until(lambda: "cannot write a body" in edge.daemon.log)
        request.wfile.write(data[600_000:])

    @origin.script("/a")
    def _(request):
        request.write = lambda data: write_in_two(request, data)
        answer(request)

    limit = 300_000, resource.RLIM_INFINITY
    resource.prlimit(edge.daemon.process.pid, resource.RLIMIT_FSIZE, limit)
    assert edge.get("/a", headers).body == body


def test_it_survives_running_out_of_descriptors(start_edge, origin):
    edge = start_edge(before_exec=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)))
    fill(edge, origin, [500])
    with contextlib.ExitStack() as stack:
        for _ in range(80):
            stack.enter_context(edge.connect())
        wait_until(lambda: "new connections must wait" in edge.daemon.log)
    assert edge.get("/0").is_hit


@pytest.mark.parametrize("way", ["plain", "tls", "h2", "range", "slices", "no ranges"])
def test_a_reply_whose_file_cannot_be_read_goes_on_from_the_origin(
        start_edge, origin, tmp_path, way):
    disk, port = BadDisk(tmp_path), free_port()
    edge = start_edge("--listen-tls", f"127.0.0.1:{port}",
                      *make_certificate(tmp_path / "edge").flags, env=disk.env)
    body = origin.serve_ranges("/a", content(3_000_000))
    if way == "no ranges":
        origin.serve("/a", body, {**FRESH, "ETag": '"1"'})
    first = 500_000 if way == "range" else 0
    for _ in range(20):
        disk.heal()
        assert edge.get("/a", {"Range": "bytes=0-"} if way == "slices" else {}).body == body
        disk.fail("reads")
        with Client(port, tls=trusting()) if way == "tls" else edge.connect() as client:
            reply = (Http2(client).get("/a") if way == "h2"
                     else client.request("/a", {"Range": f"bytes={first}-"} if first else {}))
        assert reply.body == body[first:]
    assert "the rest of its reply is fetched" in edge.daemon.log


def test_a_reply_over_tls_that_cannot_go_on_still_has_its_head(start_edge, origin, tmp_path):
    """Without a validator, the rest cannot be fetched."""
    disk, port = BadDisk(tmp_path), free_port()
    edge = start_edge("--listen-tls", f"127.0.0.1:{port}",
                      *make_certificate(tmp_path / "edge").flags, env=disk.env)
    origin.serve("/a", content(3_000_000), FRESH)
    edge.get("/a")
    await_rows(edge, 1)
    assert edge.get("/a").is_hit
    disk.fail("reads")
    with Client(port, tls=trusting()) as client:
        reply = client.send("/a").head()
        assert reply.status == 200
        with pytest.raises((BrokenTransfer, ConnectionError)):
            client.body(reply)


@pytest.mark.parametrize("etag", ['"2"', None])
def test_a_file_that_shrinks_in_use_is_not_finished_with_another_version(edge, origin, etag):
    origin.serve_ranges("/a", content(3_000_000), etag and '"1"')
    edge.get("/a")
    await_rows(edge, 1)
    newer = origin.serve_ranges("/a", content(3_000_000, 2), etag)
    os.truncate(*edge.body_files(), 1_500_000)
    with pytest.raises((BrokenTransfer, ConnectionError)):
        edge.get("/a")
    assert edge.get("/a").body == newer


def test_a_slow_index_does_not_make_one_eviction_empty_the_cache(start_edge, origin):
    edge = start_edge("--capacity", "2M", "--policy", "lru")
    paths = [f"/{n}" for n in range(8)]
    with contextlib.closing(sqlite3.connect(edge.cache_dir / "index.db")) as index:
        index.execute("BEGIN IMMEDIATE")  # The store waits for it, with every object in its queue.
        for path in paths:
            origin.serve(path, content(300_000))
            edge.get(path)
        assert all(map(edge.holds, paths[-4:]))
