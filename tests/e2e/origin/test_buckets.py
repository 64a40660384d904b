"""Pools with `s3`: every request is signed, and a client can only read objects."""

import pytest

from harness.bucket import CREDENTIALS, XML, make_private
from harness.origin import FRESH, Pattern
from harness.sites import shop

MIB = 1 << 20


@pytest.fixture
def bucket(origin):
    return make_private(origin)


@pytest.fixture
def edge(bucket, configure):
    return configure(shop(f"{bucket.url}/b/site", s3=CREDENTIALS, preserve_host=True))


def test_any_key_can_be_read_and_is_stored(edge, bucket):
    for key, target in [("a b", "a%20b"), ("c++", "c++"), ("d+", "d%2b"), ("é/ü", "%c3%a9/ü"),
                        ("100%", "100%25"), ("5%x", "5%x"), ("e=(1),$&@:!*'", "e=(1),$&@:!*'"),
                        ("~f?#", "%7Ef%3F%23"), ("g/h", "g%2Fh"), ("i//j", "i//j")]:
        body = bucket.serve(f"/b/site/{key}", key.encode(), {**FRESH, "X-Amz-Request-Id": "1"})
        replies = [edge.get(f"/{target}") for _ in range(2)]
        assert [(reply.body, reply.headers["X-Amz-Request-Id"]) for reply in replies] == [
            (body, None)] * 2
        assert replies[1].is_hit


def test_with_cors_all_pages_share_one_copy(bucket, configure):
    edge = configure(shop(f"{bucket.url}/b", s3=CREDENTIALS, cors={"origins": ["https://*.test"]}))
    bucket.serve("/b/font", b"font", {**FRESH, "Vary": "Origin"})
    for page in "https://a.test", "https://b.test":
        assert edge.get("/font", {"Origin": page}).headers["Access-Control-Allow-Origin"] == page
    assert [seen.headers["Origin"] for seen in bucket.requests("/b/font")] == [None]


def test_slices_revalidations_and_passes_are_signed(edge, bucket):
    large = bucket.serve_ranges("/b/site/large", Pattern(20 * MIB))
    for start in 5, 17 * MIB:
        assert edge.get("/large", {"Range": f"bytes={start}-{start + 9}"}).body == large[
            start:start + 10]
    assert edge.get("/large", {"Range": "bytes=-5", "Authorization": "x y"}).body == large[-5:]
    bucket.serve_ranges("/b/site/a", b"a", headers={"Cache-Control": "no-cache"})
    assert [edge.get("/a").body for _ in range(2)] == [b"a", b"a"]
    assert bucket.seen[-1].headers["If-None-Match"] == '"1"'
    assert edge.request("/a", body=b"query").body == b"a"
    assert bucket.seen[-1].body == b""
    assert edge.request("/a", {"Authorization": "Bearer x"}, "HEAD").status == 200
    assert bucket.seen[-1].method == "HEAD"


def test_a_clients_query_and_fields_do_not_reach_the_bucket(edge, bucket):
    bucket.serve("/b/site/a", b"a")
    for query in "acl", "versionId=1", "response-content-type=text/html", "X-Amz-Signature=1&%":
        assert edge.get(f"/a?{query}", {
            "Authorization": "AWS4-HMAC-SHA256 mine", "X-Amz-Date": "1", "Cookie": "id=1",
            "X-Amz-Request-Payer": "requester", "X-HTTP-Method-Override": "DELETE"}).body == b"a"
        seen = bucket.seen[-1]
        assert seen.path == "/b/site/a"
        assert not {"Cookie", "X-Amz-Request-Payer", "X-HTTP-Method-Override"} & set(seen.headers)


def test_nothing_but_a_read_of_an_object_is_signed(edge, bucket):
    for method in "PUT", "POST", "DELETE", "PATCH", "OPTIONS":
        reply = edge.request("/a", {}, method, b"x")
        assert (reply.status, reply.headers["Allow"]) == (405, "GET, HEAD")
    for target in "/", "/?list-type=2", "//", "/%2F", "/a/", "/%5C", "/%20", "/%00":
        assert edge.get(target).status == edge.request(target, method="HEAD").status == 404, target
    for target in "/..", "/%2e%2e/other", "/a/..%2F..%2Fother", "/.":
        assert edge.get(target).status == 400, target
    assert bucket.seen == []


def test_a_bucket_that_the_client_names_is_not_listed(bucket, configure):
    edge = configure(shop(bucket.url, s3=CREDENTIALS))
    bucket.serve("/b", b"<ListBucketResult/>", XML)
    bucket.serve("/feed.xml", b"<feed/>", {**XML, "ETag": '"1"'})
    assert (edge.get("/b").status, edge.get("/b").body) == (404, b"Not found.\n")
    bucket.serve("/b/folder", b"", {"Content-Type": "httpd/unix-directory", "ETag": '"1"'})
    bucket.serve("/b/blank", b"", {"ETag": '""'})
    bucket.serve("/b/empty", b"", {"ETag": '"d41d8cd98f00b204e9800998ecf8427e"'})
    assert [edge.get(f"/b/{key}").status for key in ("folder", "blank", "empty")] == [404, 404, 200]
    assert edge.get("/b/absent").body == b"Not found.\n"
    assert edge.get("/feed.xml").body == b"<feed/>"


def test_a_folder_gets_the_fallback_and_request_headers_are_signed(bucket, configure):
    edge = configure(shop(f"{bucket.url}/b", s3=CREDENTIALS, fallback="/app.html",
                          host_header="b.s3.test",
                          request_headers=["X-Amz-Security-Token: a  b", "Authorization: other"]))
    bucket.serve("/b/app.html", b"app")
    assert edge.get("/users/").body == b"app"
    assert [(seen.headers["Host"], seen.headers["X-Amz-Security-Token"])
            for seen in bucket.seen] == [("b.s3.test", "a  b")]


def test_a_wrong_key_is_told_to_the_log_and_not_to_the_client(bucket, configure):
    edge = configure(shop(f"{bucket.url}/b", s3={**CREDENTIALS, "secret_key": "wrong"}))
    reply = edge.get("/a")
    assert (reply.status, reply.body) == (403, b"The origin refuses this request.\n")
    assert "refuses a request with SignatureDoesNotMatch" in edge.daemon.log
