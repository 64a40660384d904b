"""An authority, and a fleet or a lone surrogate that gets its certificates there."""

import contextlib

import pytest

from harness.acme import AcmeFleet, start_lone
from harness.pebble import Pebble


@pytest.fixture
def start_pebble(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda **settings: stack.enter_context(Pebble(tmp_path, **settings))


@pytest.fixture
def pebble(start_pebble):
    return start_pebble()


@pytest.fixture
def start_fleet(processes, origin):
    with contextlib.ExitStack() as stack:
        yield lambda pebble, *flags, **options: stack.enter_context(
            AcmeFleet(processes, origin, pebble, *flags, **options))


@pytest.fixture
def fleet(start_fleet, pebble):
    return start_fleet(pebble)


@pytest.fixture
def lone(processes, origin):
    return lambda pebble, *hosts, **options: start_lone(processes, origin, pebble, hosts, **options)
