"""What earlier releases stored opens whole, and what later ones store is refused and kept."""

import gzip
import json
import tarfile
import time
from pathlib import Path

import pytest

from harness.certificates import trusting
from harness.client import Client
from harness.clock import faked_clock
from harness.controller import Controller
from harness.process import free_port, run, wait_until
from harness.surrogate import Surrogate

ARCHIVES = sorted((Path(__file__).parents[1] / "released").glob("*.tar.xz"))
BEFORE_ACME = {"0.1.0.tar.xz", "0.2.0.tar.xz"}
BEFORE_TENANTS = BEFORE_ACME | {"0.2.0-acme.tar.xz"}
assert len(ARCHIVES) > len(BEFORE_TENANTS)


def unpack(archive, folder):
    """Returns what the release made of its state."""
    with tarfile.open(archive) as packed:
        packed.extraction_filter = lambda member, _: member  # with its mode, as it was written
        packed.extractall(folder)
    return json.loads((folder / "expected.json").read_text())


def assert_has(now, then, where):
    """A later release may add fields."""
    if isinstance(then, dict):
        for key in then:
            assert_has(now[key], then[key], f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for n, (new, old) in enumerate(zip(now, then)):
            assert_has(new, old, f"{where}[{n}]")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=0.01), where  # Recent demand decays.
    else:
        assert now == then, where


def assert_serves(surrogate, objects):
    for want in objects:
        reply = surrogate.get(want["path"], want["headers"])
        body = gzip.decompress(reply.body) if "Accept-Encoding" in want["headers"] else reply.body
        assert body == (want["path"].encode() * want["size"])[:want["size"]], want["path"]
        assert reply.cache_status == want["cache_status"]


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
@pytest.mark.sqlite
def test_the_state_of_a_release_opens_whole(processes, tmp_path, archive):
    expected = unpack(archive, tmp_path)
    clock = faked_clock(f"{expected['made'] + 60 - int(time.time()):+}")
    controller = Controller(processes, state_dir=tmp_path / "controller", env=clock)
    for route, reply in expected["replies"].items():
        assert_has(controller.get(route), reply, route)
    assert controller.request("GET", "/api/v1/sites", token=expected["read_token"]).status == 200
    versions = controller.get("/sites/shop/versions")["versions"]
    assert controller.get(f"/sites/shop?version={versions[0]['version']}") == controller.get(
        "/sites/shop")

    controller.daemon.stop()
    paris = Surrogate(processes, "--controller", f"https://127.0.0.1:{controller.port}",
                      "--peer-listen", f"127.0.0.1:{free_port()}", name="paris", env=clock)
    assert_serves(paris, expected["objects"])
    controller.daemon.start()
    wait_until(lambda: controller.get("/surrogates/paris")["state"] == "up")
    assert controller.get("/surrogates/paris")["key_id"] == expected["key_id"]
    assert_serves(paris, expected["objects"])
    assert "damaged" not in paris.daemon.log and "start level" not in paris.daemon.log

    number = controller.post("/purges", {"site": "shop", "tags": ["all"]})["id"]
    wait_until(lambda: controller.get(f"/purges/{number}")["state"] == "complete")
    assert not any(paris.holds(want["path"]) for want in expected["objects"])


@pytest.mark.parametrize("archive", [one for one in ARCHIVES if one.name not in BEFORE_ACME],
                         ids=lambda path: path.name)
@pytest.mark.sqlite
def test_the_acme_state_of_a_release_opens_whole(processes, tmp_path, archive):
    expected, port = unpack(archive, tmp_path), free_port()
    controller = Controller(processes, state_dir=tmp_path / "controller")
    assert controller.get("/acme")["thumbprint"] == expected["account"]
    (tmp_path / "lone.conf").write_text(
        "[site shop]\nhosts = shop.test\norigins = http://127.0.0.1:9\nacme = yes\n")
    Surrogate(processes, "--config", tmp_path / "lone.conf", "--listen-tls", f"127.0.0.1:{port}",
              name="lone")
    with Client(port, tls=trusting()) as client:
        assert bytes.fromhex(expected["lone_serial"]) in client.socket.getpeercert(True)


@pytest.mark.parametrize("archive", [one for one in ARCHIVES if one.name not in BEFORE_TENANTS],
                         ids=lambda path: path.name)
@pytest.mark.sqlite
def test_a_tenant_of_a_release_keeps_its_reach(processes, tmp_path, archive):
    expected = unpack(archive, tmp_path)
    tenant = Controller(processes, state_dir=tmp_path / "controller")
    tenant.admin_token = expected["tenant_token"]
    for route, reply in expected["tenant_replies"].items():
        assert_has(tenant.get(route), reply, route)
    tenant.refusal(403, "GET", "/sites/shop")
    tenant.refusal(403, "PATCH", "/sites/blog", {"hosts": ["new.test"]})
    tenant.patch("/sites/blog", {"hosts": ["spare.test", "new.blog.test"]})


@pytest.mark.parametrize("name", ["identity.json", "fleet.json", "purges.json"])
def test_a_saved_file_of_a_newer_version_stops_the_start_and_is_kept(fleet, name):
    paris = fleet.add("paris")
    fleet.purge_all_through(prefix="/")
    wait_until(lambda: paris.saved(name))
    paris.daemon.stop()
    path = paris.cache_dir / name
    newer = path.read_text().replace('{"format":1,', '{"format":2,')
    path.write_text(newer)
    result = run("surrogated", *paris.daemon.arguments)
    assert result.returncode == 1 and f"a newer surrogated wrote {path}" in result.stderr
    assert path.read_text() == newer


def test_a_newer_fleet_protocol_is_refused_with_advice(processes):
    controller = Controller(processes)
    reply = controller.request("POST", "/fleet/v2/report?name=paris", {}, controller.join_token)
    assert reply.status == 404 and "upgrade it before the surrogates" in reply.json["detail"]
