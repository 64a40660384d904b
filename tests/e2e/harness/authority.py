"""Follows the replacement of a controller's CA, and makes certificates with a CA's key."""

import sqlite3
import ssl
from contextlib import closing

from .credentials import make_identity, openssl
from .origin import Origin
from .process import wait_until

CONTROLLER_NAME = "controller.surrogate.invalid"


def await_stage(controller, stage, **holdouts):
    """Returns the reply of GET /ca once just these surrogates are behind, for these reasons."""
    def arrived():
        state = controller.get("/ca")
        behind = {one["surrogate"]: one["reason"] for one in state["waiting_for"]}
        return (state["stage"], behind) == (stage, holdouts) and state

    return wait_until(arrived, f"the stage {stage} with {holdouts}")


def in_form(token, fingerprint):
    prefix, _, secret = token.split(".")
    return f"{prefix}.{fingerprint}.{secret}"


def await_token_files(controller, fingerprint):
    def rewritten():
        controller.read_tokens()
        return fingerprint in controller.admin_token and fingerprint in controller.join_token

    wait_until(rewritten, "the token files to be rewritten")


def retire(controller, **body):
    newest = controller.get("/ca")["authorities"][-1]["fingerprint"]
    state = controller.post("/ca/retire", body)
    await_token_files(controller, newest)
    return state


class Signer:
    """The controller's present CA, as whoever has a backup knows it."""

    def __init__(self, controller, stem):
        backup = stem.with_suffix(".db")
        assert controller.ctl("backup", backup).returncode == 0
        with closing(sqlite3.connect(backup)) as database:
            values = dict(database.execute("SELECT name, value FROM value"))
        self.stem = stem
        self.certificate = values["authority_certificate"]
        stem.with_suffix(".ca").write_text(self.certificate + values["authority_key"])

    def serve_as(self, name):
        """A server with a key of its own, and a certificate from this CA for that name."""
        identity = make_identity("-addext", f"subjectAltName=DNS:{name}",
                                 "-addext", "basicConstraints=CA:FALSE")
        leaf = openssl("x509", "-req", "-CA", self.stem.with_suffix(".ca"), "-copy_extensions",
                       "copy", given=identity.request)
        self.stem.with_suffix(".pem").write_text(leaf + self.certificate + identity.key)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.stem.with_suffix(".pem"))
        return Origin(context)
