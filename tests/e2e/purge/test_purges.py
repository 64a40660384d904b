"""Purges in a fleet of real surrogates: what they cover, and what cannot undo them."""

import gzip
import sqlite3

import pytest

from harness.client import Client
from harness.fleet import seed
from harness.origin import FRESH, content
from harness.process import wait_until

MIB = 1 << 20
FORMS = {"path": {"paths": ["/a"]}, "prefix": {"prefix": "/a"}, "tag": {"tags": ["t"]}}
TAGGED = {**FRESH, "Surrogate-Key": "s t"}
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def joined(fleet, *names_and_flags):
    surrogates = [fleet.add(*one.split()) for one in names_and_flags]
    fleet.settle()
    return surrogates


def test_a_purge_covers_what_it_names_on_every_surrogate_and_nothing_else(fleet, origin):
    fleet.configure(query_exclude=["utm_*"])
    fleet.controller.put("/sites/blog", {"hosts": ["blog.test"], "origins": [origin.url]})
    surrogates = joined(fleet, "london", "paris")
    tags = {"/k": {"Surrogate-Key": "one  Two"}, "/c": {"Cache-Tag": "two, three"}}
    paths = ["/a", "/a?x=1", "/a/1", "/a/2", "/ab", "/%C3%A9", "/k", "/c"]
    for path in paths:
        origin.serve(path, b"body", {**FRESH, **tags.get(path, {})})
    for what, covered in [
        ({"paths": ["/a?utm_source=x"]}, ["/a"]),
        ({"paths": ["https://shop.test/a?x=1#top", "/é"]}, ["/a?x=1", "/%C3%A9"]),
        ({"prefix": "/a/"}, ["/a/1", "/a/2"]),
        ({"prefix": "/a?"}, ["/a?x=1"]),
        ({"tags": ["two"]}, ["/k", "/c"]),
        ({"tags": ["tw", "three"], "paths": ["/ab"]}, ["/ab", "/c"]),
        ({"prefix": "/"}, paths),
    ]:
        for surrogate in surrogates:
            for path in paths:
                surrogate.get(path)
            surrogate.get("/k", {"Host": "blog.test"})
        fleet.purge_all_through(**what)
        for surrogate in surrogates:
            assert [path for path in paths if not surrogate.holds(path)] == covered
            assert surrogate.get("/k", {"Host": "blog.test"}).is_hit


@each_form
def test_all_encodings_languages_and_slices_go_from_the_disk(fleet, origin, form):
    [paris] = joined(fleet, "paris")
    versions = {"text": b"old " * 5000}
    origin.script("/a")(lambda request: request.reply(versions["text"], {
        **TAGGED, "Content-Type": "text/plain", "Vary": "Accept-Language"}))
    large = origin.serve_ranges("/a.mp4", content(5 * MIB), headers=TAGGED)
    asked = [{"Accept-Language": language, "Accept-Encoding": coding}
             for language in ("fr", "de") for coding in ("gzip", "identity")]
    for headers in asked * 2:
        paris.get("/a", headers)
    assert paris.get("/a.mp4", {"Range": f"bytes={MIB}-"}).body == large[MIB:]
    wait_until(lambda: len(paris.body_files()) > 4, "a pack beside the four slices")

    versions["text"] = b"new " * 5000
    large = origin.serve_ranges("/a.mp4", content(5 * MIB, seed=1), headers=TAGGED)  # same ETag
    fleet.purge_all_through(**{**form, **({"paths": ["/a", "/a.mp4"]} if "paths" in form else {})})
    paris.await_metric("dynamic_bytes", 0)
    wait_until(lambda: not paris.body_files(), "the files to go")
    for headers in asked:
        reply = paris.get("/a", headers)
        coded = reply.headers["Content-Encoding"] == "gzip"
        assert (gzip.decompress(reply.body) if coded else reply.body) == versions["text"]
    assert paris.get("/a.mp4", {"Range": f"bytes={MIB}-"}).body == large[MIB:]


def test_a_path_is_purged_on_every_host_of_a_site_that_keeps_them_apart(fleet, origin):
    fleet.configure(hosts=["*"], preserve_host=True)
    [paris] = joined(fleet, "paris")
    origin.serve("/a", b"a")
    for host in "one.test", "two.test":
        paris.get("/a", {"Host": host})
    paris.await_metric("dynamic_objects", 2)
    fleet.purge_all_through(paths=["/a"])
    paris.await_metric("dynamic_objects", 0)


@each_form
@pytest.mark.parametrize("moment", ["before the head", "inside the body", "a 304"])
def test_an_old_reply_on_its_way_serves_no_later_request(fleet, origin, gate, form, moment):
    [paris] = joined(fleet, "paris")
    headers = {**TAGGED, "ETag": '"1"', "Content-Length": 6}
    if moment == "a 304":
        origin.serve("/a", b"oldold", {**headers, "Cache-Control": "max-age=0"})
        paris.get("/a")

    @origin.script("/a")
    def _(request):
        if moment == "inside the body":
            request.head(headers)
            request.write(b"old")
        gate.wait()
        if moment == "inside the body":
            request.write(b"old")
        elif moment == "a 304":
            request.head({**FRESH, "Surrogate-Key": "other"}, 304)
        else:
            request.head(headers)
            request.write(b"oldold")

    asked = origin.count("/a")
    with paris.connect() as early:
        early.send("/a")
        wait_until(lambda: origin.count("/a") > asked)
        head = early.head() if moment == "inside the body" else None
        origin.serve("/a", b"new", TAGGED)
        fleet.purge_all_through(**form)
        assert paris.get("/a").body == b"new"
        gate.set()
        assert early.body(head or early.head()) == b"oldold"
    assert paris.get("/a").body == b"new"
    paris.daemon.restart()
    assert paris.get("/a").body == b"new"


def test_an_old_reply_is_not_stored_even_if_nothing_replaces_it(fleet, origin, gate):
    [paris] = joined(fleet, "paris")
    for path, headers in ("/a", TAGGED), ("/b", FRESH):
        origin.script(path)(lambda request, headers=headers: gate.wait() and request.reply(
            b"old", headers))
    with paris.connect() as one, paris.connect() as other:
        one.send("/a")
        other.send("/b")
        wait_until(lambda: origin.count("/a") and origin.count("/b"))
        fleet.purge_all_through(tags=["t"])
        gate.set()
        assert one.reply().body == other.reply().body == b"old"
    assert (paris.metric("dynamic_objects"), paris.holds("/b")) == (1, True)


def test_an_old_slice_on_its_way_does_not_join_the_new_object(fleet, origin, gate):
    [paris] = joined(fleet, "paris")
    old = origin.serve_ranges("/a", content(3 * MIB), headers=TAGGED)
    paris.get("/a", {"Range": "bytes=0-9"})
    serve_old = origin.scripts["/a"]
    origin.script("/a")(lambda request: gate.wait() and serve_old(request))
    last = {"Range": f"bytes={2 * MIB}-"}
    with paris.connect() as early:
        early.send("/a", last)
        wait_until(lambda: origin.count("/a") == 2)
        new = origin.serve_ranges("/a", content(3 * MIB, seed=1), headers=TAGGED)  # same ETag
        fleet.purge_all_through(tags=["t"])
        assert paris.get("/a", {"Range": "bytes=0-9"}).body == new[:10]
        gate.set()
        assert early.reply().body == old[2 * MIB:]
    assert paris.get("/a", last).body == new[2 * MIB:]


@each_form
@pytest.mark.parametrize("is_in_memory", [True, False])
def test_a_soft_purge_keeps_the_body_for_revalidation(fleet, origin, form, is_in_memory):
    london, paris = joined(fleet, "london", "paris")
    body = origin.serve_ranges("/a", content(300_000), headers=TAGGED)
    seed(london, paris, "/a")
    if not is_in_memory:
        london.daemon.restart()
    fleet.purge_all_through(**form, soft=True)
    wait_until(lambda: not london.saved("purges.json")["unswept"], "the sweep")
    london.daemon.kill()
    london.daemon.start()
    paris.await_metric("peer_copies", 1)
    assert paris.get("/a").cache_status.endswith("detail=origin")
    reply = london.get("/a")
    assert reply.body == body and reply.cache_status.startswith("fwd=stale; fwd-status=304")
    assert london.get("/a").is_hit


def test_only_a_softly_purged_object_stands_in_for_a_dead_origin(fleet, origin):
    [paris] = joined(fleet, "paris")
    for path in "/soft", "/hard":
        origin.serve(path, b"old")
        paris.get(path)
        fleet.purge_all_through(paths=[path], soft=path == "/soft")
    origin.close()
    assert (paris.get("/soft").body, paris.get("/hard").status) == (b"old", 502)


@each_form
@pytest.mark.parametrize("soft", [False, True])
def test_a_pushed_object_is_fetched_anew_with_no_client(fleet, origin, form, soft):
    surrogates = joined(fleet, "london", "paris")
    origin.serve("/a", b"old", TAGGED)
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/a"}]})
    for surrogate in surrogates:
        surrogate.await_metric("static_bytes", 3)
    origin.serve("/a", b"newer", TAGGED)
    fleet.purge(**form, soft=soft)
    for surrogate in surrogates:
        surrogate.await_metric("static_bytes", 5)
        reply = surrogate.get("/a")
        assert (reply.body, reply.cache_status) == (b"newer", "hit; detail=static")


def test_a_push_that_is_purged_on_its_way_is_made_again(fleet, origin, gate):
    [paris] = joined(fleet, "paris")
    origin.script("/a")(lambda request: gate.wait() and request.reply(b"old", FRESH))
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/a", "size": 5}]})
    wait_until(lambda: origin.count("/a"))
    origin.serve("/a", b"newer")
    fleet.purge_all_through(paths=["/a"])
    gate.set()
    paris.await_metric("static_bytes", 5)


@pytest.mark.slow
def test_one_that_was_stopped_catches_up_before_it_serves(fleet, origin):
    london, paris = joined(fleet, "london", "paris")
    for path in "/a", "/kept":
        origin.serve(path, b"old")
        london.get(path)
    london.daemon.stop()
    origin.serve("/a", b"new")
    for i in range(1010):  # more than one reply holds
        fleet.purge(paths=[f"/other/{i}"])
    number = fleet.purge(paths=["/a"])
    fleet.await_pending(number, "london")
    london.link.delay = 0.1
    london.daemon.start()
    assert (london.get("/a").body, london.get("/kept").is_hit) == (b"new", True)
    fleet.await_pending(number)


def test_a_peer_that_is_behind_cannot_bring_the_old_copy_back(fleet, origin):
    london, paris = joined(fleet, "london", "paris")
    origin.serve("/a", b"old")
    seed(london, paris, "/a")
    london.link.sever()
    origin.serve("/a", b"new")
    number = fleet.purge(paths=["/a"])
    fleet.await_pending(number, "london")
    assert (paris.metric("peer_copies"), paris.get("/a").body) == (1, b"new")
    assert london.get("/a").body == b"old"  # which is why it is pending
    london.link.heal()
    fleet.await_pending(number)
    assert london.get("/a").body == b"new"


def test_a_complete_purge_outlasts_a_kill_before_the_sweep(fleet, origin):
    [paris] = joined(fleet, "paris")
    origin.serve("/a", b"old", TAGGED)
    paris.get("/a")
    paris.daemon.restart()
    with sqlite3.connect(paris.cache_dir / "index.db") as index:
        index.execute("BEGIN IMMEDIATE")  # No removal gets to the disk.
        fleet.purge_all_through(tags=["t"])
        paris.daemon.kill()
        assert index.execute("SELECT count(*) FROM objects").fetchone() == (1,)
    index.close()
    fleet.controller.daemon.kill()
    paris.daemon.start()
    assert not paris.holds("/a")


def test_a_surrogate_that_lost_its_place_in_the_log_keeps_nothing(fleet, origin):
    [paris] = joined(fleet, "paris")
    origin.serve("/a", b"old")
    paris.get("/a")
    paris.daemon.stop()
    fleet.controller.daemon.stop()
    (paris.cache_dir / "purges.json").write_text("{")
    paris.daemon.start()
    assert not paris.holds("/a") and "all that is stored is purged" in paris.daemon.log


def test_a_site_that_is_made_anew_finds_nothing_of_the_old_one(fleet, origin):
    london, paris = joined(fleet, "london", "paris")
    origin.serve("/a", b"old")
    for surrogate in london, paris:
        surrogate.get("/a")
    london.daemon.stop()
    origin.serve("/a", b"new")
    fleet.controller.delete("/sites/shop")
    paris.await_metric("dynamic_objects", 0)
    fleet.configure(default_ttl="1m")
    london.daemon.start()
    assert london.get("/a").body == paris.get("/a").body == b"new"


@pytest.mark.parametrize("target", [b"/a?x=1", b"/a\xff"])
def test_a_purge_request_to_one_surrogate_purges_the_fleet(fleet, origin, target):
    london, paris = joined(fleet, "london", "paris --purge-allow 127.0.0.1")

    def ask(surrogate, method):
        with Client(surrogate.port) as client:
            client.write(b"%s %s HTTP/1.1\r\nHost: shop.test\r\n\r\n" % (method, target))
            return client.reply()

    origin.serve(target.decode("latin-1"), b"old")
    assert ask(london, b"GET").body == b"old"
    origin.serve(target.decode("latin-1"), b"new")
    assert (ask(london, b"PURGE").status, ask(paris, b"PURGE").status) == (403, 200)
    [purge] = fleet.controller.get("/purges")["purges"]
    assert (purge["site"], purge["cause"]) == ("shop", "PURGE at paris")
    fleet.await_pending(purge["id"])
    assert ask(london, b"GET").body == b"new"


def test_a_purge_request_waits_on_the_disk_while_the_controller_is_away(fleet, origin):
    london, paris = joined(fleet, "london", "paris --purge-allow 127.0.0.1")
    origin.serve("/a", b"old")
    seed(london, paris, "/a")
    fleet.controller.daemon.stop()
    origin.serve("/a", b"new")
    assert paris.request("/a", method="PURGE").status == 202
    paris.daemon.kill()
    paris.daemon.start()
    paris.await_metric("peer_copies", 1)
    assert (paris.get("/a").body, london.get("/a").body) == (b"new", b"old")
    fleet.controller.daemon.start()
    wait_until(lambda: london.get("/a").body == b"new")
    wait_until(lambda: not paris.saved("outbox.json"))


# ---- Consistency ----

def test_an_available_site_is_served_without_the_controller_and_a_strong_one_checked(fleet, origin):
    fleet.controller.put("/sites/bank", {
        "hosts": ["bank.test"], "origins": [origin.url], "consistency": "strong"})
    [paris] = joined(fleet, "paris")
    bank = {"Host": "bank.test"}
    origin.serve_ranges("/a", b"a", headers={"Cache-Control": "max-age=3600, stale-if-error=3600"})
    for headers in None, bank:
        paris.get("/a", headers)
        assert paris.get("/a", headers).is_hit
    paris.link.sever()
    wait_until(lambda: not paris.get("/a", bank).is_hit, "the lease to run out")
    for _ in range(2):
        reply = paris.get("/a", bank)
        assert reply.body == b"a" and reply.cache_status.startswith("fwd=request; fwd-status=304")
    origin.serve("/a", b"down", status=503)
    assert (paris.get("/a", bank).status, paris.get("/a").is_hit) == (503, True)
    paris.link.heal()
    wait_until(lambda: paris.get("/a", bank).is_hit, "a new lease")


def test_a_strong_purge_completes_when_the_leases_of_the_absent_run_out(fleet, origin):
    fleet.configure(consistency="strong")
    london, paris, tokyo = joined(fleet, "london", "paris", "tokyo")
    fleet.purge_all_through(paths=["/b"])  # Their polls now tell that they know the site is strong.
    origin.serve("/a", b"old")
    for surrogate in london, tokyo:
        surrogate.get("/a")
        surrogate.link.sever()
    fleet.controller.delete("/surrogates/tokyo")
    origin.serve("/a", b"new")
    number = fleet.purge(paths=["/a"])
    fleet.await_pending(number, "london", "tokyo")
    fleet.await_pending(number)
    assert london.get("/a").body == tokyo.get("/a").body == b"new"
    fleet.controller.daemon.restart()
    assert fleet.pending(number) == []
    assert "london" in fleet.pending(fleet.purge(paths=["/b"]))  # It may hold an older lease.


def test_one_that_never_heard_that_a_site_is_strong_stays_pending(fleet, origin):
    london, paris = joined(fleet, "london", "paris")
    london.link.sever()
    fleet.configure(consistency="strong")
    fleet.await_pending(fleet.purge(paths=["/first"]), "london")
    paris.daemon.restart()
    fleet.await_pending(fleet.purge(paths=["/second"]), "london")
    paris.daemon.stop()
    number = fleet.purge(paths=["/a"])
    assert fleet.pending(number) == ["london", "paris"]
    fleet.await_pending(number, "london")  # whose lease ran out before that of paris


# ---- A controller that has gone back in time ----

@pytest.mark.parametrize("is_backup", [True, False], ids=["backup", "copied folder"])
def test_numbers_never_run_backwards_after_a_restore(fleet, origin, tmp_path, is_backup):
    london, paris = joined(fleet, "london", "paris")
    controller = fleet.controller
    for path in "/a", "/b", "/kept":
        origin.serve_ranges(path, b"old")
        for surrogate in london, paris:
            surrogate.get(path)
    if is_backup:
        assert controller.ctl("backup", tmp_path / "backup.db").returncode == 0
    else:
        controller.daemon.stop()
        controller.copy_state(tmp_path / "copy")
        controller.daemon.start()
    london.daemon.stop()
    origin.serve_ranges("/a", b"new", '"2"')
    for _ in range(3):
        lost = fleet.purge(paths=["/a"])
    fleet.await_pending(lost, "london")
    paris.daemon.stop()

    controller.daemon.stop()
    if is_backup:
        controller.lose_state()
        controller.restore(tmp_path / "backup.db")
    else:
        controller.put_back_state(tmp_path / "copy")
    controller.daemon.start()
    origin.serve_ranges("/b", b"new")  # under its old ETag, so that only a hard purge will do
    number = fleet.purge(paths=["/b"])
    assert number > lost or not is_backup
    for surrogate in paris, london:
        surrogate.daemon.start()
        assert [surrogate.get(path).body for path in ("/a", "/b")] == [b"new", b"new"]
        assert "fwd-status=304" in surrogate.get("/kept").cache_status
        wait_until(lambda: surrogate.saved("purges.json")["number"] > lost)
    fleet.await_pending(number)
    assert fleet.purge(paths=["/c"]) > lost
