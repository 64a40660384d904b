"""Faults of clients and of single URLs, each with the check of what the surrogate must do."""

import contextlib
import socket
import time
from concurrent.futures import ThreadPoolExecutor

from chaos.shop import SICK, STALLED, STREAMS
from harness.client import BrokenTransfer, Client
from harness.http2 import Http2
from harness.http3 import Http3
from harness.process import has_http3

HOG = "127.0.0.2"
CROWD, CROWD_SECONDS = 10, 0.3
LOSSES = OSError, BrokenTransfer


def stall_over_http3(surrogate, clients, dice):
    """It also sends datagrams that belong to nobody."""
    with contextlib.suppress(*LOSSES):
        h3 = clients.enter_context(Http3(surrogate.tls_port, source=HOG, window=1 << 16)).connect()
        for _ in range(32):
            h3.send(STALLED, flush=False).is_stalled = True
        h3.run_for(0.05)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
        for _ in range(50):
            stranger.sendto(dice.randbytes(dice.randrange(1500)), ("127.0.0.1", surrogate.tls_port))


@contextlib.contextmanager
def stall_clients(run, target, dice):
    """One address holds several times the budget, in streams that it does not read and in heads."""
    port = run.surrogates[target].port
    with contextlib.ExitStack() as clients:
        if has_http3():
            stall_over_http3(run.surrogates[target], clients, dice)
        for _ in range(2):
            with contextlib.suppress(*LOSSES):
                Http2(clients.enter_context(Client(port, source=HOG))).stall([STALLED] * 32)
        for _ in range(150):
            with contextlib.suppress(*LOSSES):
                clients.enter_context(Client(port, source=HOG)).write(
                    b"GET / HTTP/1.1\r\nX: " + b"x" * 70_000)
        yield
        run.check_client_memory(target)


@contextlib.contextmanager
def crowd_a_sick_url(run, target, dice):
    path = f"{SICK}{dice.getrandbits(32)}"
    run.shop.add_sick(path)
    began = time.monotonic()

    def ask_on(_):
        while time.monotonic() < began + CROWD_SECONDS:
            with contextlib.suppress(*LOSSES):
                run.surrogates[target].get(path)

    with ThreadPoolExecutor(CROWD) as pool:
        list(pool.map(ask_on, range(CROWD)))
    run.judge.hear_crowd(path, run.shop.drop_sick(path), time.monotonic() - began)
    yield


@contextlib.contextmanager
def listen_to_a_stream(run, target, dice):
    """Two clients, one after the other. Each must get a stream of its own, from its start."""
    path = dice.choice(list(STREAMS))
    with contextlib.ExitStack() as clients:
        for _ in range(2):
            with contextlib.suppress(*LOSSES):  # A shield may be killed under it.
                client = clients.enter_context(run.surrogates[target].connect())
                if client.send(path).head().status == 200:
                    run.judge.hear_first_event(path, client.chunk().split()[0])
        yield
