"""A private bucket as a site's root."""

from harness.client import Client
from software import Edge

PAGES = {"/index.html": "home", "/docs/index.html": "manual", "/a%20b%2B%C3%A9.html": "odd name"}


def test_a_private_bucket_is_the_root_of_a_site(bucket, processes):
    for path, text in PAGES.items():
        bucket.put(f"/docs{path}", text)
    bucket.put("/secret.txt", "outside the site")
    with Client(bucket.port, bucket.address) as client:
        assert client.request("/bucket/docs/index.html").status == 403
    edge = Edge(processes, "static-sites.md", bucket.in_place_of_example("/docs"), number=1)

    for path, text in ("/", b"home"), ("/docs/", b"manual"), ("/a%20b+%C3%A9.html", b"odd name"):
        first, second = edge.get(path), edge.get(f"{path}?v=2", {"Cookie": "a=1"})
        assert (first.status, first.body, second.body, second.is_hit) == (200, text, text, True)
    assert edge.get("/index.html", {"Range": "bytes=1-2"}).body == b"om"
    assert edge.get("/docs?page=2").headers["Location"] == "/docs/?page=2"
    missing = edge.get("/absent/")
    assert (missing.status, missing.body) == (404, b"<h1>No such page</h1>")

    for query in "list-type=2", "acl", "tagging":
        assert edge.get(f"/?{query}").body == b"home"
        assert edge.get(f"/index.html?{query}", {"If-Match": "*"}).body == b"home"
    for path in "/../secret.txt", "/%2e%2e/secret.txt", "/..%2fsecret.txt":
        assert edge.get(path).status == 400, path
    for method in "PUT", "POST", "DELETE":
        assert edge.request("/index.html", method=method, body=b"changed").status == 405
    assert bucket.signed("/docs/index.html").stdout == "home"
