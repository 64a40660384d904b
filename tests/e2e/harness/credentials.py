"""What a surrogate keeps on its disk to prove who it is, made with the openssl command."""

import hashlib
import secrets
import ssl
import subprocess
from dataclasses import dataclass, field


def openssl(*arguments, given=""):
    return subprocess.run(["openssl", *map(str, arguments)], input=given, check=True, text=True,
                          capture_output=True).stdout


def fingerprint(certificate):
    return hashlib.sha256(ssl.PEM_cert_to_DER_cert(certificate)).hexdigest()


@dataclass
class Identity:
    key: str
    request: str
    credential: str = field(default_factory=lambda: secrets.token_hex(32))

    @property
    def application(self):
        """The body of a join."""
        return {"request": self.request, "credential": self.credential}

    @property
    def key_id(self):
        public = openssl("pkey", "-pubout", given=self.key).replace("PUBLIC KEY", "CERTIFICATE")
        return fingerprint(public)[:32]


def make_identity(*options, kind=("ec", "-pkeyopt", "ec_paramgen_curve:P-256")):
    both = openssl("req", "-new", "-newkey", *kind, "-nodes", "-keyout", "-", "-subj", "/CN=asked",
                   *options)
    start = both.index("-----BEGIN CERTIFICATE REQUEST")
    return Identity(both[:start], both[start:])
