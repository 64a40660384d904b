"""Self-signed certificates."""

import shutil
import ssl
import subprocess
from dataclasses import dataclass
from pathlib import Path

from harness.preload import preloading

KEYS = {"ec": ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"], "rsa": ["rsa:2048"]}


@dataclass
class Certificate:
    path: Path
    key: Path

    @property
    def flags(self):
        return "--tls-cert", self.path, "--tls-key", self.key

    @property
    def der(self):
        return ssl.PEM_cert_to_DER_cert(self.path.read_text())


def make_certificate(stem, names="DNS:shop.test", kind="ec"):
    made = Certificate(stem.with_suffix(".crt"), stem.with_suffix(".key"))
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", *KEYS[kind], "-nodes", "-subj", f"/CN={stem.name}",
         "-addext", f"subjectAltName={names}", "-keyout", made.key, "-out", made.path],
        check=True, capture_output=True)
    return made


def among_the_systems(certificate):
    """The environment in which libcurl finds it in the system's folder of authorities."""
    folder = certificate.path.with_suffix(".system")
    folder.mkdir()
    shutil.copy(certificate.path, folder)
    subprocess.run(["openssl", "rehash", folder], check=True)
    return {**preloading("system_authorities"), "SYSTEM_AUTHORITIES": str(folder),
            "SSL_CERT_FILE": ""}


def trusting(*protocols):
    """A client's context that takes any certificate, so that the test can look at it."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    if protocols:
        context.set_alpn_protocols(protocols)
    return context
