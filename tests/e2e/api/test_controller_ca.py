"""The controller while its CA is replaced: tokens, its own certificate, and older surrogates."""

import socket
import ssl

import pytest

from harness.authority import CONTROLLER_NAME, await_stage, await_token_files, in_form, retire
from harness.credentials import fingerprint, make_identity, openssl
from harness.fake_fleet import FakeFleet
from harness.process import PATIENCE, run, wait_until
from harness.status import await_no_problem, await_problem


@pytest.fixture
def fakes(processes):
    with FakeFleet(processes) as started:
        started.start()
        yield started


def is_trusted(controller, authorities, name):
    context = ssl.create_default_context(cadata=authorities)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    with socket.create_connection(("127.0.0.1", controller.port), PATIENCE) as plain:
        try:
            context.wrap_socket(plain, server_hostname=name).close()
        except ssl.SSLCertVerificationError:
            return False
    return True


def certificate_of(controller, named=""):
    reply = controller.request("GET", "/ca.pem" + (named and f"?fingerprint={named}"))
    return reply.body.decode() if reply.status == 200 else reply.status


def begin_issuing(controller):
    controller.post("/ca/replace")
    new = await_stage(controller, "issuing")["fingerprint"]
    await_token_files(controller, new)
    return new


def test_the_controllers_certificate_and_ca_pem_follow_the_stages(fakes):
    controller = fakes.controller
    old = controller.ca_file.read_text()
    assert certificate_of(controller, "0" * 64) == 404
    new = certificate_of(controller, begin_issuing(controller))

    def verdicts():
        return [is_trusted(controller, authority, name)
                for name in (CONTROLLER_NAME, "localhost") for authority in (old, new)]

    assert verdicts() == [True, True, True, False]
    assert (controller.ca_file.read_text(), certificate_of(controller)) == (old + new, old)
    retire(controller)
    assert verdicts() == [False, True, False, True]
    assert controller.ca_file.read_text() == certificate_of(controller) == new
    assert certificate_of(controller, fingerprint(old)) == 410


def test_a_token_works_in_both_forms_until_the_retirement_and_then_says_how_to_change(fakes,
                                                                                      tmp_path):
    controller = fakes.controller
    first = controller.make_token("reader", "read")

    def use(token, scheme="https"):
        (tmp_path / "token").write_text(token)
        return controller.ctl("sites", "--controller", f"{scheme}://127.0.0.1:{controller.port}",
                              "--token-file", tmp_path / "token")

    for _ in range(2):
        old = in_form(first, controller.get("/ca")["fingerprint"])
        new = in_form(first, begin_issuing(controller))
        assert use(old).returncode == use(new).returncode == 0
        retire(controller)
        for scheme in "https", "http":
            done = use(old, scheme)
            assert done.returncode == 1 and "between this token's two dots" in done.stderr
        assert use(new).returncode == 0
    assert "retired" not in use(first + "0", "http").stderr
    assert use(in_form(first, "0" * 64), "http").returncode == 1
    before = controller.get("/tokens")
    controller.daemon.restart()
    assert controller.get("/tokens") == before
    assert "another fleet" not in controller.daemon.log
    assert controller.join("paris", make_identity()).status == 200
    controller.delete("/tokens/reader")
    assert use(new).returncode == 1


def test_steps_out_of_order_are_refused_and_the_others_are_audited(fakes):
    controller = fakes.controller
    assert "not being replaced" in controller.refusal(404, "POST", "/ca/retire", {"force": True})
    new = begin_issuing(controller)
    assert "already" in controller.refusal(409, "POST", "/ca/replace")
    assert "force" in controller.refusal(400, "POST", "/ca/retire", {"force": "yes"})
    shown = controller.ctl("ca").stdout
    assert "issuing" in shown and new in shown and "surrogatectl ca retire" in shown
    retire(controller, force=True)
    assert [(one["action"], one["detail"]) for one in controller.get("/audit")["records"][:2]] == [
        ("retireCa", f"forced; the only CA is now {new}"), ("replaceCa", f"the new CA is {new}")]


def test_a_released_surrogate_goes_on_and_holds_up_the_replacement(fakes):
    controller = fakes.controller
    paris = fakes.join("paris")
    old, certificate = controller.ca_file.read_text(), paris.certificate
    new = controller.post("/ca/replace")["authorities"][1]["fingerprint"]
    assert "Upgrade it" in await_problem(controller, "paris is too old to learn the new CA")
    assert "paris is too old" in controller.refusal(409, "POST", "/ca/retire")
    controller.daemon.kill()
    controller.daemon.start()
    assert paris.call("POST", "/report", paris.status).keys() == {"costs_version", "controller_run"}
    assert paris.certificate == certificate and paris.state(is_released=True)["sites"]
    await_stage(controller, "announcing", paris="outdated")
    assert fingerprint(old) in controller.join_token_file.read_text()
    assert (certificate_of(controller), certificate_of(controller, new)) == (old, 409)

    controller.delete("/surrogates/paris")
    await_stage(controller, "issuing")
    london = fakes.join("london")
    controller.ca_file.with_name("old.pem").write_text(old)
    openssl("verify", "-CAfile", controller.ca_file.with_name("old.pem"), given=london.certificate)
    assert not await_stage(controller, "issuing", london="outdated")["can_retire"]
    retire(controller, force=True)
    await_stage(controller, "retiring", london="cut_off")


def test_a_file_that_cannot_be_written_is_reported_and_tried_again(fakes):
    controller = fakes.controller
    controller.ca_file.unlink()
    controller.ca_file.mkdir()
    controller.post("/ca/replace")
    await_problem(controller, "cannot write ca.pem")
    controller.ca_file.rmdir()
    wait_until(lambda: not controller.get("/ca")["warnings"])
    assert controller.ca_file.read_text().count("BEGIN CERTIFICATE") == 2


def lose(controller, value):
    controller.daemon.stop()
    controller.execute(f"UPDATE value SET value = 'damaged' WHERE name = '{value}'")


def recover(controller):
    return controller.run_once("--recover-ca")


def test_a_lost_key_costs_neither_the_sites_nor_the_tokens(fakes):
    controller = fakes.controller
    fakes.join("paris").shut_down()
    token, old = controller.make_token("reader", "read"), controller.get("/ca")["fingerprint"]
    lose(controller, "authority_key")
    refused = run("surrogate-controller", *controller.daemon.arguments)
    assert refused.returncode == 1 and "--recover-ca" in refused.stderr
    assert recover(controller).returncode == 0
    again = recover(controller)
    assert again.returncode == 1 and "no key is lost" in again.stderr
    controller.daemon.start()
    controller.read_tokens()
    new = await_stage(controller, "retiring", paris="cut_off")["fingerprint"]
    assert new != old
    assert controller.request("GET", "/api/v1/sites/shop", token=in_form(token, new)).status == 200
    fakes.join("paris")
    await_no_problem(controller)


@pytest.mark.parametrize("value, kept", [("authority_key", 1), ("authority_successor_key", 0)])
def test_a_key_that_is_lost_during_a_replacement_leaves_the_other(fakes, value, kept):
    controller = fakes.controller
    both = controller.post("/ca/replace")["authorities"]
    lose(controller, value)
    assert recover(controller).returncode == 0
    controller.daemon.start()
    controller.read_tokens()
    assert await_stage(controller, "settled")["fingerprint"] == both[kept]["fingerprint"]
