"""Behind a load balancer: the PROXY protocol, and trusted X-Forwarded-* fields."""

import socket
import struct

import pytest

from harness.certificates import make_certificate, trusting
from harness.client import Client
from harness.process import free_port


def binary(command, transport, payload):
    return b"\r\n\r\n\0\r\nQUIT\n" + struct.pack("!BBH", command, transport, len(payload)) + payload


V6 = socket.inet_pton(socket.AF_INET6, "2001:db8::7")
HEADERS = {
    b"PROXY TCP4 192.0.2.7 192.0.2.1 50000 80\r\n": "192.0.2.7",
    b"PROXY TCP6 2001:db8::7 2001:db8::1 50000 80\r\n": "2001:db8::7",
    b"PROXY UNKNOWN\r\n": "127.0.0.1",
    binary(0x21, 0x11, bytes([192, 0, 2, 7]) + bytes(8) + b"\x04\x00\x01x"): "192.0.2.7",
    binary(0x21, 0x21, V6 + bytes(20)): "2001:db8::7",
    binary(0x20, 0x00, b""): "127.0.0.1",
    b"PROXY TCP6 ::ffff:192.0.2.7 ::ffff:192.0.2.1 50000 80\r\n": "192.0.2.7",
    binary(0x21, 0x21, bytes(10) + bytes([255, 255, 192, 0, 2, 7]) + bytes(20)): "192.0.2.7",
}


@pytest.mark.parametrize("secure", [False, True])
def test_the_proxy_header_names_the_client(start_edge, origin, tmp_path, secure):
    port = free_port()
    edge = start_edge("--proxy-protocol", "127.0.0.1", "--listen-tls", f"127.0.0.1:{port}",
                      *make_certificate(tmp_path / "edge").flags)
    for header, address in HEADERS.items():
        with Client(port if secure else edge.port, prologue=header,
                    tls=trusting() if secure else None) as client:
            assert client.request("/").status == 404
        assert origin.seen[-1].headers["X-Forwarded-For"] == address


def test_a_proxy_must_send_a_valid_header_and_nobody_else_may(start_edge, origin):
    edge = start_edge("--proxy-protocol", "127.0.0.2/31")
    for header in [b"", b"PROXY TCP4 192.0.2.7\r\n", b"PROXY TCP4 ::1 ::1 1 2\r\n",
                   b"PROXY " + b"x" * 200, binary(0x21, 0x11, b"short"), binary(0x31, 0, b"")]:
        sent = header + b"GET / HTTP/1.0\r\n\r\n"
        with Client(edge.port, source="127.0.0.3", prologue=sent) as client:
            assert client.is_closed(), header
    with Client(edge.port, prologue=next(iter(HEADERS))) as client:
        assert client.request("/").status == 400
    assert origin.seen == [] and "no valid PROXY header" in edge.daemon.log


def test_forwarded_fields_count_only_from_trusted_proxies(start_edge, origin):
    edge = start_edge("--trusted-proxy", "127.0.0.2, 10.0.0.0/8", "--purge-allow", "192.0.2.0/24")
    for source, chain, client_address in [
        ("127.0.0.2", "192.0.2.7", "192.0.2.7"),
        ("127.0.0.2", "192.0.2.9, 198.51.100.1, 10.1.1.1", "198.51.100.1"),
        ("127.0.0.2", "::ffff:192.0.2.7, ::ffff:10.1.1.1", "192.0.2.7"),
        ("127.0.0.2", "192.0.2.9, unknown", "0.0.0.0"),
        ("127.0.0.2", '", 198.51.100.1:4711', "198.51.100.1"),
        ("127.0.0.1", "192.0.2.7", "127.0.0.1"),
    ]:
        told = {"X-Forwarded-For": chain, "X-Forwarded-Proto": "https", "X-Forwarded-Host": "h"}
        with Client(edge.port, source=source) as client:
            client.request("/", told)
            assert (client.request("/", told, "PURGE").status == 200) == (
                client_address == "192.0.2.7")
        seen, is_trusted = origin.seen[-1].headers, source == "127.0.0.2"
        assert seen.get_all("X-Forwarded-For") == [client_address]
        assert (seen["X-Forwarded-Proto"], seen["X-Forwarded-Host"]) == (
            ("https", "h") if is_trusted else ("http", None))
