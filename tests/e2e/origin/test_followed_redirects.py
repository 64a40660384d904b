"""Pools with `follow_redirects`."""

import pytest

from harness.origin import FRESH, Origin, Pattern
from harness.sites import shop

MIB = 1 << 20


@pytest.fixture
def mirror():
    with Origin() as server:
        yield server


@pytest.fixture
def edge(origin, mirror, configure):
    return configure(shop(origin.url, follow_redirects=[f"127.0.0.1:{mirror.port}"],
                          preserve_host=True, request_headers=["X-Key: secret"]))


def redirect(server, path, location, status=302, **headers):
    server.serve(path, b"moved", {"Location": location, **headers}, status)


def test_the_result_is_stored_under_the_clients_url(edge, origin, mirror):
    mirror.serve("/c/d%20e?sig=a%2Fb+c", b"body", {**FRESH, "Set-Cookie": "theirs=1"})
    redirect(mirror, "/a/b", "../c/d e?sig=a%2Fb+c#part")
    for status in 301, 302, 303, 307, 308:
        redirect(origin, f"/{status}", f"{mirror.url}/a/b", status)
        first, second = edge.get(f"/{status}"), edge.get(f"/{status}")
        assert (first.body, first.headers["Set-Cookie"]) == (b"body", None)
        assert (second.body, second.is_hit) == (b"body", True)
    assert len(origin.connections) <= 2 and len(mirror.connections) <= 2  # One for each worker.


def test_credentials_do_not_follow(edge, origin, mirror):
    mirror.serve("/b", b"body")
    redirect(origin, "/a", f"{mirror.url}/b")
    own = {"Authorization": "Bearer 1", "Cookie": "id=1", "X-Api-Key": "1"}
    assert edge.get("/a", own).body == b"body"
    assert edge.request("/a", own, "HEAD").headers["Content-Length"] == "4"
    assert {*own, "X-Key"} <= set(origin.seen[0].headers)
    assert [seen.method for seen in mirror.seen] == ["GET", "HEAD"]
    for seen in mirror.seen:
        assert not {*own, "X-Key", "X-Forwarded-For"} & set(seen.headers)
        assert seen.headers["Host"] == f"127.0.0.1:{mirror.port}"


def test_slices_and_revalidations_follow_too(edge, origin, mirror):
    large = mirror.serve_ranges("/large", Pattern(20 * MIB))
    mirror.serve_ranges("/small", b"small", headers={"Cache-Control": "no-cache"})
    for path in "/large", "/small":
        redirect(origin, path, mirror.url + path, 307)
    for start in 5, 17 * MIB:
        assert edge.get("/large", {"Range": f"bytes={start}-{start + 9}"}).body == large[
            start:start + 10]
    assert all(seen.headers["Range"] for seen in mirror.seen)
    assert [edge.get("/small").body for _ in range(2)] == [b"small"] * 2
    assert mirror.seen[-1].headers["If-None-Match"] == '"1"'


def test_any_other_redirect_goes_to_the_client(edge, origin, mirror):
    with Origin() as other:
        listed = f"127.0.0.1:{mirror.port}"
        for i, location in enumerate([f"{other.url}/b", f"http://{listed}@127.0.0.1:{other.port}/",
                                      f"ftp://{listed}/b", "/b"]):
            redirect(origin, f"/{i}", location)
            assert edge.get(f"/{i}").headers["Location"] == location
        redirect(origin, "/a", f"{mirror.url}/b", 307)
        assert edge.request("/a", {}, "POST", b"form").status == 307
        assert mirror.seen == []
        redirect(mirror, "/b", f"{other.url}/c")
        assert edge.get("/a").headers["Location"] == f"{other.url}/c"
        assert other.connections == []


def test_a_loop_or_a_dead_host_is_a_502(edge, origin, mirror):
    redirect(origin, "/a", f"{mirror.url}/loop")
    redirect(mirror, "/loop", "/loop")
    assert (edge.get("/a").status, mirror.count("/loop")) == (502, 5)
    assert f"redirects to {mirror.url}: there are too many redirects" in edge.daemon.log
    mirror.scripts["/dead"] = lambda request: request.hang_up()
    redirect(origin, "/b", f"{mirror.url}/dead")
    assert edge.get("/b").status == 502


def test_a_redirect_for_one_user_gives_no_other_the_result(edge, origin, mirror):
    for name in "ann", "bob":
        mirror.serve(f"/{name}", name.encode())
    for path, headers in ("/a", {"Vary": "Cookie"}), ("/b", {"Cache-Control": "private"}):
        origin.script(path)(lambda request, headers=headers: request.reply(
            b"", {"Location": f"{mirror.url}/{request.headers['Cookie']}", **headers}, 302))
        for name in "ann", "bob", "ann":
            assert edge.get(path, {"Cookie": name}).body == name.encode()
    assert (origin.count("/a"), origin.count("/b")) == (2, 3)
