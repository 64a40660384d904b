"""Surrogates that fetch from one another."""

import os
import resource
import signal
import struct

import pytest

from harness.client import BrokenTransfer, Client
from harness.fake_fleet import key_hash
from harness.fleet import seed
from harness.origin import FRESH, content
from harness.process import wait_until

LARGE = 24 * 1024


def pair(fleet, *flags):
    """One that will hold an object, and one that will ask for it."""
    london, paris = fleet.add("london"), fleet.add("paris", *flags)
    fleet.settle()
    return london, paris


def test_a_miss_goes_to_the_peer_that_holds_it(fleet, origin):
    london, paris = pair(fleet)
    for size in 0, 1000, 3_000_000:
        body = origin.serve(f"/{size}?q", content(size), {**FRESH, "Age": "50", "X-Kept": "yes"})
        seed(london, paris, f"/{size}?q")
        reply = paris.get(f"/{size}?q")
        assert reply.headers.get_all("Cache-Status") == [
            'paris; fwd=uri-miss; stored; detail="peer:london"']
        assert (reply.body == body, reply.headers["X-Kept"]) == (True, "yes")
        assert reply.headers["Surrogate-Peer"] is None and int(reply.headers["Age"]) >= 50
        assert paris.get(f"/{size}?q").is_hit and origin.count(f"/{size}?q") == 1
    assert fleet.holders("/1000%3Fq") == {"london": "dynamic", "paris": "dynamic"}


@pytest.mark.parametrize("near, far", [("london", "tokyo"), ("tokyo", "london")])
def test_the_nearer_of_two_holders_is_chosen(fleet, origin, near, far):
    holders = {name: fleet.add(name, distance=0.2 if name == far else 0.0)
               for name in ("london", "tokyo")}
    paris = fleet.add("paris")
    fleet.settle()
    rtts = fleet.controller.get("/rtt")["rtt_ms"]["paris"]
    assert rtts[near] < 200 <= rtts[far]
    for path in "/both", "/far":
        origin.serve(path, b"body")
        seed(holders[far], paris, path)
    seed(holders[near], paris, "/both")
    assert paris.get("/both").cache_status.endswith(f'"peer:{near}"')
    assert paris.get("/far").cache_status.endswith(f'"peer:{far}"')


def test_a_worker_is_connected_to_its_peer_before_the_first_miss(fleet, origin):
    """The third connection is the worker's: the agent's ping and its long poll take two."""
    london, paris = pair(fleet, "--workers", 1)
    origin.serve("/a", b"a")
    seed(london, paris, "/a")
    wait_until(lambda: london.relay.count_used() >= 3, "the worker to connect")
    london.relay.is_accepting = False
    assert paris.get("/a").cache_status.endswith('"peer:london"')


def test_the_connections_of_peers_leave_room_for_clients(fleet, origin):
    london = fleet.add("london", "--max-connections", 2)
    fleet.add("paris", "--workers", 1)
    fleet.settle()
    origin.serve("/a", b"a")
    wait_until(lambda: london.relay.count_used() >= 3, "the peer to connect")
    with london.connect() as first, london.connect() as second:
        assert first.request("/a").body == second.request("/a").body == b"a"


def test_a_peer_that_is_slow_to_shake_hands_is_waited_for_in_the_end(fleet, origin):
    """As when a whole fleet starts on busy machines. Hasty retries would keep it busy for ever."""
    london = fleet.add("london")
    london.relay.first_delay = 4
    paris = fleet.add("paris")
    fleet.settle()
    origin.serve("/a", b"a")
    seed(london, paris, "/a")
    assert "peer:london" in paris.get("/a").cache_status


def test_an_origin_that_is_much_nearer_is_preferred(fleet, origin):
    tokyo, paris = fleet.add("tokyo", distance=0.2), fleet.add("paris", "--origin-bias", "10ms")
    fleet.settle()
    origin.serve("/a", b"a")
    seed(tokyo, paris, "/a")
    assert source_for(fleet, "paris", "/a") == "origin"
    assert paris.get("/a").cache_status.endswith("detail=origin")


def source_for(fleet, name, path):
    explained = fleet.controller.get(f"/explain?url=shop.test{path}&probe=false")["surrogates"]
    return next(one["source"] for one in explained if one["name"] == name)


def test_only_a_large_object_takes_the_longer_way_to_a_peer(fleet, origin):
    """Some are learned from a snapshot after the holder's restart, and some from changes."""
    tokyo = fleet.add("tokyo", distance=0.2)
    fleet.settle()
    sizes = LARGE - 1, LARGE, 3_000_000
    for size in sizes:
        origin.serve(f"/old/{size}", content(size))
        origin.serve(f"/new/{size}", content(size))
        tokyo.get(f"/old/{size}")
    tokyo.daemon.restart()
    paris = fleet.add("paris", "--origin-bias", "10ms/10s")
    fleet.settle()
    paris.await_metric("peer_copies", len(sizes))
    for size in sizes:
        seed(tokyo, paris, f"/new/{size}")
    for age in "old", "new":
        assert ["peer:tokyo" in paris.get(f"/{age}/{size}").cache_status
                for size in sizes] == [False, True, True]


def test_peers_learn_that_a_new_version_has_another_size(fleet, origin):
    tokyo = fleet.add("tokyo", distance=0.2)
    paris = fleet.add("paris", "--origin-bias", "10ms/10s")
    fleet.settle()
    for size, source in (LARGE, "peer"), (10, "origin"), (2 * LARGE, "peer"):
        origin.serve("/a", content(size), {"Cache-Control": "no-cache", "ETag": f'"{size}"'})
        assert len(tokyo.get("/a").body) == size
        wait_until(lambda: source_for(fleet, "paris", "/a") == source, f"the {source} to be chosen")
        assert paris.metric("peer_copies") == 1


def test_a_follower_that_names_no_format_gets_the_first(fleet, origin):
    london, paris = pair(fleet)
    origin.serve("/a", content(LARGE))
    with Client(london.peer_port, tls=paris.as_peer()) as peer:
        tag, epoch, start = struct.unpack("!5sQQ", peer.request("/peer/v1/holdings").body)
        seed(london, paris, "/a")
        changes = peer.request(f"/peer/v1/holdings?epoch={epoch}&next={start}").body
        snapshot = peer.request("/peer/v1/holdings").body
    cursor = struct.pack("!QQ", epoch, start + 1)
    assert (tag, snapshot[:-8]) == (b"SGH1S", b"SGH1S" + cursor)
    assert changes == b"SGH1C" + cursor + snapshot[-8:] + b"+"


def test_a_follower_gets_sizes_in_the_format_that_it_names(fleet, origin):
    london, paris = pair(fleet)
    origin.serve("/a", content(LARGE))
    key = bytes.fromhex(key_hash("shop  /a"))
    with Client(london.peer_port, tls=paris.as_peer()) as peer:
        _, epoch, start = struct.unpack("!5sQQ", peer.request("/peer/v1/holdings").body)
        seed(london, paris, "/a")
        cursor = struct.pack("!QQ", epoch, start + 1)
        for asked, tag, held, change in ((2, b"SGH2", struct.pack("!Q", 1) + key, key + b"L"),
                                         (3, b"SGH3", key + bytes([29]), key + bytes([29])),
                                         (4, b"SGH3", key + bytes([29]), key + bytes([29]))):
            target = f"/peer/v1/holdings?format={asked}"
            assert peer.request(target).body == tag + b"S" + cursor + held
            assert (peer.request(f"{target}&epoch={epoch}&next={start}").body ==
                    tag + b"C" + cursor + change)


def test_a_push_spares_an_origin_that_is_much_nearer(fleet, origin):
    tokyo, paris = fleet.add("tokyo", distance=0.2), fleet.add("paris", "--origin-bias", "10ms")
    fleet.settle()
    origin.serve("/a", b"a")
    seed(tokyo, paris, "/a")
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/a", "size": 1}]})
    paris.await_metric("static_objects", 1)
    assert origin.count("/a") == 1


def test_an_expired_copy_is_not_offered_until_it_is_revalidated(fleet, origin):
    london, paris = pair(fleet)
    origin.serve("/a", b"a", {"Cache-Control": "max-age=60", "Age": "54", "ETag": '"a"'})
    assert "stored" in london.get("/a").cache_status
    wait_until(lambda: london.metric("dynamic_objects") == 1)
    with Client(london.peer_port, tls=paris.as_peer()) as peer:
        def listed():
            return len(peer.request("/peer/v1/holdings").body[struct.calcsize("!5sQQ"):]) // 8

        wait_until(lambda: listed() == 0, "the copy to be taken off the list")
        origin.serve("/a", b"a", {"Cache-Control": "max-age=60", "Age": "0", "ETag": '"a"'})
        assert "fwd=stale" in london.get("/a").cache_status
        wait_until(lambda: listed() == 1, "the copy to be listed again")


def fill_three_places(fleet, origin):
    """London has room for three objects, and evicts by rp-adaptive."""
    for path in "abcd":
        origin.serve(f"/{path}", content(300_000))
    paris = fleet.add("paris")
    london = fleet.add("london", "--capacity", "1M", "--policy", "rp-adaptive")
    fleet.settle()
    return london, paris


def store_in_turn(surrogate, *paths):
    """On one connection, so that each reply has let go of its object before the next request.

    An object that is evicted while another worker still holds it frees no room yet.
    """
    with surrogate.connect() as client:
        for path in paths:
            assert "stored" in client.request(path).cache_status


def test_a_copy_that_a_peer_has_asked_for_counts_as_used(fleet, origin):
    london, paris = fill_three_places(fleet, origin)
    for path in "/a", "/b", "/c":
        seed(london, paris, path)
    assert "peer:london" in paris.get("/a").cache_status
    for _ in range(2):
        london.get("/d")
    assert [london.holds(f"/{path}") for path in "abcd"] == [True, False, True, True]


def test_a_copy_that_a_peer_has_too_is_evicted_before_the_only_one(fleet, origin):
    london, paris = fill_three_places(fleet, origin)
    seed(paris, london, "/c")
    store_in_turn(london, "/a", "/b", "/c", "/d")
    assert [london.holds(f"/{path}") for path in "abcd"] == [True, True, False, True]


def test_a_small_copy_from_a_peer_is_kept_like_any_other(fleet, origin):
    london, paris = fill_three_places(fleet, origin)
    origin.serve("/small", content(LARGE - 1))
    seed(paris, london, "/small")
    store_in_turn(london, "/a", "/b", "/c", "/small", "/d")
    assert london.holds("/small") and not london.holds("/a")


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP])
def test_a_dead_peer_costs_the_client_nothing_but_a_wait(fleet, origin, fate):
    london, paris = pair(fleet, "--peer-timeout", "200ms")
    origin.serve("/a", b"a")
    seed(london, paris, "/a")
    london.daemon.send(fate)
    os.waitid(os.P_PID, london.daemon.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
    reply = paris.get("/a")
    assert (reply.body, reply.cache_status) == (b"a", "fwd=uri-miss; stored; detail=origin")
    paris.await_metric("peers", 0)
    london.daemon.process.kill()
    london.daemon.process.wait()
    london.daemon.start()
    paris.await_metric("peers", 1)


@pytest.mark.parametrize("changed", [False, True])
def test_the_origin_takes_over_from_a_peer_that_dies_inside_a_body(fleet, origin, changed):
    london, paris = pair(fleet)
    body = origin.serve("/a", content(2_000_000))
    seed(london, paris, "/a")
    london.relay.cut_after = 700_000
    if changed:
        body = origin.serve("/a", content(2_000_000, seed=1))
        with pytest.raises(BrokenTransfer):
            paris.get("/a")
        london.daemon.stop()
    assert paris.get("/a").body == body
    reply = paris.get("/a")
    assert (reply.body == body, reply.is_hit) == (True, True)


@pytest.mark.parametrize("size, first", [(900_000, 1000), (3_000_000, 1_100_000)])
def test_an_origin_without_ranges_takes_over_a_range_from_a_peer(fleet, origin, size, first):
    london, paris = pair(fleet)
    body = origin.serve("/a", content(size), {**FRESH, "ETag": '"1"'})
    seed(london, paris, "/a")
    london.relay.cut_after = 300_000
    reply = paris.get("/a", {"Range": f"bytes={first}-{first + 799_999}"})
    assert (reply.status, reply.body == body[first:first + 800_000]) == (206, True)
    assert "peer:london" in reply.cache_status and origin.count("/a") == 2


def test_a_piece_that_comes_early_and_cannot_be_stored_is_fetched_again_in_its_turn(fleet, origin):
    london, paris = pair(fleet)
    body = origin.serve_ranges("/a", content(3_000_000))
    london.get("/a", {"Range": "bytes=1100000-1100001"})
    paris.await_metric("peer_copies", 1)
    answer = origin.scripts["/a"]

    @origin.script("/a")
    def _(request):
        wait_until(lambda: "cannot write a body" in paris.daemon.log)
        answer(request)

    limit = 300_000, resource.RLIM_INFINITY
    resource.prlimit(paris.daemon.process.pid, resource.RLIMIT_FSIZE, limit)
    assert paris.get("/a").body == body


def test_a_peer_gives_only_what_is_fresh_and_of_the_right_variant(fleet, origin):
    london, paris = pair(fleet)
    origin.serve("/stale", b"stale", {"Cache-Control": "max-age=0", "ETag": '"1"'})
    origin.script("/varied")(lambda request: request.reply(
        str(request.headers["X-Shape"]).encode(), {**FRESH, "Vary": "X-Shape"}))
    origin.serve("/absent", b"no such page", FRESH, 404)
    for path in "/stale", "/varied", "/absent":
        seed(london, paris, path)
    assert paris.get("/stale").cache_status.endswith("detail=origin")
    assert paris.get("/varied", {"X-Shape": "round"}).body == b"round"
    for path, body in ("/varied", b"None"), ("/absent", b"no such page"):
        reply = paris.get(path)
        assert reply.body == body and reply.cache_status.endswith('"peer:london"')
    asked_by_london = [seen.path for seen in origin.seen
                       if seen.method == "GET" and seen.headers["Via"] == "1.1 london"]
    assert asked_by_london == ["/stale", "/varied", "/absent"]


def test_a_peers_old_copy_does_not_undo_a_change(fleet, origin):
    london, paris = pair(fleet)
    origin.serve("/a", b"old")
    seed(london, paris, "/a")
    origin.serve("/a", b"new")
    paris.request("/a", method="PUT", body=b"new")
    assert paris.get("/a").body == b"new"


def test_peers_learn_of_evictions_and_of_what_a_restarted_one_holds(fleet, origin):
    london = fleet.add("london", "--capacity", "1M", "--policy", "rp-adaptive")
    paris = fleet.add("paris")
    fleet.settle()
    for i in range(10):
        origin.serve(f"/{i}", content(300_000))
        london.get(f"/{i}")
    paris.await_metric("peer_copies", 3)
    for surrogate in london, paris:
        surrogate.daemon.restart()
    paris.await_metric("peer_copies", 3)
    assert paris.get("/9").cache_status.endswith('"peer:london"')


def test_a_peer_is_asked_only_for_what_it_holds(fleet, origin):
    london, paris = pair(fleet)
    origin.serve("/a", b"a")
    origin.serve("/b", b"b")
    london.get("/a")
    current = {"Surrogate-Peer-Purge": "0"}
    with Client(london.peer_port, tls=paris.as_peer()) as peer:
        for path in "ping", "holdings", "object/shop/a":
            assert peer.request(f"/peer/v1/{path}", current).status == 200
        for path in "object/shop/b", "fetch/shop/b", "object/other/a", "object/", "other":
            assert peer.request(f"/peer/v1/{path}", current).status == 404
    assert origin.count("/b") == 0


def test_two_that_each_believe_the_other_holds_it_go_to_the_origin(fleet, origin):
    london, paris = pair(fleet)
    origin.serve("/a", b"a", {"Cache-Control": "max-age=0", "ETag": '"1"', "Vary": "X-Shape"})
    seed(london, paris, "/a")
    seed(paris, london, "/a")
    clients = [one.connect().send("/a", {"X-Shape": "round"}) for one in (london, paris)]
    for client in clients:
        with client:
            reply = client.reply()
            assert reply.body == b"a" and reply.cache_status.endswith("detail=origin")


def test_what_a_peer_has_held_for_most_of_its_life_expires_with_it(fleet, origin):
    london, paris = pair(fleet)
    origin.serve("/a", b"a", {"Cache-Control": "max-age=60", "Age": "56"})
    seed(london, paris, "/a")
    reply = paris.get("/a")
    assert int(reply.headers["Age"]) >= 56 and "peer:london" in reply.cache_status
    wait_until(lambda: not paris.holds("/a"), "it to expire, well before another 60 s")


def test_a_peer_that_trickles_is_replaced_and_left_out_until_it_recovers(fleet, origin):
    london, paris = pair(fleet, "--peer-timeout", "1s")
    bodies = {f"/{i}": origin.serve(f"/{i}", content(3_000_000, i)) for i in range(3)}
    for path in bodies:
        seed(london, paris, path)
    london.relay.trickle = 0.2  # ten minutes for a body, while pings are answered at once
    for path in "/0", "/1":
        paris.await_metric("peers", 1)
        assert paris.get(path).body == bodies[path] and origin.count(path) == 2
    london.relay.trickle = None
    paris.await_metric("peers", 1)
    assert paris.get("/2").body == bodies["/2"] and origin.count("/2") == 1
