"""The sites' certificates."""

import pytest

from harness.certificates import make_certificate
from harness.credentials import fingerprint, make_identity, openssl
from harness.fake_fleet import SITE, FakeFleet

PATH = "/sites/shop/certificate"


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        fakes.start()
        yield fakes


def upload(made):
    return {"certificate": made.path.read_text(), "key": made.key.read_text()}


def issued_by(issuer, *options, **key):
    identity = make_identity("-addext", "subjectAltName=DNS:shop.test", **key)
    leaf = openssl("x509", "-req", "-CA", issuer.path, "-CAkey", issuer.key, "-copy_extensions",
                   "copy", *options, given=identity.request)
    return {"certificate": leaf + issuer.path.read_text(), "key": identity.key}


def test_a_certificate_reaches_the_surrogates_and_lasts_as_long_as_its_site(fleet, tmp_path):
    controller = fleet.controller
    paris = fleet.join("paris")
    version = paris.state()["version"]
    body = issued_by(make_certificate(tmp_path / "issuer", "DNS:issuer.test"))
    shown = controller.put(PATH, body)
    assert paris.state(version)["certificates"] == [{"site": "shop", **body}]
    leaf = openssl("x509", given=body["certificate"])
    expires = openssl("x509", "-noout", "-enddate", "-dateopt", "iso_8601", given=leaf)
    assert shown == {"site": "shop", "names": ["shop.test"], "issuer": "CN=issuer", "warnings": [],
                     "expires": expires.strip().split("=")[1].replace(" ", "T"),
                     "fingerprint": fingerprint(leaf)}
    controller.put("/sites/shop", SITE)
    controller.daemon.restart()
    assert controller.get(PATH) == shown
    controller.delete("/sites/shop")
    controller.refusal(404, "PUT", PATH, body)
    controller.put("/sites/shop", SITE)
    assert paris.state()["certificates"] == []
    assert "has no certificate" in controller.refusal(404, "GET", PATH)


def test_a_certificate_that_cannot_serve_is_refused_and_the_earlier_one_stays(fleet, tmp_path):
    controller = fleet.controller
    own, other = make_certificate(tmp_path / "a"), make_certificate(tmp_path / "b", "DNS:b.test")
    good = upload(own)
    before = controller.put(PATH, good)
    for body, words in [
        ({**good, "key": other.key.read_text()}, "does not match"),
        ({**good, "key": openssl("pkey", "-aes128", "-passout", "pass:word", given=good["key"])},
         "encrypted"),
        ({**good, "key": "hello"}, "not a private key"),
        ({**good, "certificate": "hello"}, "no certificate"),
        (issued_by(other, kind=["rsa:1024"]), "key is too weak"),
        (issued_by(other, "-sha1"), "signature is too weak"),
        (issued_by(other, "-days", "0"), "expired"),
        (upload(other), "none of the hosts"),
    ]:
        assert words in controller.refusal(400, "PUT", PATH, body)
    assert controller.get(PATH) == before


def test_hosts_that_it_leaves_out_are_warned_of(fleet, tmp_path):
    controller = fleet.controller
    body = upload(make_certificate(tmp_path / "a", "DNS:*.shop.test,IP:192.0.2.1", kind="rsa"))
    controller.put("/sites/shop", {**SITE, "hosts": ["shop.test", "www.shop.test", "192.0.2.1"]})
    assert controller.put(PATH, body).items() >= {
        "names": ["*.shop.test", "192.0.2.1"],
        "warnings": ["it does not name the host shop.test"]}.items()
    controller.put("/sites/shop", {**SITE, "hosts": ["*"]})
    assert controller.get(PATH)["warnings"] == controller.put(PATH, body)["warnings"] == []


def test_surrogatectl_puts_shows_and_deletes_it(fleet, tmp_path):
    controller = fleet.controller
    paris = fleet.join("paris")
    controller.put("/sites/shop", {**SITE, "hosts": ["shop.test", "store.test"]})
    made = make_certificate(tmp_path / "a")
    assert controller.ctl("certificates", "put", "shop", "--cert", made.path).returncode == 2
    put = controller.ctl("certificates", "put", "shop", "--cert", made.path, "--key", made.key)
    assert fingerprint(made.path.read_text()) in put.stdout
    assert "Warning: it does not name the host store.test" in put.stdout
    assert controller.ctl("certificates", "show", "shop").stdout == put.stdout
    assert [controller.ctl("certificates", "delete", "shop").returncode for _ in range(2)] == [0, 1]
    assert paris.state()["certificates"] == []
