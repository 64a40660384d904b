"""What an origin is asked, and what becomes of origins that misbehave."""

import socket

from harness.process import free_port, wait_until
from harness.surrogate import Surrogate


def test_the_origin_gets_the_clients_fields_but_none_that_could_mislead_it(edge, origin):
    reply = edge.get("/a", {
        "Cookie": "id=1", "X-Empty": "", "Connection": "x-hop", "X-Hop": "1", "TE": "trailers",
        "Forwarded": "host=evil", "X-Forwarded-Host": "evil", "X_Forwarded_Proto": "evil",
        "X-Forwarded-For": "192.0.2.1", "Surrogate-Peer-Purge": "guess", "Upgrade": "h2c"})
    fields = dict(origin.seen[0].headers)
    assert fields.pop("CDN-Loop").startswith("surrogated-")
    assert fields == {
        "Host": f"127.0.0.1:{origin.port}", "Cookie": "id=1", "X-Empty": "",
        "Accept-Encoding": "identity", "X-Forwarded-For": "127.0.0.1", "Via": "1.1 edge",
        "X-Forwarded-Proto": "http", "X-Request-Id": reply.headers["X-Request-Id"]}


def test_other_methods_go_through_unchanged(edge, origin):
    origin.script("/a")(lambda request: request.reply(request.command.encode() + request.body))
    with edge.connect() as client:
        for method, body in [("POST", b"form"), ("POST", b""), ("PATCH", b"x"), ("DELETE", b""),
                             ("OPTIONS", b""), ("GET", b"query"), ("PROPFIND", b"<x/>")]:
            assert client.request("/a", {}, method, body).body == method.encode() + body
            assert origin.seen[-1].headers["Content-Type"] is None
            assert client.request("/a", method="HEAD").status == 200
            assert client.request("/a").body == b"GET"


def test_hop_by_hop_fields_and_trailers_stay_behind(edge, origin):
    origin.script("/a")(lambda request: request.write(
        b"HTTP/1.1 100 Continue\r\n\r\n"
        b"HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nConnection: x-hop\r\nX-Hop: 1\r\n"
        b"Keep-Alive: timeout=5\r\nX-Folded: a\r\n b\r\nTransfer-Encoding: chunked\r\n\r\n"
        b"1\r\na\r\n0\r\nX-Trailer: 1\r\n\r\n"))
    edge.get("/a")
    reply = edge.get("/a")
    assert (reply.body, reply.headers["X-Folded"].split()) == (b"a", ["a", "b"])
    assert reply.headers.keys() == [
        "Cache-Control", "X-Folded", "Date", "Age", "Cache-Status", "X-Request-Id",
        "Content-Length"]


def test_a_redirect_to_the_origins_own_name_stays_on_the_cdn(edge, origin):
    origin.serve("/dir", b"", {"Location": f"{origin.url}/dir/"}, 301)
    assert edge.get("/dir").headers["Location"] == "/dir/"


GOOD = b"HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n"
INVALID = {
    "nothing": b"",
    "cut head": GOOD + b"Content-Le",
    "cut after a line": GOOD,
    "not HTTP": b"SSH-2.0-OpenSSH\r\n\r\n",
    "two lengths": GOOD + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\nab",
    "length and chunks": GOOD + b"Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
    "bare CR": GOOD + b"X: a\rSet-Cookie: b\r\nContent-Length: 0\r\n\r\n",
    "huge head": GOOD + b"X: %s\r\n" % (b"a" * 30000) * 3 + b"\r\n",
    "unasked upgrade": b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: x\r\n\r\n",
}


def test_an_invalid_reply_is_a_502_and_is_not_stored(edge, origin):
    for i, (name, reply) in enumerate(INVALID.items()):
        origin.script(f"/{i}")(lambda request, r=reply: (request.write(r), request.hang_up()))
        assert edge.get(f"/{i}").status == 502, name
    assert (edge.metric("dynamic_objects"), edge.metric("errors_total")) == (0, len(INVALID))


def test_hits_go_on_when_the_origin_is_gone(edge, origin):
    origin.serve("/a", b"a")
    edge.get("/a")
    origin.close()
    assert edge.get("/a").body == b"a"
    reply = edge.get("/b")
    assert (reply.status, reply.cache_status) == (502, "fwd=uri-miss; detail=origin")
    assert f"origin {origin.url} failed on /b" in edge.daemon.log


def test_an_origin_that_never_answers_gives_504(start_edge, origin, gate):
    origin.script("/a")(lambda request: gate.wait())
    assert start_edge("--origin-timeout", "200ms").get("/a").status == 504


def test_a_get_is_repeated_on_a_dead_connection_and_a_post_never(edge, origin):
    @origin.script("/a")
    def _(request):
        request.served = getattr(request, "served", 0) + 1
        if request.served > 1 or request.command == "POST":
            request.hang_up()
        else:
            request.reply(b"a")

    with edge.connect() as client:
        assert [client.request("/a").body for _ in range(2)] == [b"a", b"a"]
        assert origin.count("/a") == 3
        for body in b"x", None:
            assert client.request("/a", {}, "POST", body).status == 502
    assert origin.count("/a", "POST") == 2


def test_the_next_origin_stands_in_for_one_that_refuses(configure, origin):
    origin.script("/a")(lambda request: request.reply(request.body or b"a"))
    edge = configure(f"""
        [site shop]
        hosts = shop.test
        origins = http://127.0.0.1:{free_port()}, http://localhost:{origin.port}
    """)
    assert edge.get("/a").body == b"a"
    assert edge.request("/a", {}, "POST", b"upload").body == b"upload"


def test_sites_are_told_apart_by_host(configure, origin):
    origin.script("/")(lambda request: request.reply(request.headers["Host"].encode()))
    edge = configure(f"""
        [site shop]
        hosts = shop.test www.shop.test
        origins = {origin.url}
        default_ttl = 1h
        [site blogs]
        hosts = a.blog.test, b.blog.test
        origins = {origin.url}
        default_ttl = 1h
        preserve_host = yes
    """)
    own_name = f"127.0.0.1:{origin.port}"
    for host, body, is_hit in [
        ("shop.test", own_name, False), ("WWW.Shop.test.:8080", own_name, True),
        ("a.blog.test:81", "a.blog.test:81", False), ("b.blog.test", "b.blog.test", False),
        ("a.blog.test", "a.blog.test", False), ("a.blog.test:80", "a.blog.test", True),
    ]:
        reply = edge.get("/", {"Host": host})
        assert (reply.body.decode(), reply.is_hit) == (body, is_hit), host
    assert edge.get("/", {"Host": "other.test"}).status == 421


def test_an_origin_that_leads_back_to_the_surrogate_fails_at_once(processes):
    port = free_port()
    edge = Surrogate(processes, "--origin", f"http://127.0.0.1:{port}", port=port)
    assert edge.get("/a").status == 508


def test_proxy_variables_are_ignored(start_edge, origin):
    origin.serve("/a", b"a")
    dead = f"http://127.0.0.1:{free_port()}"
    edge = start_edge(env={"http_proxy": dead, "all_proxy": dead, "no_proxy": "", "NO_PROXY": ""})
    assert edge.get("/a").body == b"a"


def test_connections_to_the_origin_are_reused(edge, origin):
    with edge.connect() as client:
        for i in range(10):
            client.request(f"/{i}")
        assert len(origin.connections) == 1
        origin.connections[0].shutdown(socket.SHUT_RDWR)
        wait_until(lambda: client.request("/again").status == 404)
