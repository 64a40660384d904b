import contextlib

import pytest

from harness.certificates import make_certificate
from harness.http3 import Http3
from harness.process import free_port


@pytest.fixture
def certificate(tmp_path):
    return make_certificate(tmp_path / "edge", "DNS:shop.test,IP:127.0.0.1")


@pytest.fixture
def start_quic(start_edge, certificate):
    """Starts a surrogate with TLS and HTTP/3 on one port."""
    def start(*flags, start=start_edge, address="127.0.0.1", port=None, **options):
        port = port or free_port()
        edge = start("--listen-tls", f"{address}:{port}", "--listen-quic", f"{address}:{port}",
                     *certificate.flags, *flags, **options)
        edge.tls_port = port
        return edge

    return start


@pytest.fixture
def edge(start_quic):
    return start_quic()


@pytest.fixture
def dial():
    """Opens connections, and closes them after the test."""
    with contextlib.ExitStack() as stack:
        def dial(edge, connects=True, **options):
            client = stack.enter_context(Http3(getattr(edge, "tls_port", edge), **options))
            return client.connect() if connects else client

        yield dial


@pytest.fixture
def h3(edge, dial):
    return dial(edge)
