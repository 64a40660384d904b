"""URLs in replies that lie below an origin's path, or name the pool's host_header."""

from harness.fleet import pair, seed
from harness.origin import FRESH
from harness.sites import shop


def test_a_location_comes_out_as_the_clients_url(origin, configure):
    edge = configure(shop(f"{origin.url}/app", host_header="inner.test"))
    for i, (location, wanted) in enumerate({
        f"{origin.url}/app/a?b#c": "/a?b#c", "/app/app/a": "/app/a", "/app": "/", "/app?a": "/?a",
        "http://inner.test/app/a": "/a", f"http://INNER.test:{origin.port}/app/": "/",
        "https://inner.test/app/a": "https://shop.test/a", "/app//other.test": "/.//other.test",
        "/apple": "/apple", "app/a": "app/a", "http://shop.test/app/a": "http://shop.test/app/a",
        "http://other.test/app/a": "http://other.test/app/a",
    }.items()):
        origin.serve(f"/app/{i}", b"", {**FRESH, "Location": location}, 301)
        assert [edge.get(f"/{i}").headers["Location"] for _ in range(2)] == [wanted] * 2
    origin.serve("/app/v2", b"", {"Link": "</app/a.css>; rel=preload", "WWW-Authenticate":
                                  'Bearer realm="http://inner.test/app/token",a=b'}, 401)
    headers = edge.get("/v2").headers
    assert headers["Link"] == "</a.css>; rel=preload"
    assert headers["WWW-Authenticate"] == 'Bearer realm="http://shop.test/token",a=b'


def test_a_post_invalidates_the_clients_url_of_its_location(origin, configure):
    edge = configure(shop(f"{origin.url}/app", preserve_host=True))
    origin.serve("/app/a", b"old")
    edge.get("/a")
    origin.serve("/app/a", b"new")
    origin.serve("/app/edit", b"", {"Location": "http://shop.test/app/a"}, 303)
    assert edge.request("/edit", {}, "POST", b"x").headers["Location"] == "http://shop.test/a"
    assert edge.get("/a").body == b"new"


def test_a_peers_copy_does_not_lose_the_path_twice(origin, fleet):
    fleet.configure(origins=[f"{origin.url}/app"])
    london, paris = pair(fleet)
    origin.serve("/app/a", b"", {**FRESH, "Location": "/app/app/b"}, 301)
    seed(london, paris, "/a")
    reply = paris.get("/a")
    assert (reply.headers["Location"], origin.count("/app/a")) == ("/app/b", 1)
