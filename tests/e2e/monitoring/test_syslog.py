"""The access log as messages to syslog. The daemon is a socket of the test."""

import json
import re
import socket
import tempfile
from pathlib import Path

import pytest

from harness.process import PATIENCE, run, wait_until

STAMP = r"[A-Z][a-z][a-z] [ \d]\d \d\d:\d\d:\d\d"


@pytest.fixture
def socket_path():
    """tmp_path can be longer than a socket's path may be."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "log")


def listen(family, address):
    daemon = socket.socket(family, socket.SOCK_DGRAM)
    daemon.settimeout(PATIENCE)
    daemon.bind(address)
    return daemon


def test_each_request_is_one_datagram_with_the_facility_and_the_tag(start_edge):
    with listen(socket.AF_INET, ("127.0.0.1", 0)) as daemon:
        edge = start_edge("--access-log-format", "json", "--access-log", "syslog:server=127.0.0.1:"
                          f"{daemon.getsockname()[1]},facility=local3,severity=notice,tag=cdn")
        ids = {edge.get(path).headers["X-Request-Id"] for path in ("/a", "/b")}
        edge.daemon.stop()
        header = rf"<157>{STAMP} {re.escape(socket.gethostname())} cdn: "
        lines = [re.fullmatch(header + "(.*)", daemon.recv(65536).decode())[1] for _ in ids]
    assert {json.loads(line)["request_id"] for line in lines} == ids


def test_a_local_daemon_may_start_late_stall_and_restart(start_edge, origin, socket_path):
    edge = start_edge("--access-log", f"syslog:server=unix:{socket_path}")
    origin.serve("/a", b"a")
    edge.get("/while-it-is-absent")
    wait_until(lambda: "cannot write the access log to syslog" in edge.daemon.log)
    with listen(socket.AF_UNIX, str(socket_path)) as daemon:
        edge.get("/first")
        assert re.match(rf'<190>{STAMP} surrogated: 127.0.0.1 - - .* "GET /first ',
                        daemon.recv(65536).decode())
        losses = edge.metric("incidents_total")
        with edge.connect() as client:  # more than the socket holds, and nobody reads them
            assert {client.request("/a").status for _ in range(1500)} == {200}
        wait_until(lambda: edge.metric("incidents_total") > losses, "the loss to be counted")
    socket_path.unlink()
    with listen(socket.AF_UNIX, str(socket_path)) as daemon:
        edge.get("/second")
        while b"/second" not in (message := daemon.recv(65536)):
            assert b"GET /a " in message


def test_a_faulty_target_is_refused_by_its_parameter(origin):
    done = run("surrogated", "--check", "--origin", origin.url, "--access-log",
               "syslog:facility=local8")
    assert done.returncode == 2 and "--access-log: facility: must be" in done.stderr
