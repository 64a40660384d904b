"""The one cost, as it chooses a miss's source and what a surrogate keeps."""

import gzip
import json

import pytest

from harness.fleet import Fleet, seed
from harness.origin import FRESH, Origin, content
from harness.process import wait_until

THIRD = 300_000  # of a capacity of 1M
MIB = 1 << 20


def ask(surrogate, *paths):
    """On one connection, so that each reply has let go of its object before the next request."""
    with surrogate.connect() as client:
        return [client.request(path) for path in paths]


def held(surrogate, paths):
    return "".join(path for path in paths if surrogate.holds(f"/{path}"))


def serve_thirds(origin, paths="abcd"):
    for path in paths:
        origin.serve(f"/{path}", content(THIRD))


# ---- The source ----

def far_holder(fleet, origin, *flags):
    """Tokyo holds a small object, and one of two hundred times the mean size."""
    tokyo = fleet.add("tokyo", *flags, distance=0.2)
    paris = fleet.add("paris", *flags, bias=None)
    fleet.settle()
    for path, size in ("/small", 100), ("/large", MIB):
        origin.serve(path, content(size))
        seed(tokyo, paris, path)
    ask(tokyo, *["/small"] * 200)
    return paris


def await_sources(fleet, small, large):
    def source(path):
        explained = fleet.controller.get(f"/explain?url=shop.test{path}&probe=false")["surrogates"]
        return next(one["source"] for one in explained if one["name"] == "paris")

    wait_until(lambda: (source("/small"), source("/large")) == (small, large), "the sources")


@pytest.mark.slow
def test_the_source_goes_by_the_size_and_the_controllers_weight(processes, origin, tmp_path):
    settings = tmp_path / "controller.conf"
    settings.write_text("")
    with Fleet(processes, origin, "--config", settings) as fleet:
        paris = far_holder(fleet, origin, "--origin-weight", 0)
        await_sources(fleet, "origin", "peer")
        for weight, sources in (100, ("peer", "peer")), (0, ("origin", "origin")), \
                               (0.5, ("origin", "peer")):
            settings.write_text(f"origin_weight = {weight}\n")
            fleet.controller.daemon.reload()
            await_sources(fleet, *sources)
        assert paris.get("/small").cache_status.endswith("detail=origin")
        assert paris.get("/large").cache_status.endswith('"peer:tokyo"')


def test_a_named_bias_holds_whatever_the_controllers_weight_is(processes, origin):
    with Fleet(processes, origin, "--origin-weight", 100) as fleet:
        tokyo, paris = fleet.add("tokyo", distance=0.2), fleet.add("paris", bias="0")
        fleet.settle()
        origin.serve("/a", b"a")
        seed(tokyo, paris, "/a")
        ask(tokyo, *["/a"] * 100)
        paris.await_metric("popular_objects", 1)
        assert paris.get("/a").cache_status.endswith("detail=origin")


def test_under_an_older_controller_a_surrogate_goes_by_its_own_weight(processes, origin):
    with Fleet(processes, origin, "--origin-weight", 0) as fleet, Origin() as older:
        def pass_on(request):
            reply = fleet.controller.request(
                request.command, request.path, json.loads(request.body or "null"),
                request.headers.get("Authorization", "").removeprefix("Bearer ") or None)
            body = reply.body
            if "/report" in request.path:
                body = json.dumps({key: value for key, value in reply.json.items()
                                   if key != "costs_version"}).encode()
            request.reply(body, {}, reply.status)

        def pass_on_while_open(request):
            try:
                pass_on(request)
            except OSError:
                request.hang_up()

        older.other_script = pass_on_while_open
        paris = far_holder(fleet, origin, "--controller", older.url, "--origin-weight", 100)
        await_sources(fleet, "peer", "peer")
        assert not any("/costs" in seen.path for seen in older.seen)
        assert "costs" not in paris.daemon.log.replace(str(paris.cache_dir.parent), "")


# ---- What is kept ----

def small_beside_peer(fleet, *flags):
    paris, london = fleet.add("paris"), fleet.add("london", "--capacity", "1M", *flags)
    fleet.settle()
    return london, paris


@pytest.mark.parametrize("cooperate, kept", [(True, "abd"), (False, "bcd")])
def test_the_only_copy_outlives_a_more_popular_one_that_a_peer_has(processes, origin, cooperate,
                                                                   kept):
    """The peer gets its copy afterwards, so that nothing tells the policy of it."""
    with Fleet(processes, origin, "--origin-weight", 100) as fleet:
        london, paris = small_beside_peer(fleet)
        fleet.configure(cooperate=cooperate)
        serve_thirds(origin)
        ask(london, "/a", "/b", "/b", "/c", "/c")
        seed(paris, london, "/c")
        ask(london, "/d", "/d", "/d")
        assert held(london, "abcd") == kept


def test_the_fleets_popularity_keeps_an_object_that_this_surrogate_rarely_saw(fleet, origin):
    """Paris holds nothing, so that no peer's copy comes into it."""
    paris = fleet.add("paris", "--capacity", "200K")
    london = fleet.add("london", "--capacity", "1M")
    fleet.settle()
    fleet.configure(preserve_host=True)
    serve_thirds(origin)
    ask(paris, *["/a"] * 100)
    london.await_metric("popular_objects", 1)
    ask(london, "/a", "/b", "/b", "/c", "/c", "/c", "/d", "/d", "/d", "/d")
    assert held(london, "abcd") == "acd"


def fill_with_popular(surrogate, origin):
    serve_thirds(origin)
    ask(surrogate, *["/a", "/b", "/c"] * 8)


@pytest.mark.parametrize("flags, is_refused", [
    ((), True), (("--policy", "rp-cost", "--objective", "hits"), True),
    (("--policy", "lru"), False), (("--objective", "bytes"), False)])
def test_a_fleet_goes_by_the_cost_unless_a_policy_or_an_objective_is_named(fleet, origin, flags,
                                                                           is_refused):
    london = fleet.add("london", "--capacity", "1M", *flags)
    fleet.settle()
    assert refuses_a_rare_object(london, origin) == is_refused


def refuses_a_rare_object(surrogate, origin):
    """It is too small for any other policy to refuse it."""
    paths = [f"/{i}" for i in range(30)]
    for path in *paths, "/rare":
        origin.serve(path, content(50_000))
    ask(surrogate, *(path for path in paths for _ in range(3)))
    ask(surrogate, *paths[-15:])
    replies = ask(surrogate, *paths, "/rare")
    return "stored" not in replies[-1].cache_status


@pytest.mark.parametrize("flags", [(), ("--origin-weight", 0), ("--origin-weight", 2)])
def test_a_lone_surrogate_goes_by_the_cost_only_with_an_origin_weight(start_edge, origin, flags):
    assert refuses_a_rare_object(start_edge("--capacity", "1M", *flags), origin) == bool(flags)


@pytest.fixture
def full(start_edge, origin):
    edge = start_edge("--capacity", "1M", "--origin-weight", 0.5)
    fill_with_popular(edge, origin)
    return edge


def test_a_refused_object_is_served_and_reported_and_enters_when_it_is_popular(fleet, origin):
    london = fleet.add("london", "--capacity", "1M")
    fleet.settle()
    fill_with_popular(london, origin)
    [reply] = ask(london, "/d")
    assert (reply.body, reply.cache_status) == (content(THIRD), "fwd=uri-miss; detail=origin")
    wait_until(lambda: "/d" in [item["path"] for item in
                                fleet.controller.get("/sites/shop/objects")["objects"]])
    assert london.metric("evictions_total") == 0
    assert ask(london, *["/d"] * 12)[-1].is_hit


def test_a_crowd_shares_one_fetch_of_an_object_that_was_just_refused(full, origin, gate):
    assert "stored" not in ask(full, "/d")[0].cache_status

    @origin.script("/d")
    def _(request):
        gate.wait()
        request.reply(content(THIRD), FRESH)

    before = full.metric("requests_total")
    clients = [full.connect() for _ in range(3)]
    for client in clients:
        client.send("/d")
    full.await_metric("requests_total", before + 3)
    gate.set()
    for client in clients:
        with client:
            assert client.reply().body == content(THIRD)
    assert origin.count("/d") == 2 and full.holds("/d")


def test_a_shield_stores_what_it_would_otherwise_refuse(fleet, origin):
    london = fleet.add("london", "--capacity", "1M")
    fleet.settle()
    fleet.configure(shield=True)
    fill_with_popular(london, origin)
    assert [reply.is_hit for reply in ask(london, "/d", "/d")] == [False, True]


def test_a_body_of_unknown_length_is_judged_only_once_it_is_large(start_edge, origin):
    edge = start_edge("--capacity", "4M", "--origin-weight", 100)
    paths = [f"/{i}" for i in range(40)]
    for path in paths:
        origin.serve(path, content(100_000))
    ask(edge, *paths * 4)
    for size, is_kept in (200_000, True), (900_000, False):
        @origin.script(f"/{size}")
        def _(request, size=size):
            request.head({**FRESH, "Transfer-Encoding": "chunked"})
            for _ in range(size // 50_000):
                request.chunk(content(50_000))
            request.chunk(b"")

        assert len(ask(edge, f"/{size}")[0].body) == size
        assert edge.holds(f"/{size}") == is_kept
    assert edge.metric("dynamic_objects") >= 35


def test_a_rare_text_is_still_compressed(full, origin):
    text = origin.serve("/text", b"words " * 50_000, {**FRESH, "Content-Type": "text/plain"})
    full.get("/text", {"Accept-Encoding": "gzip"})
    wait_until(lambda: full.holds("/text"))
    assert gzip.decompress(full.get("/text", {"Accept-Encoding": "gzip"}).body) == text


def test_a_peers_copy_does_not_replace_one_whose_compressed_form_is_in_use(processes, origin):
    with Fleet(processes, origin, "--origin-weight", 100) as fleet:
        london, paris = small_beside_peer(fleet)
        serve_thirds(origin)
        origin.serve("/c", b"words " * 50_000, {**FRESH, "Content-Type": "text/plain"})
        ask(london, "/a", "/b", "/b", "/c")
        assert london.get("/c", {"Accept-Encoding": "gzip"}).headers["Content-Encoding"] == "gzip"
        seed(paris, london, "/c")
        ask(london, "/d", "/d", "/d")
        assert held(london, "abcd") == "bcd"


@pytest.mark.parametrize("restarts", [False, True])
def test_a_sliced_object_does_not_go_before_its_slices(start_edge, origin, restarts):
    """Its last slice is so short that it is worth the most for each byte."""
    edge = start_edge("--capacity", "4M", "--origin-weight", 0)
    origin.serve_ranges("/film", content(20 * MIB + 100))
    ending = {"Range": f"bytes={20 * MIB}-"}
    assert edge.get("/film", {"Range": f"bytes=0-{MIB - 1}"}).status == 206
    assert edge.get("/film", ending).status == 206
    wait_until(lambda: edge.get("/film", ending).is_hit)
    if restarts:
        edge.daemon.restart()
    serve_thirds(origin, range(14))
    ask(edge, *(f"/{i}" for i in range(14) for _ in range(10)))
    assert edge.metric("evictions_total") > 0 and edge.get("/film", ending).is_hit


@pytest.mark.parametrize("earlier", ["rp-cost", "rp-adaptive"])
def test_saved_scores_choose_what_a_smaller_capacity_keeps(start_edge, origin, earlier):
    edge = start_edge("--capacity", "2M", "--policy", earlier)
    serve_thirds(origin, "abcde")
    ask(edge, *["/b", "/d", "/a"] * 5, "/c", "/e")
    edge.daemon.stop()
    assert held(start_edge("--capacity", "1M", "--policy", "rp-cost"), "abcde") == "abd"
