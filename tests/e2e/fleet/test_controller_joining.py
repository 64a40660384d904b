"""Joining, certificates of surrogates, draining and removal."""

import base64
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest.mock import ANY

import pytest

from harness.credentials import fingerprint, make_identity, openssl
from harness.fake_fleet import FakeFleet
from harness.process import wait_until

DAY = 86400


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        yield fakes


def validity(certificate):
    return [ssl.cert_time_to_seconds(line.split("=")[1]) for line in
            openssl("x509", "-noout", "-dates", given=certificate).splitlines()]


def status(surrogate):
    return surrogate.request("POST", "/report", surrogate.status).status


def test_a_certificate_has_the_requests_key_and_nothing_else_of_it(fleet):
    controller = fleet.start()
    identity = make_identity("-addext", "subjectAltName=DNS:controller.surrogate.invalid",
                             "-addext", "basicConstraints=CA:TRUE")
    certificate = controller.join("paris", identity).json["certificate"]
    shown = openssl("x509", "-text", "-nameopt", "RFC2253", given=certificate)
    text = [line.strip() for line in shown.splitlines()]
    assert {"Subject: CN=paris", f"DNS:{identity.key_id}.member.surrogate.invalid", "CA:FALSE",
            "TLS Web Server Authentication, TLS Web Client Authentication"} <= set(text)
    for purpose in ("sslserver", "sslclient"):
        openssl("verify", "-x509_strict", "-purpose", purpose, "-CAfile", controller.ca_file,
                given=certificate)
    now = time.time()
    assert validity(certificate) == pytest.approx([now - 365 * DAY, now + 90 * DAY], abs=60)
    assert validity(controller.ca_file.read_text()) == pytest.approx(
        [now - 365 * DAY, now + 30 * 365.25 * DAY], abs=DAY)
    assert controller.join("paris", identity).json == {"certificate": certificate}


def test_a_bad_application_is_explained_and_enrols_nobody(fleet):
    controller = fleet.start()
    good = make_identity()
    head, *middle, tail = good.request.splitlines()
    der = bytearray(base64.b64decode("".join(middle)))
    der[-1] ^= 1
    for identity, words in [
        (replace(good, request=f"{head}\n{base64.encodebytes(der).decode()}{tail}\n"),
         "request: is not signed by its key"),
        (replace(good, request="hello"), "request: is not a certificate signing request"),
        (make_identity(kind=["rsa:1024"]), "request: the key is too weak"),
        (replace(good, credential="ab" * 31), "credential:"),
        (replace(good, credential="xy" * 32), "credential:"),
    ]:
        reply = controller.join("paris", identity)
        assert reply.status == 400 and reply.json["detail"].startswith(words)
    controller.refusal(404, "DELETE", "/surrogates/paris")


def test_a_key_or_a_credential_serves_one_name_and_so_may_a_token(fleet):
    controller = fleet.start()
    paris, fresh = fleet.join("paris").identity, make_identity()
    for borrowed in (replace(fresh, credential=paris.credential),
                     replace(paris, credential=fresh.credential)):
        reply = controller.join("london", borrowed)
        assert reply.status == 409 and 'belongs to surrogate "paris"' in reply.json["detail"]
    token = controller.make_token("for-london", "join", surrogate="london")
    assert controller.join("oslo", fresh, token).status == 403
    assert controller.join("london", fresh, token).status == 200


def test_a_name_passes_to_a_newcomer_only_once_its_holder_is_absent(fleet):
    controller = fleet.start()
    paris, london = fleet.join("paris"), fleet.join("london")
    newcomer = make_identity()
    reply = controller.join("paris", newcomer)
    assert reply.status == 409 and "--name" in reply.json["detail"]
    paris.shut_down()
    assert controller.join("paris", newcomer).status == 200
    assert controller.join("paris", make_identity()).status == 409
    assert london.state()["roster"][1]["key_id"] == newcomer.key_id
    assert status(paris) == 410 and controller.join("paris", paris.identity).status == 410


def test_a_holder_gets_time_to_report_after_its_join_and_after_a_restart(fleet):
    controller = fleet.start()
    fleet.join("paris", beats=False)
    for name in ("oslo", "rome"):
        assert controller.join(name, make_identity()).status == 200
    newcomer = make_identity()
    assert controller.join("rome", newcomer).status == 409
    wait_until(lambda: controller.join("rome", newcomer).status == 200, "the name to be free")
    controller.daemon.restart()
    for name in ("paris", "oslo"):
        assert controller.join(name, make_identity()).status == 409
    newcomer = make_identity()
    wait_until(lambda: controller.join("paris", newcomer).status == 200, "the name to be free")


def test_a_removed_surrogate_is_shut_out_for_good_and_its_poll_delivers_nothing(fleet):
    controller = fleet.start()
    paris, london = fleet.join("paris"), fleet.join("london")
    version = paris.state()["version"]
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(paris.request, "POST", "/state", query=f"&version={version}")
        time.sleep(0.2)  # Too short a pause only makes it a poll that comes after the removal.
        controller.delete("/surrogates/paris")
        assert poll.result().status == 410 and b"roster" not in poll.result().body
    controller.daemon.kill()
    controller.daemon.start()
    assert status(paris) == 410
    fresh = make_identity()
    for used in (replace(fresh, credential=paris.identity.credential),
                 replace(paris.identity, credential=fresh.credential)):
        assert [controller.join(name, used).status for name in ("paris", "oslo")] == [410, 410]
    assert [entry["name"] for entry in london.state()["roster"]] == ["london"]
    assert controller.join("paris", fresh).status == 200
    controller.delete("/surrogates/paris")
    assert controller.join("paris", fresh).status == 410


def test_reports_that_race_a_removal_do_not_bring_the_surrogate_back(fleet):
    controller = fleet.start()

    def report_until_refused(surrogate):
        while status(surrogate) == 200:
            continue

    for number in range(5):
        surrogate = fleet.join(f"s{number}", beats=False)
        with ThreadPoolExecutor(6) as pool:
            racers = pool.map(report_until_refused, [surrogate] * 6)
            controller.delete(f"/surrogates/{surrogate.name}")
            list(racers)
        assert controller.get("/surrogates")["surrogates"] == []


def test_a_report_is_answered_with_the_certificate_that_it_lacks(fleet):
    fleet.start()
    paris = fleet.join("paris", beats=False)
    usual = {"costs_version": ANY, "controller_run": ANY}
    assert paris.call("POST", "/report", paris.status) == usual
    assert paris.call("POST", "/report", {**paris.status, "certificate": "0" * 64}) == {
        **usual, "certificate": paris.certificate}


def test_a_certificate_is_renewed_for_the_same_key_also_after_it_expired(fleet):
    controller = fleet.start("--certificate-lifetime", "2s")
    began = time.time()
    paris = fleet.join("paris", beats=False)
    first = paris.certificate
    second = wait_until(lambda: paris.call("POST", "/report", paris.status).get("certificate"))
    assert time.time() - began >= 2 / 3 and fingerprint(second) != fingerprint(first)
    wait_until(lambda: time.time() > validity(second)[1], "the certificate to expire")
    controller.daemon.restart()
    asked = time.time()
    third = paris.call("POST", "/report", paris.status)["certificate"]
    assert validity(third)[1] >= asked + 2
    assert len({openssl("x509", "-noout", "-pubkey", "-subject", "-ext", "subjectAltName",
                        given=text) for text in (first, second, third)}) == 1


def test_a_skewed_clock_is_shown_and_logged_once(fleet):
    controller = fleet.start()
    paris = fleet.join("paris", beats=False)
    assert controller.get("/surrogates/paris")["clock_skew_ms"] is None
    for seconds in (0, 3600, 3600, -3600):
        before = time.time()
        paris.report(time=int((before + seconds) * 1e6))
        late = seconds * 1000 - controller.get("/surrogates/paris")["clock_skew_ms"]
        assert -1 <= late <= (time.time() - before) * 1000 + 1
    [logged] = [line for line in controller.daemon.log.splitlines() if "warning:" in line]
    assert "clock of surrogate paris" in logged and "ahead of" in logged


def test_where_clients_find_a_surrogate_is_checked_shown_and_published(fleet):
    controller = fleet.start()
    paris = fleet.join("paris")
    before = paris.state()
    paris.update(load=0.25)
    assert paris.state() == before
    public = {"addresses": ["192.0.2.1", "2001:db8::1"], "port": 80, "tls_port": 443,
              "latitude": -33.87, "longitude": -70.5}
    paris.update(public={**public, "unchecked": 1})
    assert paris.state(before["version"])["roster"][0]["public"] == public
    assert controller.get("/surrogates/paris").items() >= {"public": public, "load": 0.25}.items()
    for field, value in [("addresses", ["paris.test"]), ("addresses", ["192.0.2.1"] * 9),
                         ("port", 65536), ("tls_port", 0), ("latitude", -91), ("longitude", 181)]:
        reply = paris.request("POST", "/report", {**paris.status, "public": {field: value}})
        assert reply.status == 400 and reply.json["detail"].startswith(f"public.{field}")
    assert paris.request("POST", "/report", {**paris.status, "load": 1.5}).status == 400
    paris.update(public=None)
    assert paris.state() == before


def test_a_drain_is_published_and_lasts_until_it_is_ended(fleet):
    controller = fleet.start()
    paris = fleet.join("paris")

    def seen(surrogate):
        shown = controller.get("/surrogates/paris")
        return shown["state"], shown["drained"], surrogate.state()["roster"][0]["draining"]

    assert controller.ctl("surrogates", "drain", "paris").returncode == 0
    assert seen(paris) == ("draining", True, True)
    controller.daemon.kill()
    controller.daemon.start()
    paris.shut_down()
    assert seen(paris) == ("down", True, True)
    rejoined = fleet.join("paris", identity=make_identity())
    assert seen(rejoined) == ("draining", True, True)
    assert controller.ctl("surrogates", "undrain", "paris").returncode == 0
    assert seen(rejoined) == ("up", False, False)
    controller.refusal(404, "POST", "/surrogates/oslo/drain")
