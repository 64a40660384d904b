"""Fixtures that start the real programs and stop them again, whatever the test did."""

import gc
import os
import threading
import zlib

import pytest

from harness.certificates import make_certificate
from harness.contract import Contract
from harness.controller import Controller
from harness.fleet import Fleet
from harness.geo import write_database
from harness.name_server import NameServer
from harness.origin import Origin
from harness.postgres import shared_server
from harness.process import Processes, free_port, has_http3
from harness.rules import COUNTRIES, echo, settings_of
from harness.surrogate import Surrogate

Controller.make_contract = Contract

collect_ignore = [] if has_http3() else ["http3"]


def pytest_terminal_summary(terminalreporter):
    if collect_ignore:
        terminalreporter.line("This build has no HTTP/3, so tests/e2e/http3 is not a part of it.")


def pytest_configure(config):
    config.addinivalue_line("markers", "sqlite: is about controller.db, so it ignores --postgres")
    config.addinivalue_line("markers", "slow: takes over ten seconds, so it is started early")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """A test waits for about three quarters of its time."""
    return min(4 * len(os.sched_getaffinity(0)), 16)


def pytest_collection_modifyitems(config, items):
    """Workers take the tests in runs of neighbours. So the tests are mixed, the same way each time,
    for busy ones to overlap those that wait, and the slow ones are kept away from the end."""
    def place(item):
        return zlib.crc32(item.name.encode()) / (3 if item.get_closest_marker("slow") else 1)

    if hasattr(config, "workerinput"):
        items.sort(key=place)
    gc.freeze()  # What was collected stays to the end, and need not be searched for garbage.


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    Controller.on_postgres = (bool(os.environ.get("SURROGATE_POSTGRES"))
                              and not item.get_closest_marker("sqlite"))


@pytest.fixture(scope="module", autouse=True)
def drop_databases():
    yield
    if shared_server.cache_info().currsize:
        shared_server().drop_databases()


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as group:
        yield group


@pytest.fixture
def origin():
    with Origin() as server:
        yield server


@pytest.fixture
def name_server():
    with NameServer() as server:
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


@pytest.fixture
def secure_edge(start_edge, tmp_path):
    port = free_port()
    edge = start_edge("--listen-tls", f"127.0.0.1:{port}",
                      *make_certificate(tmp_path / "edge").flags)
    edge.tls_port = port
    return edge


@pytest.fixture
def configure(processes, tmp_path):
    """Starts a surrogate with a settings file."""
    def start(text, *flags):
        (tmp_path / "surrogated.conf").write_text(text)
        edge = Surrogate(processes, "--config", tmp_path / "surrogated.conf", *flags)
        edge.settings = tmp_path / "surrogated.conf"
        return edge

    return start


@pytest.fixture
def knows_clients(tmp_path):
    """Flags with which a request can name its client's address, and so its country."""
    return "--trusted-proxy", "127.0.0.1", "--geoip", write_database(tmp_path / "geo", COUNTRIES)


@pytest.fixture
def with_rules(configure, origin, knows_clients):
    """Starts a surrogate with these rules and keys, in front of an origin that echoes."""
    def start(*rules, flags=(), **keys):
        echo(origin)
        site = {"hosts": ["shop.test", "*.shop.test"], "origins": [origin.url], **keys}
        return configure(settings_of({**site, "rules": list(rules)}), *knows_clients, *flags)

    return start
