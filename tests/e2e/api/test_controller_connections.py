"""One address cannot keep the others from the controller's port."""

import contextlib
import resource
import select
import ssl
import subprocess

import pytest

from harness.client import BrokenTransfer, Client
from harness.controller import Controller
from harness.isolated import run_isolated
from harness.process import Processes, wait_until

FILES = 400  # of which it gives half to connections that have spoken, and a quarter to silent ones


def start(processes, *flags, **options):
    return Controller(processes, *flags, **options, before_exec=lambda: resource.setrlimit(
        resource.RLIMIT_NOFILE, (FILES, FILES)))


def is_served(client):
    try:
        return client.request("/healthz").status == 200
    except (OSError, BrokenTransfer):
        return False


def take_all(stack, port, sources, **options):
    """Returns the connections that were served before the first that was not."""
    held = []
    for source in sources:
        try:
            client = stack.enter_context(Client(port, "localhost", source=source, **options))
        except OSError:
            break
        if not is_served(client):
            break
        held.append(client)
    return held


@pytest.mark.parametrize("is_secure", [False, True])
def test_one_address_may_have_all_connections_until_another_wants_some(processes, is_secure):
    controller = start(processes)
    tls = ssl.create_default_context(cafile=controller.ca_file) if is_secure else None
    with contextlib.ExitStack() as stack:
        first = take_all(stack, controller.port, ["127.0.0.2"] * FILES, tls=tls)
        assert FILES // 2 - 2 <= len(first) <= FILES // 2
        second = take_all(stack, controller.port, ["127.0.0.3"] * FILES)
        assert FILES // 4 - 2 <= len(second) <= FILES // 4
        assert controller.get("/sites")["sites"] == []
        assert is_served(first[0]) and not is_served(first[-1]) and is_served(second[0])
    assert "127.0.0.2, which has most" in controller.daemon.log


def test_silent_connections_of_one_address_push_out_only_their_own(processes):
    controller = start(processes)
    with contextlib.ExitStack() as stack:
        slow = stack.enter_context(Client(controller.port))
        flood = [stack.enter_context(Client(controller.port, source="127.0.0.2"))
                 for _ in range(FILES // 2)]
        wait_until(lambda: select.select([flood[0].socket], [], [], 0)[0], "the first to be closed")
        assert is_served(slow)


def flood_from_one_network(folder):
    for command in ("link set lo up", "-6 route add local 2001:db8::/32 dev lo"):
        subprocess.run(["ip", *command.split()], check=True)
    with open("/proc/sys/net/ipv6/ip_nonlocal_bind", "w") as setting:
        setting.write("1")
    with Processes(folder) as processes, contextlib.ExitStack() as stack:
        port = start(processes, "--allow-plaintext", address="[::]").port
        held = take_all(stack, port, (f"2001:db8:0:1::{n + 1:x}" for n in range(FILES)),
                        address="::1")
        assert FILES // 2 - 2 <= len(held) <= FILES // 2
        assert take_all(stack, port, ["2001:db8:0:2::1"], address="::1")
        assert take_all(stack, port, ["127.0.0.1"])


def test_an_ipv6_network_of_64_bits_is_one_client(tmp_path):
    run_isolated(flood_from_one_network, tmp_path, "--net")
