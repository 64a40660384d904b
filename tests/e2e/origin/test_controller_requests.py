"""The controller asks for sizes and sitemaps as a surrogate would."""

from harness.bucket import CREDENTIALS, make_private
from harness.origin import Origin
from harness.process import wait_until


def sizes(fleet, *paths):
    fleet.list_objects(dict.fromkeys(paths, 1))
    return {row["path"]: row["size"]
            for row in fleet.controller.get("/sites/shop/objects")["objects"]}


def refusal(fleet, status, path):
    return fleet.controller.refusal(status, "PUT", "/sites/shop/objects",
                                    {"objects": [{"path": path, "requests": 1}]})


def test_a_private_bucket_is_prefetched_by_its_sitemap_and_pinned(origin, fleet):
    make_private(origin)
    origin.serve("/b/sitemap.xml", b"<urlset><url><loc>http://shop.test/a%20b+c</loc></url>"
                                   b"<url><loc>http://shop.test/</loc></url></urlset>")
    origin.serve("/b/old.xml", b"", {"Location": "http://b.s3.test/b/sitemap.xml"}, 301)
    for key in "a b+c", "index.html", "pin":
        origin.serve(f"/b/{key}", key.encode())
    fleet.configure(origins=[f"{origin.url}/b"], s3=CREDENTIALS, index="index.html",
                    host_header="b.s3.test")
    london = fleet.add("london")
    fleet.settle()
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": "/pin"}]})
    fleet.controller.post("/prefetches", {"site": "shop", "sitemaps": ["/old.xml"]})
    wait_until(lambda: all(london.holds(path) for path in ("/a%20b+c", "/", "/pin")))
    assert london.get("/").body == b"index.html"


def test_a_size_comes_from_the_pool_and_target_of_the_plan(origin, fleet):
    with Origin() as bucket:
        make_private(bucket)
        bucket.serve("/b/v2/a", b"abc")
        origin.serve("/a", b"a")
        fleet.configure(
            pools={"files": {"origins": [f"{bucket.url}/b"], "s3": CREDENTIALS}},
            rules=[{"name": "files", "if": {"path_regex": "^/files/(.*)"}, "pool": "files",
                    "rewrite": "/v2/{1}", "request_headers": ["X-Amz-Request-Payer: requester"]}])
        assert sizes(fleet, "/a", "/files/a?acl") == {"/a": 1, "/files/a?acl": 3}
        assert "names no object of the bucket" in refusal(fleet, 422, "/files/")
        assert [seen.headers["X-Amz-Request-Payer"] for seen in bucket.seen] == ["requester"]


def test_it_follows_only_listed_redirects_and_without_credentials(origin, fleet):
    with Origin() as mirror, Origin() as other:
        mirror.script("/b?sig=1")(lambda request: request.reply(
            b"body", status=200 if request.command == "GET" else 403))
        mirror.serve("/loop", b"", {"Location": "loop"}, 302)
        for path, location in {"/a": f"{mirror.url}/b?sig=1", "/loop": f"{mirror.url}/loop",
                               "/other": f"{other.url}/b"}.items():
            origin.serve(path, b"moved", {"Location": location}, 307)
        fleet.configure(follow_redirects=[f"127.0.0.1:{mirror.port}"], preserve_host=True,
                        request_headers=["Authorization: Bearer 1"])
        assert sizes(fleet, "/a") == {"/a": 4}
        assert "too many redirects" in refusal(fleet, 502, "/loop")
        assert "answered 307" in refusal(fleet, 422, "/other")
        assert other.connections == []
        assert {seen.headers["Authorization"] for seen in origin.seen} == {"Bearer 1"}
        assert {(seen.headers["Authorization"], seen.headers["Host"]) for seen in mirror.seen} == {
            (None, f"127.0.0.1:{mirror.port}")}
