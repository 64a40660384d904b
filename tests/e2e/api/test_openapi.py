"""The OpenAPI document. Every other test holds the replies that it gets against it."""

import json
import re
import subprocess

import pytest
from jsonschema import ValidationError

from harness.certificates import make_certificate
from harness.controller import Controller
from harness.fake_fleet import FakeFleet
from harness.process import ROOT
from harness.prometheus import samples

# Unless it is given the schema's file, Debian 13's validator would download one.
SCHEMA = "/usr/share/openapi-specification/schemas/v3.0/schema.yaml"
VALIDATE = ("print for JSON::Validator::Schema::OpenAPIv3"
            f"->new(shift, specification => '{SCHEMA}')->errors->@*")


def faults_of(document, path):
    path.write_text(json.dumps(document))
    return subprocess.run(["perl", "-MJSON::Validator::Schema::OpenAPIv3", "-le", VALIDATE, path],
                          capture_output=True, text=True, check=True).stdout


def test_it_passes_a_public_validator(processes, tmp_path):
    document = Controller(processes).get("/openapi.json")
    assert faults_of(document, tmp_path / "openapi.json") == ""
    names = [operation["operationId"] for operations in document["paths"].values()
             for operation in operations.values()]
    assert len(names) == len(set(names))
    del document["paths"]["/healthz"]["get"]["responses"]
    assert "responses" in faults_of(document, tmp_path / "broken.json")


@pytest.mark.parametrize("change", [{"sites": None}, {"extra": 1}, {"next_step": "rest"}])
def test_a_reply_that_strays_from_it_is_caught(processes, change):
    controller = Controller(processes)
    reply = controller.request("GET", "/api/v1/status", token=controller.admin_token)
    reply.body = json.dumps({**reply.json, **change}).encode()
    with pytest.raises(ValidationError):
        controller.contract.check("GET", "/api/v1/status", reply)


def test_surrogatectl_reaches_every_operation(processes, origin, tmp_path):
    certificate = make_certificate(tmp_path / "shop")
    (tmp_path / "empty.json").write_text("{}")
    (tmp_path / "sites.json").write_text('{"sites": []}')
    origin.serve("/a", b"a")
    with FakeFleet(processes) as fakes:
        controller = fakes.start()
        controller.put("/sites/shop", {"hosts": ["shop.test"], "origins": [origin.url]})
        fakes.join_measured("paris")
        fakes.join("london").shut_down()
        controller.daemon.restart()
        for line in f"""
                sites put shop --host shop.test --origin {origin.url}; sites; sites show shop
                sites set shop compress=no; sites versions shop; sites diff shop; sites rules shop
                sites rollback shop; sites preview shop; presets
                algorithm set il2p; algorithm reset
                objects put shop /a; objects add shop /a; objects shop; objects forget shop
                place --dry-run --wait; placements; placements objects 1; rtt; top; status
                logs; clients
                pins add shop /a; pins shop; pins remove shop /a
                prefetch shop /a; prefetches; prefetches show 1; prefetches cancel 1
                purge shop /a; purges; purges show 1; apply {tmp_path}/sites.json; export
                certificates put shop --cert {certificate.path} --key {certificate.key}
                certificates shop; certificates delete shop; openapi; audit; backup {tmp_path}/db
                sites set shop acme=yes; acme status shop; acme renew shop; acme account
                routing put --file {tmp_path}/empty.json; routing
                pricing put --file {tmp_path}/empty.json; pricing
                accounts; utility; statements; statements --csv
                tokens create t --role read; tokens; tokens revoke t; whoami
                surrogates; surrogates show paris; surrogates drain paris; surrogates undrain paris
                surrogates delete paris; holders shop /a; explain shop.test/a; sites delete shop
                ca; ca replace; ca retire --force
                """.strip().replace("\n", ";").split(";"):
            done = controller.ctl(*line.split())
            assert done.returncode == 0 and done.stdout, (line, done.stderr)
        assert "no ACME account" in controller.ctl("acme", "replace-key").stderr
        called = " ".join(samples(controller.request("GET", "/metrics").body))
    assert [operation["operationId"] for path, operations in controller.contract.document[
        "paths"].items() if path.startswith("/api/") for operation in operations.values()
        if f'"{operation["operationId"]}"' not in called] == []


def test_the_manual_names_every_route(processes):
    manual = (ROOT / "docs/reference/api.md").read_text()
    paths = Controller(processes).get("/openapi.json")["paths"]
    spelt = [re.sub(r"{(\w+)}", lambda name: name[1].upper(), path.removeprefix("/api/v1"))
             for path in paths]
    assert [path for path in spelt if not re.search(re.escape(path) + "[`?]", manual)] == []
