"""A purge covers every spelling that an origin could take for the same URL. Keys stay apart."""

import pytest

from harness.client import Client
from harness.origin import FRESH
from harness.process import wait_until

ALLOW = "--purge-allow", "127.0.0.1"
URLS = {
    "/p_1~rc1+b1.deb": ["/p_1%7erc1%2bb1.deb", "/p_1%7Erc1%2Bb1.deb", "/p_1~rc1+b1.deb"],
    "/café": ["/caf%c3%a9", "/caf%C3%A9", "/café"],
    "/d/e": ["/d//e", "/d/./e", "/x/../d/e", "/%64%2fe", "/d/e;jsessionid=1", "/d/e?"],
    "/q?a=b%20c&d=1": ["/q?a=b+c&d=1", "/q?d=%31&a=b%20c"],
}
OTHERS = ["/cafe", "/D/e", "/q?a=b+c", "/p_1%257erc1+b1.deb"]
STORED = [spelling for spellings in URLS.values() for spelling in spellings] + OTHERS
PREFIXES = {"/p_1~": "/p_1~rc1+b1.deb", "/caf%C3": "/café", "/d/": "/d/e"}


def ask(surrogate, method, target, host="shop.test", fields=""):
    with Client(surrogate.port) as client:
        client.write(f"{method} {target} HTTP/1.1\r\nHost: {host}\r\n{fields}\r\n".encode())
        return client.reply()


def holds(surrogate, target, host="shop.test"):
    return ask(surrogate, "GET", target, host, "Cache-Control: only-if-cached\r\n").status == 200


def serve(origin, target):
    origin.serve_ranges(target.encode().decode("latin-1"), target.encode())


def warm(origin, surrogate):
    for target in STORED:
        serve(origin, target)
        assert ask(surrogate, "GET", target).body == target.encode()
    surrogate.await_metric("dynamic_objects", len(STORED))


def missing(surrogate):
    return [target for target in STORED if not holds(surrogate, target)]


@pytest.fixture
def paris(fleet):
    paris = fleet.add("paris")
    fleet.settle()
    return paris


@pytest.mark.parametrize("restarts", [False, True])
def test_a_path_gives_back_the_room_of_all_its_spellings(fleet, paris, origin, restarts):
    for url, spellings in URLS.items():
        warm(origin, paris)
        if restarts:
            paris.daemon.restart()
        assert fleet.controller.ctl("purge", "shop", url, "--wait").returncode == 0
        paris.await_metric("dynamic_objects", len(STORED) - len(spellings))
        assert missing(paris) == spellings


def test_a_prefix_covers_all_spellings(fleet, paris, origin):
    for prefix, url in PREFIXES.items():
        warm(origin, paris)
        fleet.purge_all_through(prefix=prefix)
        assert missing(paris) == URLS[url]


def test_a_soft_purge_covers_all_spellings(fleet, paris, origin):
    warm(origin, paris)
    fleet.purge_all_through(paths=["/café"], prefix="/p_1~", soft=True)
    assert [target for target in STORED if "fwd-status=304" in ask(
        paris, "GET", target).cache_status] == URLS["/p_1~rc1+b1.deb"] + URLS["/café"]


def test_a_path_purge_reads_no_other_objects_head(fleet, paris, origin):
    fleet.configure(preserve_host=True)
    warm(origin, paris)
    paris.daemon.stop()
    with paris.index() as index:  # A sweep removes each head that it finds damaged.
        index.execute("UPDATE contents SET lifetime = 1")
    paris.daemon.start()
    fleet.purge_all_through(paths=["/café"])
    wait_until(lambda: not paris.saved("purges.json")["unswept"], "the sweep")
    assert paris.metric("dynamic_objects") == len(STORED) - len(URLS["/café"])


@pytest.mark.parametrize("method", ["PURGE", "DELETE"])
def test_a_request_removes_all_spellings_of_its_target(start_edge, origin, method):
    edge = start_edge(*ALLOW)
    for url, spellings in URLS.items():
        warm(origin, edge)
        edge.daemon.restart()
        assert ask(edge, method, spellings[0]).status == 200
        assert missing(edge) == spellings


def test_a_reply_on_its_way_under_another_spelling_is_not_stored(start_edge, origin, gate):
    edge = start_edge(*ALLOW)
    origin.script("/%61")(lambda request: gate.wait() and request.reply(b"old", FRESH))
    with edge.connect() as early:
        early.send("/%61")
        wait_until(lambda: origin.count("/%61"))
        assert ask(edge, "PURGE", "/a").status == 200
        gate.set()
        assert early.reply().body == b"old"
    assert not edge.holds("/%61")


def test_a_url_with_very_many_spellings_goes_whole(start_edge, origin):
    edge = start_edge(*ALLOW)
    with edge.connect() as client:
        for number in range(1200):
            origin.serve(f"/a;{number}", b"a")
            client.request(f"/a;{number}")
    assert ask(edge, "PURGE", "/a").status == 200
    edge.await_metric("dynamic_objects", 0)


def test_a_target_that_is_not_utf8_is_purged_alone(start_edge, origin):
    edge = start_edge(*ALLOW)
    for target in "/a%ff", "/ab":
        origin.serve(target, b"a")
        edge.get(target)
    with edge.connect() as client:
        client.write(b"PURGE /a\xff HTTP/1.1\r\nHost: shop.test\r\n\r\n")
        assert client.reply().status == 200
    assert (edge.holds("/a%ff"), edge.holds("/ab")) == (False, True)


@pytest.mark.parametrize("method, spared", [("PURGE", []), ("DELETE", ["b.test"])])
def test_all_ports_of_a_host_go_and_a_write_spares_other_hosts(fleet, origin, method, spared):
    fleet.configure(hosts=["*"], preserve_host=True)
    paris = fleet.add("paris", *ALLOW)
    fleet.settle()
    hosts = ["a.test", "a.test:8443", "b.test"]
    for target in "/a", "/%61":
        serve(origin, target)
    for host in hosts:
        ask(paris, "GET", "/%61", host)
    assert ask(paris, method, "/a", "a.test:81").status == 200
    assert [host for host in hosts if holds(paris, "/%61", host)] == spared


def test_the_spellings_in_an_older_index_are_found(start_edge, origin):
    edge = start_edge(*ALLOW)
    warm(origin, edge)
    edge.daemon.stop()
    with edge.index() as index:
        urls = index.execute("SELECT id, url_hash, host_hash FROM objects").fetchall()
        index.executescript("ALTER TABLE objects DROP COLUMN url_hash;"
                            "ALTER TABLE objects DROP COLUMN host_hash; PRAGMA user_version = 3")
    edge.daemon.start()
    with edge.index() as index:
        assert index.execute("SELECT id, url_hash, host_hash FROM objects").fetchall() == urls
    assert ask(edge, "DELETE", "/café").status == 200
    assert missing(edge) == URLS["/café"]
