"""Faults of clients and of single URLs, each with the check of what the surrogate must do."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

from chaos.shop import SICK, STALLED, STREAMS
from harness.client import BrokenTransfer, Client
from harness.http2 import Http2

HOG = "127.0.0.2"
CROWD, CROWD_SECONDS = 10, 0.3
LOSSES = OSError, BrokenTransfer


@contextlib.contextmanager
def stall_clients(run, target, dice):
    """One address holds several times the budget, in streams that it does not read and in heads."""
    port = run.surrogates[target].port
    with contextlib.ExitStack() as clients:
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
