"""QUIC's connections: how they begin, move and end, and what strangers can send."""

import random
import socket
import ssl
import time

import pytest

from harness.certificates import make_certificate, trusting
from harness.client import Client
from harness.credentials import make_identity, openssl
from harness.http3 import Code
from harness.origin import FRESH, content
from harness.preload import preloading
from harness.process import PATIENCE, free_port, run, wait_until
from harness.quic import Event, Quic

KIB, MIB = 1 << 10, 1 << 20
UDP_GRO = 104
CONNECTION_REFUSED, INVALID_TOKEN, TLS_ALERT = 2, 11, 0x100
UNEXPECTED_MESSAGE, NO_APPLICATION_PROTOCOL = 10, 120


def over_tls(edge, path, host="shop.test", headers=None):
    with Client(edge.tls_port, host, tls=trusting()) as client:
        return client.request(path, {"Host": host, **(headers or {})})


def sent_alone(edge, datagram):
    """What comes back, from a surrogate with one worker. It is all there once that has twice
    answered a version that it does not speak."""
    marker = (b"\xc0\x0a\x0a\x0a\x0a\x08" + bytes(8) + b"\x06marker").ljust(1200, b"\0")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.settimeout(PATIENCE)
        sender.connect(("127.0.0.1", edge.tls_port))
        sender.send(datagram)
        answers = []
        for _ in range(2):
            sender.send(marker)
            while b"marker" not in (answer := sender.recv(2000)):
                answers.append(answer)
        return answers


def first_datagram(edge, **options):
    """Of a client that then says nothing more."""
    with Quic(edge.tls_port, **options) as client:
        hello = next(client.datagrams())
        client.call("write_close", client.room)
        return hello


# ---- Settings and Alt-Svc ----

def test_it_needs_a_tls_port_and_a_free_udp_port(edge, origin, certificate, tmp_path):
    flags = "--origin", origin.url, "--listen-quic", f"127.0.0.1:{edge.tls_port}"
    assert "--listen-tls: is needed with --listen-quic" in run("surrogated", *flags).stderr
    second = run("surrogated", *flags, "--listen-tls", f"127.0.0.1:{free_port()}",
                 *certificate.flags, "--cache-dir", tmp_path / "second")
    assert second.returncode == 1 and "--listen-quic: cannot listen on" in second.stderr
    assert f"127.0.0.1:{edge.tls_port} (HTTP/3)" in edge.daemon.log


@pytest.mark.parametrize("fields", [FRESH, {"Cache-Control": "no-store"}])
def test_alt_svc_names_the_port_of_the_url_in_place_of_the_origins(edge, h3, origin, fields):
    origin.serve("/a", b"a", {**fields, "Alt-Svc": 'h3=":1"'})
    for host, port in ("shop.test", 443), ("shop.test", 443), ("shop.test:8443", 8443):
        assert over_tls(edge, "/a", host).headers.get_all("Alt-Svc") == [f'h3=":{port}"; ma=86400']
    assert [value for name, value in h3.fields[h3.get("/a").id] if name == "alt-svc"] == [
        'h3=":443"; ma=86400']
    assert edge.get("/absent").headers["Alt-Svc"] is None


def test_alt_svc_names_a_port_of_its_own_and_a_rule_can_drop_it(configure, origin, certificate):
    port, quic_port = free_port(), free_port()
    edge = configure(f"[site shop]\nhosts = shop.test\norigins = {origin.url}\n"
                     "[site shop rule old]\nif.path = /old\nadd_headers = Alt-Svc:\n",
                     "--listen-tls", f"127.0.0.1:{port}", "--listen-quic", f"127.0.0.1:{quic_port}",
                     *certificate.flags)
    edge.tls_port = port
    assert [over_tls(edge, path).headers["Alt-Svc"] for path in ("/", "/old")] == [
        f'h3=":{quic_port}"; ma=86400', None]


def test_no_alt_svc_goes_through_a_proxy(start_quic):
    edge = start_quic("--trusted-proxy", "127.0.0.1")
    assert over_tls(edge, "/", headers={"X-Forwarded-Proto": "https"}).headers["Alt-Svc"] is None


# ---- The handshake ----

def test_the_certificate_goes_by_the_name_and_by_what_the_client_can_verify(
        start_quic, dial, certificate, tmp_path):
    rsa = make_certificate(tmp_path / "rsa", "DNS:*.blog.test", "rsa")
    ec = make_certificate(tmp_path / "ec", "DNS:*.blog.test")
    edge = start_quic(*rsa.flags, *ec.flags)
    for name, expected in ("shop.test", certificate), (None, certificate), ("A.blog.test", ec):
        assert dial(edge, name=name).chain == [expected.der]
    only_rsa = ":-SIGN-ALL:+SIGN-RSA-PSS-RSAE-SHA256"
    assert dial(edge, name="a.blog.test", ciphers=only_rsa).chain == [rsa.der]


def test_a_chain_is_sent_whole_and_in_order(start_quic, dial, tmp_path):
    authority = make_certificate(tmp_path / "authority", "DNS:authority.test")
    identity = make_identity("-addext", "subjectAltName=DNS:blog.test")
    leaf = openssl("x509", "-req", "-CA", authority.path, "-CAkey", authority.key,
                   "-copy_extensions", "copy", given=identity.request)
    (tmp_path / "blog.pem").write_text(leaf + authority.path.read_text() + identity.key)
    edge = start_quic("--tls-cert", tmp_path / "blog.pem", "--tls-key", tmp_path / "blog.pem")
    assert dial(edge, name="blog.test").chain == [ssl.PEM_cert_to_DER_cert(leaf), authority.der]


def test_a_reload_renews_the_certificate_and_keeps_the_connections(edge, h3, dial, tmp_path):
    renewed = make_certificate(tmp_path / "edge")
    assert dial(edge).chain != [renewed.der]
    edge.daemon.reload()
    assert dial(edge).chain == [renewed.der] and h3.get("/").status == 404


def test_a_sites_certificate_from_the_controller_is_used_and_renewed(fleet, dial, tmp_path):
    port = free_port()
    fleet.add("paris", "--listen-tls", f"127.0.0.1:{port}", "--listen-quic", f"127.0.0.1:{port}")
    fleet.settle()
    assert dial(port, connects=False).await_end() > TLS_ALERT

    def is_shown(made):
        client = dial(port, connects=False)
        client.until(lambda: client.chain or client.has_ended)
        return client.chain == [made.der]

    for name in "first", "second":
        made = make_certificate(tmp_path / name)
        fleet.controller.put("/sites/shop/certificate", {"certificate": made.path.read_text(),
                                                         "key": made.key.read_text()})
        wait_until(lambda: is_shown(made), f"the {name} certificate")


def test_a_session_resumes_under_its_own_name_until_a_reload(edge, h3, dial):
    h3.until(lambda: Event.TICKET in h3.events)
    ticket = h3.events[Event.TICKET]

    def resumes(name):
        client = dial(edge, name=name, ticket=ticket)
        assert client.get("/").status == 404
        return client.events[Event.READY]

    assert all(resumes("shop.test") for _ in range(6)) and not resumes("other.test")
    edge.daemon.reload()
    assert not resumes("shop.test")


@pytest.mark.parametrize("protocol", ["h2", None])
def test_a_client_must_ask_for_http3(edge, dial, protocol):
    client = dial(edge, connects=False, protocol=protocol)
    assert client.await_end() == TLS_ALERT + NO_APPLICATION_PROTOCOL


@pytest.mark.parametrize("cipher", ["AES-128-GCM", "AES-256-GCM", "CHACHA20-POLY1305"])
def test_keys_can_be_updated_by_quic_and_not_by_tls(edge, dial, cipher):
    h3 = dial(edge, ciphers=f":-CIPHER-ALL:+{cipher}")
    for _ in range(3):
        assert h3.get("/").status == 404
        h3.until(lambda: h3.call("update_keys"))
    assert h3.get("/").status == 404
    h3.call("send_to_tls", b"\x18\0\0\1\0", 5)
    assert h3.await_end() == TLS_ALERT + UNEXPECTED_MESSAGE


# ---- Strangers ----

def test_under_load_a_client_must_prove_its_address(start_quic, dial):
    edge = start_quic("--workers", 1)
    assert Event.RETRY not in dial(edge).events
    for _ in range(100):
        sent_alone(edge, first_datagram(edge))
    client = dial(edge)
    assert Event.RETRY in client.events and client.get("/").status == 404
    assert edge.metric("quic_retries_total") >= 100 - 64 + 1
    assert edge.metric("quic_connections_total") == 2


def test_the_token_of_a_retry_holds_only_for_its_address(start_quic, dial):
    edge = start_quic("--max-connections", 2)
    dial(edge)
    client = dial(edge, connects=False)
    client.flush()
    client.receive(client.socket.recv(2000))
    assert Event.RETRY in client.events
    client.move("127.0.0.2")
    assert client.await_end() == INVALID_TOKEN


def test_only_a_token_lifts_the_limit_on_what_an_address_is_sent(start_edge, dial, tmp_path):
    names = ",".join(f"DNS:host-{i}.shop.test" for i in range(300))
    port = free_port()
    edge = start_edge("--listen-tls", f"127.0.0.1:{port}", "--listen-quic", f"127.0.0.1:{port}",
                      *make_certificate(tmp_path / "long", names).flags, "--workers", 1)
    edge.tls_port = port
    earlier = dial(edge)
    earlier.until(lambda: Event.TOKEN in earlier.events)
    for token, is_lifted in (b"", False), (bytes(57), False), (earlier.events[Event.TOKEN], True):
        hello = first_datagram(edge, token=token)
        answered = sum(map(len, sent_alone(edge, hello)))
        assert answered >= len(hello) and (answered > 3 * len(hello)) == is_lifted


def test_datagrams_that_are_cut_short_or_garbage_do_no_harm(start_quic, dial, origin):
    edge = start_quic("--workers", 1)
    h3, dice = dial(edge), random.Random(1)
    origin.serve("/a", content(100 * KIB))
    h3.send("/a", flush=False)
    request, hello = next(h3.datagrams()), first_datagram(edge)
    for whole in request, hello:
        for length in [*range(min(len(whole), 80)), len(whole) - 1]:
            assert sum(map(len, sent_alone(edge, whole[:length]))) < max(length, 1)
        for _ in range(300):
            damaged = bytearray(whole)
            damaged[dice.randrange(min(len(whole), 60))] ^= 1 << dice.randrange(8)
            assert sum(map(len, sent_alone(edge, damaged))) < len(whole)
    for length in [dice.randrange(1, 1500) for _ in range(600)] + [3000, 65000]:
        assert sum(map(len, sent_alone(edge, dice.randbytes(length)))) < length
    assert origin.seen == [] and edge.metric("quic_connections_total") == 1
    assert h3.finish(h3.streams[0]).body == dial(edge).get("/a").body == content(100 * KIB)


def test_at_the_limit_of_connections_an_idle_one_makes_room(start_quic, dial):
    edge = start_quic("--max-connections", 1)
    idle = dial(edge)
    idle.run_for(0.1)
    later = dial(edge)
    assert later.get("/").status == 404 and idle.await_end() == Code.NO_ERROR
    later.run_for(0.1)
    assert edge.get("/").status == 404 and edge.metric("displaced_connections_total") == 2


def test_clients_that_stall_are_held_to_the_budget(start_quic, dial, origin):
    origin.serve("/large", content(2 * MIB), {"Cache-Control": "no-store"})
    body = origin.serve("/a", content(MIB))
    edge = start_quic("--client-memory", "4M")
    for _ in range(8):
        hog = dial(edge, source="127.0.0.2", window=20 * KIB)
        for _ in range(64):
            hog.send("/large", flush=False).is_stalled = True
        hog.until(lambda: hog.has_ended or all(one.headers for one in hog.streams.values()))
        if edge.metric("dropped_connections_total"):
            break
    assert "dropped a connection of 127.0.0.2" in edge.daemon.log
    assert dial(edge).get("/a").body == body
    wait_until(lambda: edge.metric("client_memory_bytes") <= 4 * MIB)


def test_idle_connections_give_their_memory_up_before_the_budget_is_tight(start_quic, dial, origin):
    origin.serve("/a", b"a")
    edge = start_quic("--client-memory", "4M")
    modest, busy = dial(edge), []
    while edge.metric("client_memory_bytes") <= MIB:
        busy.append(h3 := dial(edge))
        assert all(h3.finish(one).body == b"a" for one in [h3.send("/a", flush=False)
                                                           for _ in range(128)])
        h3.run_for(0.05)
    wait_until(lambda: edge.metric("client_memory_bytes") <= MIB)
    for h3 in busy:
        h3.read()
    assert any(h3.goaways for h3 in busy) and edge.metric("dropped_connections_total") == 0
    assert modest.get("/a").body == b"a" and modest.goaways == []


@pytest.mark.parametrize("fields", [FRESH, {"Cache-Control": "no-store"}])
def test_what_a_client_has_not_acknowledged_is_charged_to_it_and_kept(
        start_quic, dial, origin, fields):
    """The reply has left whole, and is lost. A stored body costs only once the cache lets it go."""
    body = origin.serve("/a", content(40 * KIB), fields)
    edge = start_quic("--purge-allow", "127.0.0.1")
    h3 = dial(edge)
    for _ in range(30):  # to open the congestion window
        h3.get("/a")
    h3.run_for(0.1)
    before = edge.metric("client_memory_bytes")
    stream = h3.send("/a")
    edge.await_metric("uploaded_bytes_total", 31 * len(body))
    edge.request("/a", method="PURGE")
    wait_until(lambda: edge.metric("client_memory_bytes") > before + 30 * KIB)
    h3.move()
    h3.call("extend_window", stream.id, 1 << 30)  # so that it has something to say from there
    assert h3.finish(stream).body == body
    h3.close()
    edge.await_metric("client_memory_bytes", 0)


# ---- The socket ----

@pytest.mark.parametrize("has_gso", [True, False])
def test_datagrams_leave_in_trains_and_wait_for_a_full_socket(start_quic, dial, origin, has_gso):
    """A socket with GRO gets a train as it was sent."""
    body = origin.serve("/a", content(MIB))
    edge = start_quic(env={**preloading("moody_udp"), **({} if has_gso else {"NO_GSO": "1"})})
    h3 = dial(edge)
    assert all(h3.finish(one).body == body for one in [h3.send("/a") for _ in range(3)])
    h3.socket.setsockopt(socket.IPPROTO_UDP, UDP_GRO, 1)
    h3.socket.settimeout(PATIENCE)
    h3.send("/a")
    assert any(len(h3.socket.recv(1 << 16)) > 1500 for _ in range(4)) == has_gso


# ---- Addresses ----

@pytest.mark.parametrize("is_inherited", [False, True])
def test_a_connection_keeps_its_worker_when_the_client_moves(
        start_quic, dial, origin, is_inherited):
    body, port = origin.serve("/a", content(MIB)), free_port()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as held:
        if is_inherited:
            held.bind(("127.0.0.1", port))
        edge = start_quic("--workers", 5, port=port, sockets=[held] * is_inherited)
        for _ in range(8):
            h3 = dial(edge, window=64 * KIB)
            stream = h3.send("/a")
            for part in 1, 2:
                h3.until(lambda: len(stream.body) > part * MIB / 3)
                h3.move(f"127.0.0.{1 + part}")
            assert h3.finish(stream).body == body
    h3.until(lambda: h3.get("/where") and origin.seen[-1].headers["X-Forwarded-For"] == "127.0.0.3")
    assert (edge.metric("quic_handovers_total") > 0) == is_inherited


def test_no_client_gets_the_address_of_a_load_balancer(start_quic, dial, origin):
    edge = start_quic("--proxy-protocol", "127.0.0.2")
    assert dial(edge, connects=False, source="127.0.0.2").await_end() == CONNECTION_REFUSED
    h3 = dial(edge)
    h3.get("/first")
    h3.move("127.0.0.2")
    for number in range(5):
        h3.get(f"/{number}")
    assert {seen.headers["X-Forwarded-For"] for seen in origin.seen} == {"127.0.0.1"}


@pytest.mark.parametrize("address, target, client", [
    ("0.0.0.0", "127.0.0.5", "127.0.0.1"), ("[::]", "::1", "::1")])
def test_a_wildcard_port_answers_from_the_address_that_was_asked(
        start_quic, dial, origin, address, target, client):
    body = origin.serve("/a", content(100 * KIB))
    assert dial(start_quic(address=address), address=target).get("/a").body == body
    assert origin.seen[0].headers["X-Forwarded-For"] == client


def test_an_inherited_socket_of_both_families_shows_ipv4_clients_as_such(start_quic, dial, origin):
    body, port = origin.serve("/a", content(100 * KIB)), free_port()
    with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as both:
        both.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        both.bind(("::", port))
        edge = start_quic(address="0.0.0.0", port=port, sockets=[both])
        assert dial(edge, address="127.0.0.5").get("/a").body == body
    assert origin.seen[0].headers["X-Forwarded-For"] == "127.0.0.1"


# ---- The end ----

def test_sigterm_lets_requests_finish_and_refuses_later_ones(start_quic, dial, origin, gate):
    body = content(MIB)
    origin.script("/a")(lambda request: (gate.wait(), request.reply(body)))
    edge = start_quic("--drain-timeout", "1h")
    h3, idle = dial(edge), dial(edge)
    stream = h3.send("/a")
    h3.until(lambda: origin.seen)
    edge.daemon.process.terminate()
    assert idle.await_end() == Code.NO_ERROR and idle.goaways[-1] == 0
    h3.until(lambda: h3.goaways[-1:] == [4])
    assert h3.get("/order", method="POST").reset_code == Code.REQUEST_REJECTED
    wait_until(lambda: dial(edge, connects=False).await_end() == CONNECTION_REFUSED)
    released = time.monotonic()
    gate.set()
    assert h3.finish(stream).body == body and h3.await_end() == Code.NO_ERROR
    assert time.monotonic() - released > 1, "Chromium needs a moment to hand a reply to its page"
    assert edge.daemon.process.wait(PATIENCE) == 0 and origin.requests("/order") == []


def test_a_client_that_allows_too_few_streams_is_turned_away_during_a_stop(start_quic, dial):
    edge = start_quic("--drain-timeout", "1h")
    late, witness = dial(edge, connects=False, one_way_streams=0), dial(edge)
    late.flush()
    while Event.READY not in late.events:
        late.receive(late.socket.recv(2000))
    edge.daemon.process.terminate()
    witness.until(lambda: witness.goaways)
    late.flush()
    assert edge.daemon.process.wait(PATIENCE) == 0


def test_after_a_crash_a_client_is_told_at_once_that_its_connection_is_gone(edge, h3):
    h3.get("/")
    h3.run_for(0.1)
    edge.daemon.kill()
    edge.daemon.start()
    h3.send("/")
    h3.await_end()
    assert Event.STATELESS_RESET in h3.events
    assert (edge.cache_dir / "quic.key").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("damage", [b"", b"short", bytes(1000)])
def test_a_damaged_key_is_replaced(edge, dial, damage):
    edge.daemon.stop()
    (edge.cache_dir / "quic.key").write_bytes(damage)
    edge.daemon.start()
    assert dial(edge).get("/").status == 404 and (edge.cache_dir / "quic.key").stat().st_size == 32


def is_free(port):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", port))
            return True
        except OSError:
            return False


def test_reloads_add_and_remove_a_port_and_cut_no_request_off(
        configure, certificate, dial, origin, gate):
    origin.script("/a")(lambda request: (gate.wait(), request.reply(b"late")))
    port = free_port()
    edge = configure("", "--origin", origin.url, "--listen-tls", f"127.0.0.1:{port}",
                     *certificate.flags)
    edge.tls_port = port

    def switch(is_on):
        edge.settings.write_text(f"listen_quic = 127.0.0.1:{port}\n" * is_on)
        edge.daemon.reload()
        assert ("Alt-Svc" in over_tls(edge, "/").headers) == is_on

    switch(True)
    h3 = dial(edge)
    stream = h3.send("/a")
    h3.until(lambda: origin.count("/a"))
    switch(False)
    assert dial(edge, connects=False).await_end() == CONNECTION_REFUSED
    switch(True)
    with dial(edge) as later:
        assert later.get("/").status == 404
    switch(False)
    gate.set()
    assert h3.finish(stream).body == b"late" and h3.await_end() == Code.NO_ERROR
    wait_until(lambda: is_free(port), "the port to close")
