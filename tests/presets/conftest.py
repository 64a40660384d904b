"""Fixtures that start the real programs and stop them again, whatever the test did."""

import pytest

from bucket import Bucket
from harness.process import Processes
from software import Servers


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as group:
        yield group


@pytest.fixture
def servers(tmp_path):
    with Servers(tmp_path) as group:
        yield group


@pytest.fixture(scope="session")
def bucket(tmp_path_factory):
    with Servers(tmp_path_factory.mktemp("s3")) as group:
        yield Bucket(group)
