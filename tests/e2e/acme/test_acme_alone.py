"""A surrogate that stands alone gets and renews its certificates."""

import re
from base64 import urlsafe_b64encode

import pytest

from harness.acme import names_in
from harness.certificates import make_certificate, trusting
from harness.client import Client
from harness.clock import faked_clock
from harness.process import run, wait_until

CHALLENGES = "/.well-known/acme-challenge/"


def test_it_starts_without_a_certificate_gets_one_and_keeps_it(pebble, lone, origin):
    origin.serve("/a", b"body")
    edge = lone(pebble, "shop.test", "WWW.shop.test", "192.0.2.1", keys="redirect_https = yes\n")
    first = pebble.await_served(edge.tls_port, "www.shop.test")
    assert names_in(first) == ["shop.test", "www.shop.test"]
    with Client(edge.tls_port, tls=pebble.trusting) as client:
        assert client.request("/a").body == b"body"
    assert edge.await_state("shop.test", "valid")["method"] == "http-01"
    assert not any(path.stat().st_mode & 0o077 for path in edge.paths("acme"))

    edge.daemon.restart()
    assert pebble.served(edge.tls_port, "shop.test") == first
    edge.daemon.reload()
    edge.await_state("shop.test", "valid")
    assert len(pebble.seen("new order")) == len(pebble.seen("account")) == 1


def test_its_challenges_precede_all_rules_and_others_go_to_the_origin(pebble, lone, origin):
    origin.serve(CHALLENGES + "theirs", b"from certbot")
    edge = lone(pebble, keys="[site shop rule closed]\nunless.path = */theirs\ndeny = 403\n",
                flags=[*pebble.flags, "--access-log", "-"])
    edge.await_state("shop.test", "valid")
    ours = wait_until(lambda: re.search(f"GET ({CHALLENGES}\\S+) .* 200 ", edge.daemon.log))[1]
    assert edge.get(CHALLENGES + "theirs").body == b"from certbot"
    wait_until(lambda: edge.get(ours).status == 403, "the challenge to be withdrawn")
    assert not origin.count(ours)


def test_without_consent_to_the_terms_no_authority_is_contacted(pebble, lone):
    edge = lone(pebble, flags=pebble.flags[1:])
    assert "--acme-agree-terms" in edge.await_state("shop.test", "failed")["error"]
    assert "--acme-agree-terms" in edge.daemon.log
    assert not pebble.exchanges
    edge.settings.write_text("acme_agree_terms = yes\n" + edge.settings.read_text())
    edge.daemon.reload()
    pebble.await_served(edge.tls_port, "shop.test")


def test_each_failing_host_says_why_and_holds_up_no_other(pebble, lone):
    pebble.resolver.unknown.add("unknown.test")
    pebble.resolver.set("closed.test", "127.0.0.3")
    pebble.port80.elsewhere.add("elsewhere.test")
    causes = {"unknown.test": ("no_address", "does not point here"),
              "closed.test": ("unreachable", "port 80"),
              "elsewhere.test": ("elsewhere", "does not point here"),
              "under_score.test": ("rejected", "illegal character"),
              "*.shop.test": ("setup", "only a fleet")}
    edge = lone(pebble, "shop.test", *causes)
    assert names_in(pebble.await_served(edge.tls_port, "shop.test")) == ["shop.test"]
    for host, (cause, words) in causes.items():
        row = edge.await_state(host, "failed")
        assert (row["cause"], words in row["error"]) == (cause, True), row
        assert f'acme_host_failing{{site="shop",host="{host}",cause="{cause}"}} 1' in (
            edge.ask_admin("/metrics").body.decode())
        wait_until(lambda: f"no certificate for {host}" in edge.daemon.log)
    assert not pebble.served(edge.tls_port, "elsewhere.test")

    pebble.port80.elsewhere.clear()
    edge.daemon.reload()
    pebble.await_served(edge.tls_port, "elsewhere.test")
    assert names_in(pebble.served(edge.tls_port, "shop.test")) == ["shop.test"]


def test_it_renews_at_two_thirds_of_the_lifetime(start_pebble, lone):
    pebble = start_pebble(certificateValidityPeriod=7)
    pebble.has_renewal_info = False
    pebble.trusting.verify_flags |= 0x200000  # X509_V_FLAG_NO_CHECK_TIME, for a slow machine
    edge = lone(pebble)
    wait_until(lambda: len(pebble.seen("new order")) > 1, "the renewal")
    saved = edge.saved("acme/site-shop.json")["certificates"][-1]
    start, end = saved["starts"] / 1e6, saved["expires"] / 1e6
    assert saved["renews"] / 1e6 == pytest.approx(start + (end - start) * 2 / 3, abs=0.01)
    [first_download, *_] = pebble.seen("certificate")
    assert pebble.seen("new order")[1].time > pebble.seen("finalize")[0].time + 3
    assert wait_until(lambda: pebble.seen("certificate")[-1].path != first_download.path)


def test_an_external_account_is_bound(start_pebble, lone, tmp_path):
    key = urlsafe_b64encode(b"\xfb\xff" * 16).rstrip(b"=").decode()
    pebble = start_pebble(externalAccountBindingRequired=True,
                          externalAccountMACKeys={"kid-1": key})
    edge = lone(pebble)
    assert "--acme-eab-kid" in edge.await_state("shop.test", "failed")["error"]
    (tmp_path / "eab").write_text(key + "\n")
    edge.settings.write_text(f"acme_eab_kid = kid-1\nacme_eab_key_file = {tmp_path}/eab\n"
                             + edge.settings.read_text())
    edge.daemon.reload()
    pebble.await_served(edge.tls_port, "shop.test")
    assert key not in edge.daemon.log


def test_a_new_address_reaches_the_account_and_a_new_authority_gives_new_certificates(
        start_pebble, lone, tmp_path):
    def use(pebble, email):
        edge.settings.write_text(
            f"acme_directory = {pebble.url}\nacme_email = {email}\n"
            f"acme_ca = {pebble.identity.path}\nacme_agree_terms = yes\n{site}")
        edge.daemon.reload()

    staging = start_pebble()
    edge = lone(staging, flags=[])
    site = edge.settings.read_text()
    use(staging, "old@shop.test")
    staging.await_served(edge.tls_port, "shop.test")
    assert staging.seen("account")[0].payload["contact"] == ["mailto:old@shop.test"]
    use(staging, "new@shop.test")
    assert wait_until(lambda: staging.seen("contact"))[0].payload == {
        "contact": ["mailto:new@shop.test"]}

    production = start_pebble()
    production.port80.ports.append(edge.port)
    use(production, "new@shop.test")
    production.await_served(edge.tls_port, "shop.test")


def test_an_authority_that_has_lost_the_account_gives_another(pebble, lone):
    edge = lone(pebble)
    pebble.await_served(edge.tls_port, "shop.test")
    edge.daemon.stop()
    pebble.stop()
    pebble.start()
    edge.settings.write_text(edge.settings.read_text().replace("shop.test", "shop.test new.test"))
    edge.daemon.start()
    pebble.await_served(edge.tls_port, "new.test")


def test_a_file_serves_until_acme_has_a_certificate_and_again_once_acme_is_off(
        pebble, lone, tmp_path, gate):
    def served():
        with Client(edge.tls_port, tls=trusting()) as client:
            return client.socket.getpeercert(True)

    own = make_certificate(tmp_path / "own")
    pebble.before = lambda exchange: not gate.wait() or None
    edge = lone(pebble, "shop.test", "other.test", flags=[*pebble.flags, *own.flags])
    assert served() == own.der
    gate.set()
    pebble.await_served(edge.tls_port, "shop.test")
    edge.settings.write_text(edge.settings.read_text().replace("acme = yes", "acme = no"))
    edge.daemon.reload()
    assert served() == own.der
    edge.await_state("other.test", "off")
    assert pebble.served(edge.tls_port, "other.test")


def test_a_file_comes_before_an_expired_certificate_whose_renewal_is_reported_as_overdue(
        pebble, lone, tmp_path, gate):
    edge, own = lone(pebble), make_certificate(tmp_path / "own")
    pebble.await_served(edge.tls_port, "shop.test")
    edge.daemon.stop()
    pebble.before = lambda exchange: not gate.wait() or None
    edge = lone(pebble, flags=[*pebble.flags, *own.flags], env=faked_clock("+6y"))
    with Client(edge.tls_port, tls=trusting()) as client:
        assert client.socket.getpeercert(True) == own.der
    assert 'host="shop.test",cause="overdue"} 1' in edge.ask_admin("/metrics").body.decode()


def test_it_stops_while_the_authority_hangs(pebble, lone, gate):
    asked = []
    pebble.before = lambda exchange: asked.append(exchange) or not gate.wait() or None
    edge = lone(pebble)
    wait_until(lambda: asked)
    edge.daemon.stop()
    assert "warning" not in edge.daemon.log


def test_damaged_files_are_replaced_and_newer_ones_are_left_alone(pebble, lone):
    edge = lone(pebble)
    first = pebble.await_served(edge.tls_port, "shop.test")
    edge.daemon.stop()
    site = edge.cache_dir / "acme/site-shop.json"
    site.write_text('{"format":2,"content":{}}')
    refused = run("surrogated", *edge.daemon.arguments)
    assert (refused.returncode, "a newer surrogated wrote" in refused.stderr) == (1, True)
    site.write_text("{")
    (edge.cache_dir / "acme/account.json").write_text('{"format":1,"content":{"key":"?"}}')
    edge.daemon.start()
    pebble.await_served(edge.tls_port, "shop.test", unless=first)


@pytest.mark.parametrize("flags, words", [
    (["--acme-directory", "http://ca.test/dir"], "--acme-directory: must start with https://"),
    (["--acme-email", "a@b.test,c@d.test"], "--acme-email: must be one mail address"),
    (["--acme-ca", __file__], "holds no certificate"),
    (["--acme-eab-kid", "kid"], "give both, or neither"),
    (["--acme-eab-kid", "kid", "--acme-eab-key-file", "/nowhere"], "--acme-eab-key-file"),
    (["--listen-tls", ":1"], "unless a site has acme = yes"),
])
def test_bad_settings_are_refused(flags, words):
    refused = run("surrogated", "--origin", "http://127.0.0.1:1", "--check", *flags)
    assert (refused.returncode, words in refused.stderr) == (2, True), refused.stderr
