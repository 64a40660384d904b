import pytest

from harness.cluster import Cluster
from harness.postgres import shared_server


@pytest.fixture
def cluster(processes, origin):
    """Two controllers, of which the first is active."""
    with Cluster(processes, origin, [shared_server().create_database()] * 2) as started:
        yield started
