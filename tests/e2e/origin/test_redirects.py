"""URLs in a reply lead to the site, never to its origin, and keep each client's parameters."""

import pytest

from harness.client import Client
from harness.origin import FRESH


@pytest.fixture
def start(configure, origin):
    return lambda *lines: configure("\n".join([
        "[site shop]", "hosts = shop.test www.shop.test", f"origins = {origin.url}", *lines]),
        "--trusted-proxy", "127.0.0.1")


SECURE = {"X-Forwarded-Proto": "https"}


@pytest.mark.parametrize("preserve_host", ["no", "yes"])
def test_the_origins_address_and_port_reach_no_client(start, origin, preserve_host):
    edge = start(f"preserve_host = {preserve_host}")
    own = f"127.0.0.1:{origin.port}"
    for number, (location, wanted) in enumerate({
        f"https://{own}/next?a#b": "/next?a#b", f"HTTP://{own}/next": "/next", f"//{own}/a": "/a",
        f"http://{own}": "/", f"http://{own}?a": "/?a", "https://127.0.0.1/next": "/next",
        f"http://{own}//evil.test/": "/.//evil.test/",
        f"http://shop.test:{origin.port}/dir/": "/dir/",
        f"http://www.shop.test:{origin.port}/dir/": "//www.shop.test/dir/",
        # These lead elsewhere, and stay.
        **{url: url for url in [
            "https://www.shop.test/a", "http://127.0.0.1:9/a", f"http://{own}@evil.test/",
            f"http://other.test:{origin.port}/", "app://127.0.0.1/", "../a", ""]},
    }.items()):
        origin.serve(f"/{number}", b"", {**FRESH, "Location": location}, 301)
        assert [edge.get(f"/{number}", SECURE).headers["Location"]
                for _ in range(2)] == [wanted] * 2


def test_nor_do_they_in_the_kin_of_location(start, origin):
    own = f"https://127.0.0.1:{origin.port}"

    @origin.script("/a")
    def _(request):
        request.head({"Link": f"<{own}/a.css>; rel=preload"}, 103)
        request.reply(b"", {
            "Location": f"{own}/upload/1", "Content-Location": f"{own}/a.en",
            "Link": f'<{own}/?page=2>; rel="next", <https://other.test/>; rel=help',
            "Refresh": f"5; url='{own}/b'",
            "WWW-Authenticate": f'Bearer realm="{own}/token",service="s"'}, 401)

    with start().connect() as client:
        hints = client.send("/a", {**SECURE, "Host": "shop.test:8443"}).head()
        headers = dict(client.reply().headers)
    assert hints.headers["Link"] == "</a.css>; rel=preload"
    assert headers.items() >= {
        "Location": "/upload/1", "Content-Location": "/a.en", "Refresh": "5; url='/b'",
        "Link": '</?page=2>; rel="next", <https://other.test/>; rel=help',
        "WWW-Authenticate": 'Bearer realm="https://shop.test:8443/token",service="s"'}.items()


def test_a_redirect_to_https_stays_one_under_each_clients_own_host(start, origin):
    origin.serve("/a", b"", {**FRESH, "Location": f"https://127.0.0.1:{origin.port}/a"}, 301)
    edge = start()
    for host in "shop.test", "www.shop.test":
        with Client(edge.port, host) as client:
            assert client.request("/a").headers["Location"] == f"https://{host}/a"
    assert origin.count("/a") == 1


@pytest.mark.parametrize("rule", ["query_exclude = utm_*", "query_include = id"])
def test_each_client_keeps_the_parameters_that_the_origin_never_saw(start, origin, rule):
    edge = start(rule)
    for number, (location, wanted) in enumerate({
        "/winter": "/winter?{}", "/winter?id=1#top": "/winter?id=1&{}#top", "winter?": "winter?{}",
        "https://www.shop.test/winter": "https://www.shop.test/winter?{}",
        "/winter?utm_source=own": "/winter?utm_source=own",
        "/paid?expires=1&signature=00": "/paid?expires=1&signature=00",
        "https://other.test/": "https://other.test/", "//other.test/": "//other.test/",
    }.items()):
        origin.serve(f"/{number}?id=1", b"", {**FRESH, "Location": location}, 302)
        for own in "utm_source=mail", "utm_source=ad%20s":
            assert edge.get(f"/{number}?{own}&id=1").headers["Location"] == wanted.format(own)
        assert edge.get(f"/{number}?id=1").headers["Location"] == location
        assert origin.count(f"/{number}?id=1") == 1


def test_an_origin_that_has_seen_them_decides_by_itself(start, origin):
    origin.serve("/a?utm_source=mail", b"", {"Location": "/a"}, 302)
    edge = start("query_exclude = utm_*", "bypass_cookies = session")
    assert edge.get("/a?utm_source=mail", {"Cookie": "session=1"}).headers["Location"] == "/a"
