"""The origin shield, and the schemes in which surrogates do not cooperate or do not pull."""


import pytest

from harness.client import Client
from harness.fake_fleet import xxh3
from harness.fleet import seed
from harness.origin import FRESH, content
from harness.process import wait_until

MIB = 1 << 20


def shielded(fleet, *flags):
    """Returns a surrogate, another, and paths for which that other is the shield."""
    fleet.configure(shield=True)
    paris, london = fleet.add("paris", *flags), fleet.add("london", *flags)
    fleet.settle()
    return paris, london, [f"/{i}" for i in range(40) if shield_of(f"/{i}") == "london"]


def shield_of(path, names=("london", "paris")):
    return max(names, key=lambda name: xxh3(name, xxh3(f"shop  {path}")))


def askers(origin, path):
    return [seen.headers.get_all("Via")[-1].split()[1] for seen in origin.requests(path, "GET")]


@pytest.mark.slow
def test_a_flash_crowd_on_twenty_surrogates_costs_the_origin_one_request(fleet, origin, gate):
    fleet.configure(shield=True)
    crowd = [fleet.add(f"edge{i}", "--workers", 1, is_relayed=False) for i in range(20)]
    fleet.settle()
    body = content(300_000)
    origin.script("/hot")(lambda request: gate.wait() and request.reply(body, FRESH))
    clients = [surrogate.connect().send("/hot") for surrogate in crowd * 5]
    for surrogate in crowd:
        surrogate.await_metric("requests_total", 5)
    gate.set()
    for client in clients:
        with client:
            assert client.reply().body == body
    assert askers(origin, "/hot") == [shield_of("/hot", [one.name for one in crowd])]
    assert all(surrogate.get("/hot").is_hit for surrogate in crowd)


def test_the_origin_sees_the_client_and_the_shield_counts_no_client(fleet, origin):
    paris, london, [path, *_] = shielded(fleet)
    origin.serve(path, b"body")
    with paris.connect() as client:
        reply = client.request(path, {"X-Forwarded-For": "192.0.2.1", "X-Shape": "round"})
    assert reply.headers.get_all("Cache-Status") == [
        'paris; fwd=uri-miss; stored; detail="peer:london"']
    [seen] = origin.requests(path)
    assert seen.headers.get_all("X-Forwarded-For") == ["127.0.0.1"]
    assert seen.headers.get_all("Via") == ["1.1 paris", "1.1 london"]
    assert seen.headers["X-Shape"] == "round"
    assert not [name for name in seen.headers if name.startswith("Surrogate-")]
    assert [london.metric(f"{name}_total") for name in (
        "requests", "origin_misses", "downloaded_bytes", "uploaded_bytes")] == [0, 0, 4, 4]


def test_a_shared_fetch_leads_to_the_id_that_the_origin_got(fleet, origin, gate):
    paris, london, [first, second, third, *_] = shielded(fleet)

    def answer_slowly(request):
        request.head({**FRESH, "Content-Length": 2})
        request.write(b"a")
        gate.wait()
        request.write(b"b")

    origin.other_script = answer_slowly
    clients, shared = [], {}
    for path, edges in (first, (paris, paris, london)), (second, (london, paris)):
        heads = []
        for edge in edges:
            clients.append(edge.connect().send(path, {"X-Request-Id": "x", "Surrogate-Peer": "x"}))
            heads.append(clients[-1].head().headers)
        [seen] = origin.requests(path)
        assert seen.headers.get_all("X-Request-Id") == heads[0].get_all("X-Request-Id") != ["x"]
        assert not [name for head in heads for name in head if name.startswith("Surrogate-")]
        shared[seen.headers["X-Request-Id"]] = {(head["X-Request-Id"], 200) for head in heads}
    gate.set()
    for client in clients:
        with client:
            assert client.exactly(2) == b"ab"
    assert [len(ids) for ids in shared.values()] == [3, 2]
    for sent, ids in shared.items():
        wait_until(lambda: ids == {
            (row["request_id"], row["origin_status"])
            for row in fleet.controller.get(f"/logs?origin_request_id={sent}")["requests"]})

    # As an older release asks, which passes its client's id on and would store any new field.
    with Client(london.peer_port, tls=paris.as_peer()) as client:
        reply = client.request(f"/peer/v1/fetch/shop{third}", {
            "Surrogate-Peer-Host": "shop.test", "Surrogate-Peer-Purge": 0, "X-Request-Id": "x"})
    assert reply.body == b"ab" and "X-Request-Id" not in origin.requests(third)[0].headers
    assert not {"Surrogate-Peer-Origin", "X-Request-Id"} & set(reply.headers)


def test_each_client_gets_its_own_private_reply_for_one_request(fleet, origin):
    paris, _, [path, *_] = shielded(fleet)
    origin.script(path)(lambda request: request.reply(request.headers["Cookie"].encode(), {
        "Cache-Control": "private", "Set-Cookie": request.headers["Cookie"]}))
    clients = [paris.connect().send(path, {"Cookie": f"id={i}"}) for i in range(10)]
    for i, client in enumerate(clients):
        with client:
            reply = client.reply()
            assert reply.body.decode() == reply.headers["Set-Cookie"] == f"id={i}"
    assert origin.count(path) == 10


def test_slices_and_revalidations_go_through_the_shield(fleet, origin):
    paris, london, [large, brief, *_] = shielded(fleet)
    body = origin.serve_ranges(large, content(4 * MIB))
    assert paris.get(large, {"Range": f"bytes={MIB + 5}-"}).body == body[MIB + 5:]
    assert askers(origin, large) == ["london"] * 3

    origin.serve_ranges(brief, b"body")
    paris.get(brief)
    fleet.purge_all_through(paths=[brief], soft=True)
    reply = paris.get(brief)
    assert reply.body == b"body"
    assert reply.cache_status == 'fwd=stale; fwd-status=304; stored; detail="peer:london"'
    assert askers(origin, brief) == ["london"] * 2
    assert paris.get(brief).is_hit and london.get(brief).is_hit


def test_a_shield_never_passes_a_softly_purged_copy_off_as_fresh(fleet, origin):
    paris, london, [path, *_] = shielded(fleet)
    origin.serve(path, b"old", {
        "Cache-Control": "max-age=3600, stale-while-revalidate=3600, stale-if-error=3600"})
    london.get(path)
    fleet.purge_all_through(paths=[path], soft=True)
    origin.serve(path, b"down", {}, 503)
    assert paris.get(path).status == 503


def test_a_slow_origin_is_waited_for_and_a_frozen_shield_is_not(fleet, origin, gate):
    paris, london, [slow, other, *_] = shielded(fleet, "--peer-timeout", "1s")

    @origin.script(slow)
    def _(request):
        gate.wait(2)
        request.head({**FRESH, "Content-Length": 4})
        gate.wait(2)
        request.write(b"slow")

    assert (paris.get(slow).body, askers(origin, slow)) == (b"slow", ["london"])
    origin.serve(other, b"other")
    london.daemon.freeze()
    assert (paris.get(other).body, askers(origin, other)) == (b"other", ["paris"])


def test_a_shield_goes_to_the_origin_whoever_it_thinks_the_shield_is(fleet, origin):
    fleet.configure(shield=True)
    paris, london, tokyo = (fleet.add(name) for name in ("paris", "london", "tokyo"))
    fleet.settle()
    path = next(f"/{i}" for i in range(40) if shield_of(f"/{i}", ["paris", "london", "tokyo"])
                == "tokyo")
    origin.serve(path, b"body")
    with Client(london.peer_port, tls=paris.as_peer()) as peer:
        peer.send(f"/peer/v1/fetch/shop{path}", {"Surrogate-Peer-Purge": "0"})
        while (reply := peer.head()).status == 102:
            pass
        assert peer.body(reply) == b"body"
    assert (askers(origin, path), tokyo.holds(path)) == (["london"], False)


def test_an_origin_that_leads_back_to_the_fleet_fails_at_once(fleet):
    paris, london, paths = shielded(fleet)
    fleet.configure(shield=True, hosts=["*"], origins=[f"http://127.0.0.1:{paris.port}"])
    for surrogate in paris, london:
        assert surrogate.get(paths.pop()).status == 508


@pytest.mark.parametrize("cooperate", [True, False])
@pytest.mark.parametrize("pulls", [True, False])
def test_the_four_schemes(fleet, origin, cooperate, pulls):
    fleet.configure(cooperate=cooperate, store_on_miss=pulls)
    london, paris = (fleet.add(name, "--static-share", 0 if pulls else 0.5)
                     for name in ("london", "paris"))
    fleet.settle()
    origin.serve("/a", b"a")
    if not pulls:
        fleet.controller.post("/sites/shop/pins", {
            "objects": [{"path": "/a"}], "surrogates": ["london"]})
        paris.await_metric("peer_copies", 1)
    else:
        seed(london, paris, "/a")
    assert london.get("/a").cache_status == f"hit; detail={'dynamic' if pulls else 'static'}"
    source = '"peer:london"' if cooperate else "origin"
    assert paris.get("/a").cache_status == (
        f"fwd=uri-miss{'; stored' if pulls else ''}; detail={source}")
    assert paris.get("/a").is_hit == pulls
    wait_until(lambda: [one["observed_requests"] for one in fleet.controller.get(
        "/sites/shop/objects")["objects"]] == [4 if pulls else 3], "the demand")
