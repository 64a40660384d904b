"""Fixtures that start the real programs and stop them again, whatever the test did."""

import threading

import pytest

from harness.fleet import Fleet
from harness.origin import Origin
from harness.process import Processes
from harness.surrogate import Surrogate


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as group:
        yield group


@pytest.fixture
def origin():
    with Origin() as server:
        yield server


@pytest.fixture
def gate():
    """What an origin's script waits at until the test lets it go on."""
    event = threading.Event()
    yield event
    event.set()


@pytest.fixture
def start_edge(origin, processes):
    """Starts a surrogate that stands alone in front of the origin."""
    return lambda *flags, **options: Surrogate(processes, "--origin", origin.url, *flags, **options)


@pytest.fixture
def edge(start_edge):
    return start_edge()


@pytest.fixture
def fleet(origin, processes):
    with Fleet(processes, origin) as started:
        yield started
