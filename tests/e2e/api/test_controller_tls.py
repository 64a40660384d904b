"""The controller's one port, and whom surrogatectl trusts with a token."""

import fcntl
import http.client
import select
import socket
import ssl
import struct
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from harness.certificates import among_the_systems, make_certificate
from harness.controller import Controller
from harness.credentials import fingerprint, make_identity
from harness.origin import Origin
from harness.isolated import run_isolated
from harness.process import PATIENCE, Processes, run, wait_until

NAME = "controller.surrogate.invalid"


def connect(controller, name=NAME, version=None, address="127.0.0.1"):
    context = ssl.create_default_context(cafile=controller.ca_file)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    if version:
        context.set_ciphers("DEFAULT:@SECLEVEL=0")
        context.minimum_version = context.maximum_version = version
    with socket.create_connection((address, controller.port), PATIENCE) as plain:
        return context.wrap_socket(plain, server_hostname=name)


def health(connection):
    with connection:
        connection.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        return int(connection.makefile("rb").readline().split()[1])


def serving(certificate, key):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return Origin(context)


def test_the_authority_lasts_and_is_named_by_the_tokens(processes):
    controller = Controller(processes)
    authority = controller.ca_file.read_text()
    for token in (controller.admin_token, controller.join_token):
        assert token.split(".")[:2] == ["sgt1", fingerprint(authority)]
    controller.ca_file.unlink()
    controller.daemon.restart()
    assert controller.request("GET", "/ca.pem").body.decode() == authority
    assert controller.ca_file.read_text() == authority


def test_the_certificate_has_the_controllers_names_and_no_others(processes):
    controller = Controller(processes, "--tls-name", "cdn.test", "--tls-name", "192.0.2.7")
    for name in (NAME, "localhost", "127.0.0.1", "::1", socket.gethostname(), "cdn.test",
                 "192.0.2.7"):
        assert health(connect(controller, name)) == 200
    with pytest.raises(ssl.SSLCertVerificationError):
        connect(controller, "other.test")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_tls_starts_at_version_1_2(processes):
    controller = Controller(processes)
    for version in (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3):
        assert health(connect(controller, version=version)) == 200
    with pytest.raises(OSError):
        connect(controller, version=ssl.TLSVersion.TLSv1_1)


def count_sockets(controller):
    descriptors = Path(f"/proc/{controller.daemon.process.pid}/fd").iterdir()
    return sum(descriptor.is_socket() for descriptor in descriptors)


def test_silent_clients_hold_up_nobody_and_do_not_pile_up(processes):
    controller = Controller(processes)
    at_rest = count_sockets(controller)
    with ExitStack() as stack:
        silent = [stack.enter_context(socket.create_connection(("127.0.0.1", controller.port),
                                                               PATIENCE)) for _ in range(600)]
        for _ in range(20):
            assert health(connect(controller)) == 200
            assert controller.request("GET", "/healthz").status == 200
        assert select.select([silent[0], silent[-1]], [], [], 0)[0] == [silent[0]]
        assert silent[0].recv(1) == silent[-1].recv(1) == b""
    wait_until(lambda: count_sockets(controller) <= at_rest, "connections to be closed")


def test_surrogatectl_trusts_the_authority_that_its_token_names(processes, tmp_path):
    controller, other = Controller(processes), Controller(processes)
    secure = ["--controller", f"https://127.0.0.1:{controller.port}"]
    assert controller.ctl("tokens", *secure).stdout == controller.ctl("tokens").stdout != ""
    result = other.ctl("tokens", *secure)
    assert result.returncode == 1 and "the token was not sent" in result.stderr

    controller.admin_token_file.write_text("open-sesame\n")
    controller.daemon.restart()
    assert "ca.pem" in controller.ctl("tokens", *secure).stderr
    assert run("surrogatectl", "tokens", *secure, "--token-file", controller.admin_token_file,
               env={"SSL_CERT_FILE": str(controller.ca_file)}).returncode == 0


@pytest.mark.parametrize("server", ["stranger", "stranger in the bundle", "member"])
def test_surrogatectl_sends_no_token_to_a_server_that_only_shows_the_authority(processes, tmp_path,
                                                                               server):
    controller = Controller(processes)
    own = make_certificate(tmp_path / "own", f"DNS:{NAME},IP:127.0.0.1")
    if server == "member":
        identity = make_identity()
        own.path.write_text(controller.join(NAME, identity).json["certificate"])
        own.key.write_text(identity.key)
    rider = own.path.read_bytes() if "bundle" in server else b""
    with serving(own.path, own.key) as mock:
        mock.serve("/ca.pem", controller.ca_file.read_bytes() + rider)
        result = run("surrogatectl", "sites", "--controller", mock.url, "--token-file",
                     controller.admin_token_file, env={"SSL_CERT_FILE": str(own.path)})
        assert result.returncode == 1 and "the token was not sent" in result.stderr
        assert [(seen.path, seen.headers["Authorization"]) for seen in mock.seen] == [
            ("/ca.pem", None)]


def test_surrogatectl_goes_through_a_proxy_that_the_system_trusts_if_told_to(processes, tmp_path):
    controller = Controller(processes)
    own = make_certificate(tmp_path / "proxy", "IP:127.0.0.1")
    with serving(own.path, own.key) as proxy:
        proxy.serve("/api/v1/rtt", b'{"rtt_ms": {}}')
        arguments = ["rtt", "--system-ca", "--controller", proxy.url, "--token-file",
                     controller.admin_token_file]
        assert run("surrogatectl", *arguments).returncode == 1 and not proxy.seen
        assert run("surrogatectl", *arguments, env={"SSL_CERT_FILE": str(own.path)}).returncode == 0


def test_authorities_that_are_named_replace_the_systems(processes, tmp_path):
    own, other = (make_certificate(tmp_path / name, "IP:127.0.0.1") for name in ("own", "other"))
    system = among_the_systems(own)
    with serving(own.path, own.key) as server:
        server.serve("/api/v1/rtt", b'{"rtt_ms": {}}')
        server.serve("/a", b"a")

        def is_trusted(env):
            """By the controller, and by surrogatectl."""
            controller = Controller(processes, env=env)
            controller.put("/sites/shop", {"hosts": ["shop.test"], "origins": [server.url]})
            listed = controller.ctl("objects", "put", "shop", "/a")
            asked = run("surrogatectl", "rtt", "--system-ca", "--controller", server.url,
                        "--token-file", controller.admin_token_file, env=env)
            return listed.returncode == 0, asked.returncode == 0

        assert is_trusted(system) == (True, True)
        assert is_trusted({**system, "SSL_CERT_FILE": str(other.path)}) == (False, False)


AFAR = "192.0.2.1"


def raise_loopback_with(address):
    set_flags, set_address, up = 0x8914, 0x8916, 1
    with socket.socket() as handle:
        fcntl.ioctl(handle, set_flags, struct.pack("16sH22x", b"lo", up))
        fcntl.ioctl(handle, set_address, struct.pack("16sH2x4s16x", b"lo:1", socket.AF_INET,
                                                     socket.inet_aton(address)))


def beyond_loopback(folder):
    """Runs in a network namespace of its own, where AFAR is one more address of this machine."""
    raise_loopback_with(AFAR)
    with Processes(Path(folder)) as processes:
        strict = Controller(processes, address="0.0.0.0")
        with closing(http.client.HTTPConnection(AFAR, strict.port, PATIENCE)) as connection:
            connection.request("DELETE", "/api/v1/tokens/admin.token",
                               headers={"Authorization": f"Bearer {strict.admin_token}"})
            reply = connection.getresponse()
            assert reply.headers["Content-Type"] == "application/problem+json"
            assert reply.status == 403 and b"--allow-plaintext" in reply.read()
        assert strict.get("/audit")["records"] == []
        made = strict.ctl("tokens", "create", "a", "--role", "read", "--controller",
                          f"https://{AFAR}:{strict.port}")
        assert made.returncode == 0 and strict.get("/audit")["records"][0]["client"] == AFAR

        lenient = Controller(processes, "--allow-plaintext", address=AFAR)
        assert health(connect(lenient, AFAR, address=AFAR)) == 200
        plain = ["sites", "--controller", f"http://{AFAR}:{lenient.port}"]
        result = lenient.ctl(*plain)
        assert result.returncode == 2 and "--allow-plaintext" in result.stderr
        assert lenient.ctl(*plain, "--allow-plaintext").returncode == 0

        if Path("/proc/net/if_inet6").exists():
            both = Controller(processes, address="[::]")
            assert both.request("GET", "/healthz").status == 200
            assert health(socket.create_connection((AFAR, both.port), PATIENCE)) == 403


def test_plain_http_goes_beyond_loopback_only_if_both_ends_allow_it(tmp_path):
    run_isolated(beyond_loopback, tmp_path, "--net")
