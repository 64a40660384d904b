"""A request reaches the origin as its client meant it, and the origin's answer comes back."""

import contextlib
import gzip
import subprocess
import threading
import time

import pytest

from harness.fleet import seed
from harness.http2 import Http2
from harness.origin import FRESH, Pattern, content
from harness.process import PATIENCE, wait_until

MIB = 1 << 20


def curl(*arguments):
    return subprocess.run(["curl", "-sS", "--noproxy", "*", *map(str, arguments)],
                          capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.slow
def test_a_long_poll_may_take_more_than_half_a_minute(edge, origin):
    origin.script("/poll")(lambda request: (time.sleep(30.5), request.reply(b"news")))
    with edge.connect() as client:
        client.socket.settimeout(2 * PATIENCE)
        assert client.request("/poll").body == b"news"


@pytest.mark.parametrize("rest, status", [
    (b"/ HTTP/1.1\r\n\r\n", 400), (b"/ HTTP/1.1\n\n", 400), (b"/ HTTP/3.0\r\n\r\n", 505),
    (b"/" + b"a" * 20000, 414), (b"/ HTTP/1.1\r\nA: " + b"a" * 90000, 431),
    (b"/ HTTP/1.1\r\n", 408)], ids=lambda value: str(value)[:24])
def test_a_head_that_is_refused_gets_no_body(start_edge, rest, status):
    with start_edge("--client-timeout", "1s" if status == 408 else "1m").connect() as client:
        client.write(b"\r\nHEAD " + rest)
        assert client.head().status == status
        assert client.is_closed()


def test_nor_does_it_over_http_2(edge):
    with edge.connect() as client:
        stream = Http2(client).get("/" + "a" * 20000, method="HEAD")
    assert (stream.status, stream.body, stream.has_ended) == (414, b"", True)


def test_via_names_the_version_that_the_request_came_by(edge, origin):
    edge.get("/a")
    with edge.connect() as client:
        client.write(b"GET /b HTTP/1.0\r\n\r\n")
        client.reply()
    with edge.connect() as client:
        Http2(client).get("/c")
    assert [seen.headers["Via"] for seen in origin.seen] == ["1.1 edge", "1.0 edge", "2.0 edge"]


def test_trailers_are_neither_asked_for_nor_announced_nor_made_fields(edge, origin):
    @origin.script("/a")
    def _(request):
        request.head({"Transfer-Encoding": "chunked", "Trailer": "X-Sum"})
        request.write(b"1\r\na\r\n0\r\nX-Sum: 97\r\n\r\n")

    reply = edge.get("/a", {"TE": "trailers", "Connection": "TE"})
    assert (reply.body, reply.headers["Trailer"], reply.headers["X-Sum"]) == (b"a", None, None)
    assert origin.seen[0].headers["TE"] is None


@pytest.mark.parametrize("pause", [0, 0.1], ids=["at once", "its body late"])
def test_curl_shows_an_early_refusal_over_http_2(secure_edge, origin, gate, tmp_path, pause):
    origin.script("/a", reads_body=True)(lambda request: (
        request.head({"Content-Length": 9}, status=413), time.sleep(pause),
        request.write(b"too large"), gate.wait()))
    (tmp_path / "upload").write_bytes(bytes(20 * MIB))
    for _ in range(5):
        result = curl("-k", "--http2", "--data-binary", f"@{tmp_path}/upload",
                      "-w", " %{http_code} %{http_version}",
                      f"https://127.0.0.1:{secure_edge.tls_port}/a")
        assert (result.stdout, result.stderr) == ("too large 413 2", "")


def test_a_client_that_goes_on_sending_is_then_told_to_stop(edge, origin, gate):
    origin.script("/a", reads_body=True)(lambda request: (request.reply(status=413), gate.wait()))
    with edge.connect() as client:
        h2 = Http2(client)
        stream = h2.send("/a", method="POST", ends=False)
        h2.upload(stream, bytes(MIB))
        h2.until(lambda: stream.reset_code is not None)
    assert (stream.status, stream.has_ended, stream.reset_code) == (413, True, 0)


# ---- Expect: 100-continue ----

EXPECTING = {"Content-Length": 4, "Expect": "100-continue"}


def test_the_origin_may_refuse_an_upload_before_it_is_sent(edge, origin):
    origin.script("/a", reads_body=True)(lambda request: (
        request.reply(b"who?", status=401), request.hang_up()))
    origin.says_continue = False
    with edge.connect() as client:
        reply = client.send("/a", EXPECTING, "PUT").reply()
    assert (reply.status, reply.body) == (401, b"who?")
    assert origin.seen[0].headers["Expect"] == "100-continue"
    with edge.connect() as client:
        h2 = Http2(client)
        stream = h2.finish(h2.send("/a", [("expect", "100-continue")], "PUT", ends=False))
    assert (stream.interims, stream.status) == ([], 401)


@pytest.mark.parametrize("says_continue", [True, False])
def test_one_that_accepts_it_or_ignores_the_field_gets_it(edge, origin, says_continue):
    origin.script("/a")(lambda request: request.reply(request.body))
    origin.says_continue = says_continue
    with edge.connect() as client:
        assert client.send("/a", EXPECTING, "PUT").head().status == 100
        client.write(b"data")
        assert client.reply().body == b"data"


# ---- Credentials, and HEAD ----

SIGNED = {"Authorization": "AWS4-HMAC-SHA256 Credential=k, SignedHeaders=host, Signature=00"}
PUBLIC = {"Cache-Control": "public, max-age=3600"}


def site(origin, *lines):
    return "\n".join(["[site shop]", "hosts = shop.test", f"origins = {origin.url}", *lines])


def test_the_origin_gets_every_field_that_curl_has_signed(configure, origin):
    edge = configure(site(origin, "preserve_host = yes", "query_exclude = utm_*"))
    sent = {"Range": "bytes=5-9", "Accept-Encoding": "deflate", "If-None-Match": '"0"',
            "Host": "shop.test:8443"}
    for method in "HEAD", "GET":
        curl(*["-I"] * (method == "HEAD"), "--aws-sigv4", "aws:amz:eu-1:s3", "--user", "key:secret",
             *(f"-H{name}: {value}" for name, value in sent.items()),
             f"http://127.0.0.1:{edge.port}/bucket/a?utm_x=1")
        seen = origin.seen[-1]
        assert (seen.method, seen.path) == (method, "/bucket/a?utm_x=1")
        assert "accept-encoding;host;if-none-match;range" in seen.headers["Authorization"]
        assert {name: seen.headers[name] for name in sent} == sent


@pytest.mark.parametrize("path, headers", [
    ("/a", SIGNED), ("/a", {"Authorization": "Bearer t"}), ("/a?X-Amz-Signature=00", {})])
def test_a_head_with_credentials_stays_one_also_beside_a_stale_copy(edge, origin, path, headers):
    origin.serve(path, b"abc", {"Cache-Control": "public, max-age=0", "ETag": '"1"'})
    for _ in range(2):
        assert edge.request(path, headers, "HEAD").headers["Content-Length"] == "3"
        assert (origin.seen[-1].method, origin.seen[-1].headers["If-None-Match"]) == ("HEAD", None)
        edge.get(path)


def test_a_signed_request_fills_the_cache_only_with_what_suits_others(edge, origin):
    origin.serve("/plain", b"plain", PUBLIC)
    origin.serve("/odd", b"zstd", {**PUBLIC, "Content-Encoding": "zstd"})
    for path in "/plain", "/odd":
        edge.get(path, {**SIGNED, "Accept-Encoding": "zstd"})
    assert (edge.holds("/plain"), edge.holds("/odd")) == (True, False)


def test_a_signed_range_is_not_turned_into_slices(edge, origin):
    body = origin.serve_ranges("/film", content(3 * MIB), PUBLIC)
    edge.get("/film", {"Range": "bytes=0-9"})
    wanted = f"bytes=5-{2 * MIB}"
    assert edge.get("/film", {**SIGNED, "Range": wanted}).body == body[5:2 * MIB + 1]
    assert [seen.headers["Range"] for seen in origin.seen] == [f"bytes=0-{MIB - 1}", wanted]


@pytest.mark.parametrize("has_length", [True, False])
def test_a_head_fetches_no_large_body(edge, origin, has_length):
    body, written, ended = Pattern(1000 * MIB), [], threading.Event()

    @origin.script("/film")
    def _(request):
        request.head({**FRESH, **({"Content-Length": len(body)} if has_length else {})})
        with contextlib.suppress(OSError):
            for start in range(0, len(body) if request.command == "GET" else 0, MIB):
                request.write(body[start:start + MIB])
                written.append(start)
        request.hang_up()
        ended.set()

    reply = edge.request("/film", method="HEAD")
    assert ended.wait(PATIENCE)
    assert reply.status == 200 and len(written) < 20 and not edge.holds("/film")
    if has_length:
        assert "stored" not in reply.cache_status
        assert edge.request("/film", method="HEAD").headers["Content-Length"] == str(len(body))
        assert [seen.method for seen in origin.seen] == ["GET", "HEAD"]


def test_a_get_that_has_joined_a_head_gets_the_body_stored(edge, origin, gate):
    origin.script("/a")(lambda request: (gate.wait(), request.reply(content(3 * MIB), FRESH)))
    with edge.connect() as head, edge.connect() as get:
        head.send("/a", method="HEAD")
        wait_until(lambda: origin.seen)
        get.send("/a")
        edge.await_metric("requests_total", 2)
        gate.set()
        assert get.reply().body == content(3 * MIB)
    assert edge.get("/a").is_hit and len(origin.seen) == 1


# ---- The port ----

def echo_host(origin):
    origin.other_script = lambda request: request.reply(request.headers["Host"].encode(), FRESH)


def test_preserve_host_keeps_the_port_and_its_copies_apart(configure, origin):
    echo_host(origin)
    edge = configure(site(origin, "preserve_host = yes"), "--purge-allow", "127.0.0.1")
    hosts = {"shop.test:8443": b"shop.test:8443", "Shop.test.:8443": b"shop.test:8443",
             "shop.test": b"shop.test", "shop.test:80": b"shop.test",
             "shop.test:443": b"shop.test:443"}
    assert {host: edge.get("/a", {"Host": host}).body for host in hosts} == hosts
    assert len(origin.seen) == 3


def test_so_do_peers_and_a_purge_covers_every_port(fleet, origin):
    echo_host(origin)
    paris, london = fleet.add("paris"), fleet.add("london")
    fleet.configure(preserve_host=True)
    fleet.settle()
    seed(paris, london, "/a")
    paris.get("/a", {"Host": "shop.test:8443"})
    london.await_metric("peer_copies", 2)
    reply = london.get("/a", {"Host": "shop.test:8443"})
    assert (reply.body, "peer:paris" in reply.cache_status) == (b"shop.test:8443", True)
    fleet.purge_all_through(paths=["/a"])
    assert "detail=origin" in london.get("/a", {"Host": "shop.test:8443"}).cache_status


# ---- If-Match ----

class Document:
    """Its origin compares If-Match as text, unless it `reads_lists`."""

    def __init__(self, origin, prefix="", reads_lists=False):
        self.version, self.text = 1, b'{"text": "%s"}' % (b"a" * 1000)
        self.prefix, self.reads_lists = prefix, reads_lists
        origin.script("/doc")(lambda request: self.answer(request))

    def answer(self, request):
        tag = f'{self.prefix}"{self.version}"'
        condition = request.headers.get("If-Match", "")
        if request.command == "GET":
            request.reply(self.text, {**FRESH, "ETag": tag, "Content-Type": "application/json"})
        elif tag in (condition.split(", ") if self.reads_lists else [condition]):
            self.version, self.text = self.version + 1, request.body
            request.reply(status=204)
        else:
            request.reply(status=412)


def read_tag(edge):
    reply = wait_until(lambda: (got := edge.get("/doc", {"Accept-Encoding": "gzip"})).headers[
        "Content-Encoding"] and got)
    assert gzip.decompress(reply.body).startswith(b'{"text"')
    return reply.headers["ETag"]


@pytest.mark.parametrize("prefix", ["", "W/"])
def test_a_write_may_name_the_tag_of_a_compressed_copy(edge, origin, prefix):
    document = Document(origin, prefix)
    condition = {"If-Match": read_tag(edge)}
    edge.daemon.restart()  # so that the copy must be loaded while the upload arrives
    assert edge.request("/doc", condition, "PUT", content(500_000)).status == 204
    assert edge.request("/doc", condition, "PUT", b"late").status == 412
    assert document.text == content(500_000)


@pytest.mark.parametrize("prefix", ["", "W/"])
def test_also_at_a_surrogate_that_has_no_copy(start_edge, origin, prefix):
    document = Document(origin, prefix, reads_lists=True)
    condition = {"If-Match": read_tag(start_edge())}
    other = start_edge(name="other")
    assert [other.request("/doc", condition, "PUT", text).status
            for text in (b"first", b"late")] == [204, 412]
    assert document.text == b"first"
