"""HTTPS for clients: versions, certificates by name, ALPN, resumption, and IPv6."""

import os
import ssl
import stat
import subprocess

import pytest

from harness.certificates import make_certificate, trusting
from harness.client import BrokenTransfer, Client
from harness.origin import FRESH, content
from harness.process import free_port, run

VERSIONS = [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3]


def only(version):
    context = trusting()
    context.minimum_version = context.maximum_version = version
    return context


@pytest.mark.parametrize("version", VERSIONS)
def test_bodies_pass_both_ways(secure_edge, origin, version):
    origin.script("/echo")(lambda request: request.reply(request.body))
    with Client(secure_edge.tls_port, tls=only(version)) as client:
        for size in 0, 1, 16384, 100_000, 5_000_000:
            body = origin.serve(f"/{size}", content(size))
            assert [client.request(f"/{size}").body == body for _ in range(2)] == [True, True]
            assert client.request("/echo", {}, "POST", body).body == body
    assert origin.seen[0].headers["X-Forwarded-Proto"] == "https"


@pytest.mark.parametrize("version", VERSIONS)
def test_a_session_is_resumed_on_any_worker(secure_edge, version):
    context, session = only(version), None
    for _ in range(8):
        with Client(secure_edge.tls_port, tls=context, session=session) as client:
            client.request("/")
            assert client.socket.session_reused == (session is not None)
            session = client.socket.session


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("tickets", [0, ssl.OP_NO_TICKET])
def test_a_session_is_resumed_only_under_its_own_name(start_edge, tmp_path, version, tickets):
    made = {name: make_certificate(tmp_path / name[:4], f"DNS:{name}")
            for name in ("shop.test", "blog.test")}
    port = free_port()
    start_edge("--listen-tls", f"127.0.0.1:{port}", *made["shop.test"].flags,
               *made["blog.test"].flags)
    context = only(version)
    context.options |= tickets
    for name, resumes in ("SHOP.test", True), ("blog.test", False), ("127.0.0.1", False):
        with Client(port, "shop.test", tls=context) as client:
            client.request("/")
            session = client.socket.session
            with Client(port, name, tls=context, session=session) as second:
                assert second.socket.session_reused == resumes, name
                assert second.socket.getpeercert(True) == made.get(name, made["shop.test"]).der


def test_old_versions_and_weak_ciphers_are_refused(secure_edge):
    def connects(*options):
        return subprocess.run(
            ["openssl", "s_client", "-connect", f"127.0.0.1:{secure_edge.tls_port}", *options],
            stdin=subprocess.DEVNULL, capture_output=True).returncode == 0

    assert connects("-tls1_2")
    assert not connects("-tls1_1", "-cipher", "ALL@SECLEVEL=0")
    assert not connects("-tls1_2", "-cipher", "ECDHE-ECDSA-AES128-SHA")


def test_the_certificate_is_chosen_by_name(start_edge, tmp_path):
    first = make_certificate(tmp_path / "first")
    wild = make_certificate(tmp_path / "wild", "DNS:*.blog.test", "rsa")
    exact = make_certificate(tmp_path / "exact", "DNS:www.blog.test,DNS:blog.test")
    port = free_port()
    start_edge("--listen-tls", f"127.0.0.1:{port}", *first.flags, *wild.flags, *exact.flags)
    for name, expected in [("shop.test", first), ("a.blog.test", wild), ("WWW.blog.test", exact),
                           ("blog.test", exact), ("a.b.blog.test", first), ("127.0.0.1", first)]:
        with Client(port, name, tls=trusting()) as client:
            assert client.socket.getpeercert(True) == expected.der, name


@pytest.mark.parametrize("offered, chosen", [
    (("http/1.1", "h2"), "h2"), (("http/1.1",), "http/1.1"), ((), None)])
def test_alpn_prefers_http_2(secure_edge, offered, chosen):
    with Client(secure_edge.tls_port, tls=trusting(*offered)) as client:
        assert client.socket.selected_alpn_protocol() == chosen


def test_what_is_not_tls_is_dropped_and_harms_nobody(secure_edge):
    with Client(secure_edge.tls_port) as client, pytest.raises((BrokenTransfer, OSError)):
        client.request("/")
    with Client(secure_edge.tls_port, tls=trusting()) as client:
        assert client.request("/").status == 404


def test_a_redirect_to_https_is_never_served_over_https(secure_edge, origin):
    @origin.script("/a")
    def _(request):
        if request.headers["X-Forwarded-Proto"] == "https":
            request.reply(b"page", FRESH)
        else:
            request.reply(b"", {**FRESH, "Location": "https://shop.test/a"}, 301)

    secure_edge.get("/a")
    reply = secure_edge.get("/a", {"X-Forwarded-Proto": "https"})
    assert (reply.status, reply.is_hit) == (301, True)
    with Client(secure_edge.tls_port, tls=trusting()) as client:
        assert client.request("/a").body == b"page"


def test_ipv6(start_edge, origin, tmp_path):
    port, tls_port = free_port(), free_port()
    start_edge("--listen", f"[::1]:{port}", "--listen-tls", f"[::1]:{tls_port}",
               *make_certificate(tmp_path / "edge").flags)
    with Client(port, f"[::1]:{port}", "::1") as plain, \
            Client(tls_port, address="::1", tls=trusting()) as secure:
        assert plain.request("/").status == secure.request("/").status == 404
    assert [seen.headers["X-Forwarded-For"] for seen in origin.seen] == ["::1", "::1"]


def test_a_bad_certificate_stops_the_start_with_its_name(tmp_path):
    one, other = make_certificate(tmp_path / "one"), make_certificate(tmp_path / "other")
    os.mknod(tmp_path / "socket", stat.S_IFSOCK | 0o600)  # It passes for readable, but never opens.
    for flags, message in [
        ((), "--tls-cert: is needed"),
        (("--tls-cert", tmp_path / "absent"), "cannot read"),
        (("--tls-cert", tmp_path / "socket"), "socket: No such device or address"),
        (("--tls-cert", one.key, "--tls-key", one.key), "one.key holds no usable certificate"),
        (("--tls-cert", one.path, "--tls-key", other.key), "other.key does not hold the key of"),
        ((*one.flags, "--tls-cert", other.path), "one for each --tls-cert"),
    ]:
        result = run("surrogated", "--check", "--origin", "http://127.0.0.1:9",
                     "--listen-tls", "127.0.0.1:9", *flags)
        assert result.returncode == 2 and message in result.stderr
