"""What both daemons do for a supervisor such as systemd, which these tests play."""

import contextlib
import ctypes
import os
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness.client import Client
from harness.controller import Controller
from harness.fake_fleet import FakeFleet
from harness.origin import content
from harness.process import PATIENCE, free_port, wait_until, wait_until_still

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT, ALL_CHILDREN = 17, 0x4206, 0x4207, 0x40000000


class Notices(list):
    """What a daemon has said to systemd."""

    def __init__(self, name):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(f"\0{name}")
        self.env = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "150000"}
        self.thread = threading.Thread(target=self.listen)
        self.thread.start()

    def listen(self):
        while notice := self.socket.recv(99).decode():
            self.append(notice)

    def beats(self):
        return self.count("WATCHDOG=1")

    def states(self):
        return [notice for notice in self if not notice.startswith(("WATCHDOG=", "EXTEND_"))]

    def close(self):
        self.socket.shutdown(socket.SHUT_RD)
        self.thread.join()
        self.socket.close()


@pytest.fixture
def notices():
    with contextlib.closing(Notices(f"surrogate-test-{os.getpid()}")) as heard:
        yield heard


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", free_port()), backlog=1024) as listening:
        yield listening


def port_of(listening):
    return listening.getsockname()[1]


@contextlib.contextmanager
def frozen(pid, thread_name):
    """Stops one thread, as a deadlock would."""
    ptrace = ctypes.CDLL(None).ptrace
    thread = next(int(task.name) for task in Path(f"/proc/{pid}/task").iterdir()
                  if (task / "comm").read_text().startswith(thread_name))
    for request in PTRACE_SEIZE, PTRACE_INTERRUPT:
        assert ptrace(request, thread, None, None) == 0
    os.waitpid(thread, ALL_CHILDREN)
    try:
        yield
    finally:
        ptrace(PTRACE_DETACH, thread, None, None)


@pytest.mark.parametrize("kind", ["surrogate", "controller"])
def test_each_says_when_it_is_ready_reloads_and_stops(processes, start_edge, notices, kind):
    daemon = (start_edge(env=notices.env) if kind == "surrogate"
              else Controller(processes, env=notices.env)).daemon
    wait_until(lambda: notices.beats() > 2)
    daemon.reload()
    daemon.stop()
    wait_until(lambda: notices.states() == ["READY=1", "RELOADING=1", "READY=1", "STOPPING=1"])


def test_a_long_drain_asks_for_its_time(start_edge, origin, notices, gate):
    edge = start_edge("--drain-timeout", "10m", env=notices.env)
    origin.script("/slow")(lambda request: (gate.wait(), request.reply(b"late")))
    with edge.connect() as client:
        client.send("/slow")
        wait_until(lambda: origin.count("/slow"))
        edge.daemon.process.terminate()
        wait_until(lambda: notices[-2:] == ["STOPPING=1", f"EXTEND_TIMEOUT_USEC={690 * 10**6}"])
        gate.set()
        assert client.reply().body == b"late"


@pytest.mark.parametrize("thread", ["worker", "agent", "dns"])
def test_the_watchdog_goes_hungry_while_any_loop_hangs(fleet, notices, thread):
    paris = fleet.add("paris", "--dns-listen", f"127.0.0.1:{free_port()}", env=notices.env)
    wait_until(notices.beats)
    with frozen(paris.daemon.process.pid, thread):
        most = notices.beats() + 3
        stalled = wait_until_still(lambda: min(notices.beats(), most))
        assert stalled < most
    wait_until(lambda: notices.beats() > stalled + 3)


def test_restarts_on_an_inherited_socket_lose_no_request(start_edge, origin, listener):
    edge = start_edge(port=port_of(listener), sockets=[listener])
    body, done = origin.serve("/a", content(1000)), threading.Event()

    def ask_anew():
        while not done.is_set():
            assert edge.get("/a").body == body

    def keep_alive():
        while not done.is_set():
            with edge.connect() as client:
                while (reply := client.request("/a")).headers["Connection"] != "close":
                    assert reply.body == body
                    if done.is_set():
                        return

    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(task) for task in (ask_anew, ask_anew, keep_alive)]
        try:
            for _ in range(5):
                wait_until(lambda: edge.metric("requests_total") > 50)
                edge.daemon.restart()
        finally:
            done.set()
        for client in clients:
            client.result(PATIENCE)
    assert origin.count("/a") == 1


def test_inherited_sockets_stand_in_for_listen_and_show_ipv4_clients_as_such(processes, origin):
    with socket.socket(socket.AF_INET6) as both:
        both.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        both.bind(("::ffff:127.0.0.1", free_port()))
        both.listen()
        processes.start(
            "surrogated", ["--origin", origin.url, "--cache-dir", processes.folder / "cache"],
            sockets=[both])
        with Client(port_of(both)) as client:
            client.request("/")
    assert origin.seen[0].headers["X-Forwarded-For"] == "127.0.0.1"


def test_a_socket_that_the_settings_do_not_name_is_warned_of(start_edge, listener):
    edge = start_edge(sockets=[listener])
    wait_until(lambda: f"the inherited socket 127.0.0.1:{port_of(listener)}" in edge.daemon.log)


def test_dns_takes_inherited_sockets(fleet, listener):
    with socket.socket(type=socket.SOCK_DGRAM) as datagrams:
        datagrams.bind(listener.getsockname())
        fleet.controller.put("/routing", {"names": ["cdn.test"]})
        fleet.add("paris", "--dns-listen", f"127.0.0.1:{port_of(listener)}",
                  sockets=[listener, datagrams])
        for transport in "+tcp", "+notcp":
            wait_until(lambda: subprocess.run(
                ["dig", "+short", transport, "-p", str(port_of(listener)), "@127.0.0.1",
                 "cdn.test"], capture_output=True, text=True).stdout == "127.0.0.1\n")


def test_a_call_waits_on_the_inherited_socket_while_the_controller_is_away(processes, listener):
    daemon = processes.start("surrogate-controller", ["--state-dir", processes.folder / "state"],
                             sockets=[listener])
    daemon.stop()
    with Client(port_of(listener)) as client:
        client.send("/healthz")
        daemon.start()
        assert client.reply().status == 200


def test_the_controller_takes_new_settings_and_keeps_the_old_for_bad_ones(processes, tmp_path):
    settings = tmp_path / "controller.conf"
    settings.write_text("algorithm = random\nplacement_interval = off\n")
    with FakeFleet(processes) as fakes:
        controller = fakes.start("--config", settings)
        for flag in "--placement-interval", "off":
            controller.daemon.arguments.remove(flag)
        controller.daemon.restart()
        fakes.join_measured("paris")
        fakes.list_objects({"/a": 1})
        settings.write_text("algorithm = nonsense\n")
        controller.daemon.reload()
        assert "old settings stay" in controller.daemon.log
        assert controller.get("/status")["algorithm"] == "random"

        settings.write_text("algorithm = popularity\ntls_name = a.test\nplacement_interval = 1s\n")
        controller.daemon.reload()
        assert "--tls-name has changed, which takes a restart" in controller.daemon.log
        placed = wait_until(lambda: controller.get("/status")["placement"])
        assert placed["algorithm"] == "popularity"


def is_watched(daemon, listener):
    mark = f" ino:{os.fstat(listener.fileno()).st_ino:x} "
    for path in Path(f"/proc/{daemon.process.pid}/fdinfo").iterdir():
        with contextlib.suppress(FileNotFoundError):
            if mark in path.read_text():
                return True
    return False


def test_clients_that_wait_for_the_next_process_do_not_wake_a_draining_one(
        start_edge, origin, listener, gate):
    edge = start_edge("--drain-timeout", "5m", port=port_of(listener), sockets=[listener])
    origin.script("/slow")(lambda request: (gate.wait(), request.reply(b"late")))
    with edge.connect() as client:
        client.send("/slow")
        wait_until(lambda: origin.count("/slow") and is_watched(edge.daemon, listener))
        edge.daemon.process.terminate()
        wait_until(lambda: not is_watched(edge.daemon, listener), "epoll to let go of the socket")
        gate.set()
        assert client.reply().body == b"late"
