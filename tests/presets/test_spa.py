"""A single-page application in a private bucket, with its API on another pool."""

from harness.origin import Origin
from software import Edge

PARTNER = "https://shop.partner.example"


def test_routes_get_the_application_and_the_api_is_left_alone(bucket, processes):
    bucket.put("/app/index.html", "application")
    bucket.put("/app/assets/app-1.js", "code", "text/javascript")
    with Origin() as api:
        edge = Edge(processes, "static-sites.md",
                    {**bucket.in_place_of_example("/app"), "http://192.0.2.10:8080": api.url})
        for path in "/", "/users/7", "/users/ann.lee?tab=2", "/settings/", "/assets":
            reply = edge.get(path)
            assert (reply.status, reply.body) == (200, b"application"), path
            assert reply.headers["Content-Type"] == "text/html" and edge.get(path).is_hit
        for path in "/assets/app-0.js", "/users/app.js", "/favicon.ico":
            assert edge.get(path).status == 404, path

        for page, allowed in (PARTNER, PARTNER), ("https://other.example", None):
            reply = edge.get("/assets/app-1.js", {"Origin": page})
            assert (reply.body, reply.headers["Access-Control-Allow-Origin"]) == (b"code", allowed)
        assert reply.is_hit
        preflight = {"Origin": PARTNER, "Access-Control-Request-Method": "PUT"}
        assert edge.request("/api/me", preflight, "OPTIONS").status == 204

        api.script("/api/me/?full=1")(lambda request: request.reply(
            request.headers["Cookie"].encode() + request.body))
        for name in "ann", "bob":
            assert edge.get("/api/me/?full=1", {"Cookie": name}).body.decode() == name
        assert edge.request("/api/me/?full=1", {"Cookie": "ann"}, "PUT", b"!").body == b"ann!"
        assert edge.get("/api/absent").status == 404
        assert not any(seen.headers["Authorization"] for seen in api.seen)
