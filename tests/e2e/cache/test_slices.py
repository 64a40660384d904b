"""Large objects: ranges from a cold cache, versions that never mix, and video."""

import json
import subprocess

import pytest

from harness.client import BrokenTransfer
from harness.origin import FRESH, Pattern, content
from harness.process import PATIENCE, wait_until

MIB = 1 << 20


def ranges_asked(origin):
    return [seen.headers["Range"] for seen in origin.seen if seen.method == "GET"]


def slice_of(number):
    return f"bytes={number * MIB}-{(number + 1) * MIB - 1}"


def get_range(edge, body, first, last, headers=None):
    reply = edge.get("/a", {"Range": f"bytes={first}-{last}", **(headers or {})})
    assert (reply.status, reply.body == body[first:last + 1]) == (206, True)
    assert reply.headers["Content-Range"] == f"bytes {first}-{last}/{len(body)}"
    return reply


@pytest.mark.parametrize("size", [1 << 30, 5 << 30])
def test_a_range_of_a_cold_file_fetches_only_its_slice(start_edge, origin, size):
    edge = start_edge("--capacity", "64M")
    body = origin.serve_ranges("/a", Pattern(size))
    near_end = size - 5 * MIB + 1000
    assert get_range(edge, body, near_end, near_end + 99).cache_status == (
        "fwd=uri-miss; stored; detail=origin")
    edge.await_metric("dynamic_bytes", MIB)
    assert get_range(edge, body, near_end + 100, near_end + 199).is_hit
    assert get_range(edge, body, 10, 20).cache_status == "fwd=partial; stored; detail=origin"
    edge.await_metric("dynamic_bytes", 2 * MIB)
    edge.daemon.restart()
    assert get_range(edge, body, 30, 40).is_hit
    assert edge.get("/a", method="HEAD").headers["Content-Length"] == str(size)
    assert edge.get("/a", {"Range": f"bytes={size}-"}).status == 416
    assert ranges_asked(origin) == [slice_of(size // MIB - 5), slice_of(0)]


def test_slices_add_up_to_the_whole(edge, origin):
    body = origin.serve_ranges("/a", content(5 * MIB + 77))
    get_range(edge, body, 2 * MIB - 10, 3 * MIB + 10)
    get_range(edge, body, 0, MIB - 1)
    assert edge.get("/a", {"Cache-Control": "only-if-cached"}).status == 504
    reply = edge.get("/a")
    assert (reply.body == body, reply.cache_status.split(";")[0]) == (True, "fwd=partial")
    reply = edge.get("/a")
    assert (reply.status, reply.body == body, reply.is_hit) == (200, True, True)
    assert (origin.count("/a"), edge.metric("downloaded_bytes_total")) == (6, len(body))


def test_a_suffix_is_fetched_as_it_is_and_kept(edge, origin):
    body = origin.serve_ranges("/a", content(3 * MIB))
    for _ in "miss", "hit":
        assert edge.get("/a", {"Range": "bytes=-100"}).body == body[-100:]
    assert ranges_asked(origin) == ["bytes=-100"]
    assert edge.get("/a").body == body


def test_a_small_object_is_stored_whole_though_a_range_asked_for_it(edge, origin):
    body = origin.serve_ranges("/a", content(1000))
    get_range(edge, body, 10, 19)
    reply = edge.get("/a")
    assert (reply.status, reply.body, reply.headers["Content-Range"]) == (200, body, None)
    assert origin.count("/a") == 1


def test_the_start_that_an_origin_gave_is_completed(edge, origin):
    origin.script("/a")(lambda request: request.reply(
        b"01234", {**FRESH, "ETag": '"1"', "Content-Range": "bytes 0-4/10"}, 206))
    assert edge.get("/a", {"Range": "bytes=0-4"}).body == b"01234"
    origin.serve_ranges("/a", b"0123456789")
    assert edge.get("/a").body == b"0123456789"
    assert ranges_asked(origin)[1:] == ["bytes=5-"]


def test_if_range_decides_between_the_range_and_the_whole(edge, origin):
    body = origin.serve_ranges("/a", content(3 * MIB))
    reply = edge.get("/a", {"Range": f"bytes={MIB}-{MIB + 9}", "If-Range": '"other"'})
    assert (reply.status, reply.body == body) == (200, True)
    get_range(edge, body, 5, 9, {"If-Range": '"1"'})


def test_a_replaced_file_is_never_mixed_with_its_old_slices(edge, origin):
    old = origin.serve_ranges("/a", content(4 * MIB, 1))
    get_range(edge, old, 0, 2 * MIB - 1)
    new = origin.serve_ranges("/a", content(4 * MIB, 2), '"2"')
    with pytest.raises(BrokenTransfer):
        edge.get("/a")
    assert edge.metric("dynamic_bytes") == 0
    get_range(edge, new, 0, MIB - 1)
    newest = origin.serve_ranges("/a", content(4 * MIB, 3), '"3"')
    get_range(edge, newest, 3 * MIB, 3 * MIB + 9)  # which has sent nothing yet, and starts over
    assert edge.get("/a").body == newest


@pytest.mark.parametrize("honoured", [0, 1, 2])
def test_an_origin_that_ignores_range_still_gives_the_right_bytes(edge, origin, honoured):
    body = origin.serve_ranges("/a", content(5 * MIB))
    with_ranges = origin.scripts["/a"]

    @origin.script("/a")
    def _(request):
        if len(origin.seen) > honoured:
            del request.headers["Range"]
        with_ranges(request)

    for _ in range(2):
        get_range(edge, body, 100, 4 * MIB + 100)
    edge.await_metric("dynamic_bytes", len(body))
    assert get_range(edge, body, 3 * MIB, 3 * MIB + 9).is_hit
    assert edge.get("/a").body == body


@pytest.mark.parametrize("etag", [None, 'W/"1"'])
def test_pieces_without_a_strong_validator_are_never_combined(edge, origin, etag):
    old = origin.serve_ranges("/a", content(3 * MIB, 1), etag)
    get_range(edge, old, 0, 9)
    edge.await_metric("dynamic_bytes", MIB)
    new = origin.serve_ranges("/a", content(3 * MIB, 2), etag)
    assert edge.get("/a").body == new
    assert get_range(edge, new, 2 * MIB, 2 * MIB + 9).is_hit


def test_ranges_of_what_may_not_be_stored_go_to_the_origin(edge, origin):
    body = origin.serve_ranges("/a", Pattern(1 << 30), headers={"Cache-Control": "private"})
    for first in 500 * MIB, 7:
        assert not get_range(edge, body, first, first + 9).is_hit
    assert (ranges_asked(origin)[-1], edge.metric("dynamic_bytes")) == ("bytes=7-16", 0)


def test_a_stale_file_is_revalidated_and_keeps_its_slices(edge, origin):
    body = origin.serve_ranges("/a", content(3 * MIB), headers={"Cache-Control": "no-cache"})
    get_range(edge, body, 0, len(body) - 1)
    assert "fwd-status=304" in get_range(edge, body, 5, 3 * MIB - 5).cache_status
    assert edge.metric("downloaded_bytes_total") == len(body)


def test_a_large_file_is_stored_as_slices_that_are_evicted_one_by_one(start_edge, origin):
    edge = start_edge("--capacity", "24M", "--policy", "lru")
    body = origin.serve_ranges("/a", content(16 * MIB))
    assert edge.get("/a").body == body
    assert (len(edge.body_files()), edge.metric("downloaded_bytes_total")) == (16, len(body))
    for i in range(15):
        get_range(edge, body, 9 * MIB, 9 * MIB + 9)
        origin.serve(f"/other{i}", content(MIB))
        edge.get(f"/other{i}")
    assert get_range(edge, body, 9 * MIB, 9 * MIB + 9).is_hit
    assert not get_range(edge, body, 2 * MIB, 2 * MIB + 9).is_hit


@pytest.mark.parametrize("headers", [{}, {"Range": "bytes=0-"}])
def test_a_file_larger_than_the_cache_passes_and_does_not_flush_it(start_edge, origin, headers):
    edge = start_edge("--capacity", "16M", "--policy", "lru")
    origin.serve("/small", b"small")
    edge.get("/small")
    body = origin.serve_ranges("/a", content(40 * MIB))
    assert edge.get("/a", headers).body == body
    assert edge.holds("/small")
    get_range(edge, body, 30 * MIB, 30 * MIB + 9)
    wait_until(lambda: get_range(edge, body, 30 * MIB, 30 * MIB + 9).is_hit)


def test_slices_come_from_peers_that_hold_them_or_the_whole(fleet, origin):
    london, paris, tokyo = (fleet.add(name) for name in ("london", "paris", "tokyo"))
    fleet.settle()
    body = origin.serve_ranges("/a", content(4 * MIB))
    assert london.get("/a").body == body
    paris.await_metric("peer_copies", 1)
    assert get_range(paris, body, MIB, 3 * MIB - 1).cache_status.endswith('"peer:london"')
    london.daemon.stop()
    tokyo.await_metric("peers", 1)
    tokyo.await_metric("peer_copies", 2)
    assert get_range(tokyo, body, MIB, 3 * MIB - 1).cache_status.endswith('"peer:paris"')
    assert origin.count("/a") == 1
    assert tokyo.get("/a").body == body
    assert ranges_asked(origin)[1:] == [slice_of(0), f"bytes={3 * MIB}-"]


def test_a_large_push_is_complete_and_static_in_all_its_slices(fleet, origin):
    paris = fleet.add("paris", "--capacity", "32M", "--policy", "lru")
    body = origin.serve_ranges("/a", content(12 * MIB + 5))
    fleet.list_objects({"/a": 1})
    fleet.place()
    paris.daemon.kill()
    paris.daemon.start()
    for i in range(30):
        origin.serve(f"/scan{i}", content(MIB))
        paris.get(f"/scan{i}")
    before, reply = origin.count("/a"), paris.get("/a")
    assert (reply.body == body, reply.cache_status) == (True, "hit; detail=static")
    assert (origin.count("/a"), paris.metric("static_bytes")) == (before, len(body))


def ffmpeg(*arguments):
    return subprocess.check_output(["ffmpeg", "-v", "error", "-nostdin", *map(str, arguments)],
                                   timeout=4 * PATIENCE)


def frames(source, *options):
    lines = ffmpeg(*options, "-i", source, "-f", "framemd5", "-").splitlines()
    return [line for line in lines if not line.startswith(b"#")]


def test_ffmpeg_seeks_in_an_mp4_and_plays_hls(edge, origin, tmp_path):
    film, folder = tmp_path / "film.mp4", tmp_path / "hls"
    folder.mkdir()
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=320x240:r=10:d=60,noise=alls=60:allf=t",
           "-c:v", "mpeg4", "-q:v", "1", "-g", "10", film)
    ffmpeg("-t", "10", "-i", film, "-c", "copy", "-bsf:v", "dump_extra", "-hls_time", "2",
           "-hls_playlist_type", "vod", folder / "film.m3u8")
    for path in film, *folder.iterdir():
        origin.serve_ranges(f"/{path.name}", path.read_bytes())
    url, seek = f"http://127.0.0.1:{edge.port}", ("-ss", "50", "-t", "1")
    assert frames(f"{url}/film.mp4", *seek) == frames(film, *seek) != []
    assert film.stat().st_size > 30 * MIB
    assert edge.metric("downloaded_bytes_total") < film.stat().st_size
    played = frames(f"{url}/film.m3u8")
    assert played == frames(folder / "film.m3u8") and len(played) == 100
    probed = subprocess.check_output(["ffprobe", "-v", "error", "-show_format", "-of", "json",
                                      f"{url}/film.mp4"], timeout=PATIENCE)
    assert float(json.loads(probed)["format"]["duration"]) == 60
