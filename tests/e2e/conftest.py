"""Fixtures that start the real programs and stop them again, whatever the test did."""

import pytest

from harness.origin import Origin
from harness.process import Processes


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as group:
        yield group


@pytest.fixture
def origin():
    with Origin() as server:
        yield server
