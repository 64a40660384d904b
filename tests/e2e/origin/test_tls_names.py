"""The name for SNI and verification: `tls_name`, and what follows a 421."""

import ssl

import pytest

from harness.certificates import make_certificate
from harness.fleet import Fleet
from harness.origin import Origin
from harness.sites import shop


def secure_origin(certificate, is_strict=False):
    """It answers with the SNI. A strict one refuses any other Host, as Apache does."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate.path, certificate.key)
    context.sni_callback = lambda connection, name, _: setattr(connection, "sni", name)
    origin = Origin(context)

    def answer(request):
        name = getattr(request.connection, "sni", None) or "none"
        is_refused = is_strict and name != request.headers["Host"]
        request.reply(name.encode() + request.body, {"Cache-Control": "no-store"},
                      421 if is_refused else 200)

    origin.other_script = answer
    return origin


@pytest.fixture
def certificate(tmp_path):
    return make_certificate(tmp_path / "origin", "IP:127.0.0.1,DNS:shop.test,DNS:www.shop.test")


def test_the_tls_name_is_sent_and_verified(certificate, configure):
    with secure_origin(certificate) as origin:
        edge = configure(
            f"{shop(origin.url, tls_name='www.shop.test')}[site shop pool wrong]\n"
            f"origins = {origin.url}\ntls_name = other.test\n[site shop /wrong]\npool = wrong\n",
            "--origin-ca", certificate.path)
        with edge.connect() as client:
            assert client.request("/a").body == b"www.shop.test"
            assert client.request("/wrong").status == 502
        assert [seen.path for seen in origin.seen] == ["/a"]


def test_connections_are_kept_apart_by_the_name(certificate, configure):
    with secure_origin(certificate) as origin:
        edge = configure(shop(origin.url, hosts=["shop.test", "*.shop.test"], preserve_host=True,
                              tls_name="{host}"), "--origin-ca", certificate.path)
        with edge.connect() as client:
            for host in ["shop.test", "www.shop.test"] * 2:
                assert client.request("/a", {"Host": f"{host}:81"}).body == host.encode()
            assert len(origin.connections) == 2
            assert client.request("/a", {"Host": "other.shop.test"}).status == 502


def test_after_a_421_the_origin_is_asked_under_the_host(certificate, configure):
    with secure_origin(certificate, is_strict=True) as origin:
        edge = configure(shop(origin.url, preserve_host=True), "--origin-ca", certificate.path)
        assert edge.request("/a", {}, "POST", b" form").body == b"shop.test form"
        edge.daemon.reload()
        assert edge.get("/b").body == b"shop.test"
        assert [seen.path for seen in origin.seen] == ["/a", "/a", "/b"]


def test_an_origin_without_a_certificate_for_the_host_keeps_its_own_name(tmp_path, configure):
    certificate = make_certificate(tmp_path / "origin", "IP:127.0.0.1")
    with secure_origin(certificate) as origin:
        origin.serve("/misdirected", b"own", status=421)
        edge = configure(shop(origin.url, preserve_host=True), "--origin-ca", certificate.path)
        assert edge.get("/a").body == b"none"
        reply = edge.get("/misdirected")
        assert (reply.status, reply.body) == (421, b"own")
        assert edge.get("/b").body == b"none"


def test_the_controller_uses_the_same_names(certificate, processes):
    with secure_origin(certificate, is_strict=True) as origin, Fleet(
            processes, origin, "--origin-ca", certificate.path) as fleet:
        for keys, name in (({"preserve_host": True}, "shop.test"),
                           ({"host_header": "www.shop.test", "tls_name": "{host}"},
                            "www.shop.test")):
            fleet.configure(**keys)
            fleet.list_objects({f"/{name}": 1})
            assert [(row["path"], row["size"]) for row in fleet.controller.get(
                "/sites/shop/objects")["objects"]] == [(f"/{name}", len(name))]
        assert len(origin.seen) == 3
