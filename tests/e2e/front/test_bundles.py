"""PEM bundles in any order, in a surrogate's files and in a site's upload."""

import itertools
import re
from types import SimpleNamespace

import pytest

from harness.certificates import make_certificate
from harness.credentials import fingerprint, make_identity, openssl
from harness.process import free_port, run, wait_until


@pytest.fixture
def pem(tmp_path):
    """A site's certificate and key, under two intermediate authorities and a root."""
    root = make_certificate(tmp_path / "root", "DNS:root.test")
    made = {"root": root.path.read_text()}
    certificate, key = root.path, root.key
    for name, extension in [("upper", "basicConstraints=critical,CA:TRUE"),
                            ("lower", "basicConstraints=critical,CA:TRUE"),
                            ("leaf", "subjectAltName=DNS:shop.test")]:
        identity = make_identity("-addext", extension)
        made[name] = openssl("x509", "-req", "-CA", certificate, "-CAkey", key, "-subj",
                             f"/CN={name}", "-copy_extensions", "copy", given=identity.request)
        made[f"{name}_key"] = identity.key
        certificate, key = tmp_path / f"{name}.crt", tmp_path / f"{name}.key"
        certificate.write_text(made[name])
        key.write_text(identity.key)
    return SimpleNamespace(**made, root_file=root.path, chain=[made[name] for name in (
        "leaf", "lower", "upper")])


def sent_chain(port, pem):
    """What a client is sent that trusts the root alone."""
    shown = openssl("s_client", "-connect", f"127.0.0.1:{port}", "-servername", "shop.test",
                    "-showcerts", "-CAfile", pem.root_file, "-verify_return_error")
    return re.findall(r"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----\n", shown, re.S)


def test_a_file_with_the_key_works_in_every_order(start_edge, pem, tmp_path):
    bundle, port = tmp_path / "bundle.pem", free_port()
    orders = list(itertools.permutations([*pem.chain, pem.leaf_key]))
    bundle.write_text("".join(orders[-1]))
    edge = start_edge("--listen-tls", f"127.0.0.1:{port}", "--tls-cert", bundle)
    for order in orders:
        bundle.write_text("".join(order))
        edge.daemon.reload()
        assert sent_chain(port, pem) == pem.chain
    assert "not reloaded" not in edge.daemon.log


def test_repeats_go_and_what_is_no_part_of_the_chain_comes_last(start_edge, pem, tmp_path):
    bundle, port = tmp_path / "bundle.pem", free_port()
    stranger = make_certificate(tmp_path / "stranger").path.read_text()
    bundle.write_text("subject=any words\n".join(
        [stranger, pem.root, pem.upper, pem.leaf, pem.lower, pem.leaf]), "utf-16", newline="\r\n")
    start_edge("--listen-tls", f"127.0.0.1:{port}", "--tls-cert", bundle,
               "--tls-key", tmp_path / "leaf.key")
    assert sent_chain(port, pem) == [*pem.chain, pem.root, stranger]


def test_an_issuers_key_does_not_make_it_the_sites_certificate(pem, tmp_path):
    (tmp_path / "bundle.pem").write_text("".join(pem.chain))
    result = run("surrogated", "--check", "--origin", "http://127.0.0.1:9", "--listen-tls",
                 "127.0.0.1:9", "--tls-cert", tmp_path / "bundle.pem",
                 "--tls-key", tmp_path / "lower.key")
    assert result.returncode == 2 and "but its issuer's" in result.stderr


@pytest.mark.parametrize("has_key", [False, True])
def test_an_upload_with_the_sites_certificate_last_is_served_in_order(fleet, pem, has_key):
    port = free_port()
    paris = fleet.add("paris", "--listen-tls", f"127.0.0.1:{port}")
    bundle = pem.upper + pem.leaf_key * has_key + pem.lower + pem.leaf
    shown = fleet.controller.put("/sites/shop/certificate", {
        "certificate": bundle, "key": bundle if has_key else pem.leaf_key})
    assert shown["fingerprint"] == fingerprint(pem.leaf)
    assert fleet.controller.get("/sites/shop/certificate") == shown
    # A surrogate of an earlier release takes the first that it is given for the site's own.
    [listed] = wait_until(lambda: paris.saved("fleet.json").get("certificates"))
    assert listed["certificate"] == "".join(pem.chain)
    assert sent_chain(port, pem) == pem.chain
