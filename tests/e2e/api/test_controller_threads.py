"""Connections and long polls take no thread, and slow calls hold up only their own kind."""

import contextlib
import json
import os
import signal
import socket
import ssl
import time
from pathlib import Path

import pytest

from harness.authority import CONTROLLER_NAME
from harness.client import Client
from harness.excess import has_spoken
from harness.fake_fleet import SITE, FakeFleet
from harness.process import wait_until, wait_until_still


@pytest.fixture
def fleet(processes):
    with FakeFleet(processes) as fakes:
        fakes.start()
        yield fakes


@pytest.fixture
def stack():
    with contextlib.ExitStack() as clients:
        yield clients


def proc(controller):
    return Path(f"/proc/{controller.daemon.process.pid}")


def tls_of(controller, *protocols):
    context = ssl.create_default_context(cafile=controller.ca_file)
    context.set_alpn_protocols(protocols)
    return context


def connect_as_surrogate(controller):
    return Client(controller.port, CONTROLLER_NAME, tls=tls_of(controller, "http/1.1"))


def send_poll(client, surrogate, route, query="", body=None):
    return client.send(f"/fleet/v1/{route}?name={surrogate.name}{query}",
                       {"Authorization": f"Bearer {surrogate.identity.credential}"}, "POST",
                       json.dumps(body or {}).encode())


def poll_state(client, surrogate, version):
    return send_poll(client, surrogate, "state", f"&site_format=2&version={version}")


def json_of(client):
    reply = client.reply()
    assert reply.status == 200, reply.body
    return json.loads(reply.body)


def test_200_open_polls_take_no_thread_and_all_get_the_news(fleet, stack):
    controller, paris = fleet.controller, fleet.join("paris", beats=False)
    version = paris.state()["version"]
    [start] = paris.call("POST", "/purges", {"number": 0, "stamp": ""})["purges"]
    place = {"number": start["number"], "stamp": start["stamp"], "saved": True, "wait": True}
    before = len(os.listdir(proc(controller) / "task"))
    clients = [stack.enter_context(connect_as_surrogate(controller)) for _ in range(200)]
    states = [poll_state(client, paris, version) for client in clients[:100]]
    purges = [send_poll(client, paris, "purges", body=place) for client in clients[100:]]
    paris.report()
    assert len(os.listdir(proc(controller) / "task")) == before

    controller.delete("/sites/shop")
    assert all(json_of(client)["sites"] == [] for client in states)
    for client in purges:  # On a slow machine its 2 s may have passed before.
        orders = json_of(client)["purges"] or \
            json_of(send_poll(client, paris, "purges", body=place))["purges"]
        assert [order["number"] for order in orders] == [1]


def test_a_poll_ends_when_its_client_has_gone(fleet, stack):
    """The earlier poll shows that it was not time that ended the later ones."""
    controller, paris = fleet.controller, fleet.join("paris", beats=False)
    version = paris.state()["version"]
    earlier = poll_state(stack.enter_context(connect_as_surrogate(controller)), paris, version)
    paris.report()
    before = len(os.listdir(proc(controller) / "fd"))
    with contextlib.ExitStack() as leaving:
        for client in Client(controller.port), connect_as_surrogate(controller):
            poll_state(leaving.enter_context(client), paris, version)
        for _ in range(20):
            poll_state(leaving.enter_context(connect_as_surrogate(controller)), paris, version)
    wait_until(lambda: len(os.listdir(proc(controller) / "fd")) <= before, "the polls to end")
    controller.delete("/sites/shop")
    assert json_of(earlier)["version"] != version


def test_a_stop_answers_parked_polls_and_ends_stalled_handshakes(fleet, stack):
    controller, paris = fleet.controller, fleet.join("paris", beats=False)
    version = paris.state()["version"]
    stall_handshake(stack, controller)
    poll = poll_state(stack.enter_context(connect_as_surrogate(controller)), paris, version)
    paris.report()
    controller.daemon.stop()
    assert poll.reply().status == 503
    controller.daemon.start()


def start_slow_calls(stack, controller, site, token, count):
    """Each waits for the origin to tell an object's size."""
    body = json.dumps({"objects": [{"path": f"/{site}"}]}).encode()
    return [stack.enter_context(Client(controller.port)).send(
        f"/api/v1/sites/{site}/objects", {"Authorization": f"Bearer {token}"}, "PUT", body)
        for _ in range(count)]


def test_slow_calls_hold_up_neither_the_fleet_nor_another_token(fleet, stack, origin, gate):
    controller, paris = fleet.controller, fleet.join("paris", beats=False)
    tokens = {}
    for site in "shop", "blog", "idle":
        origin.script(f"/{site}")(lambda request: (gate.wait(), request.reply(b"body")))
        controller.put(f"/sites/{site}", {"hosts": [f"{site}.test"], "origins": [origin.url]})
        tokens[site] = controller.make_token(site, "edit", sites=[site])
    reader = controller.make_token("reader", "read")
    slow = start_slow_calls(stack, controller, "shop", controller.admin_token, 70) + \
        start_slow_calls(stack, controller, "blog", tokens["blog"], 40)

    def running():
        return origin.count("/shop", "HEAD"), origin.count("/blog", "HEAD")

    wait_until(lambda: running() == (32, 8), "each token to use its share")
    paris.report()
    number = controller.post("/purges", {"site": "shop", "paths": ["/a"]})["id"]
    [order] = paris.call("POST", "/purges", {"number": 0, "stamp": ""})["purges"]
    paris.call("POST", "/purges", {"number": number, "stamp": order["stamp"], "saved": True})
    assert controller.get(f"/purges/{number}")["state"] == "complete"
    assert len(paris.state()["sites"]) == 3
    for target, token in {"/healthz": None, "/readyz": None, "/metrics": None,
                          "/api/v1/sites/idle": tokens["idle"], "/api/v1/status": reader}.items():
        assert controller.request("GET", target, token=token).status == 200
    assert wait_until_still(running) == (32, 8)
    gate.set()
    assert all(json_of(client)["listed_objects"] == 1 for client in slow)


def test_a_tenant_cannot_queue_calls_without_end(fleet, stack, origin, gate):
    controller = fleet.controller
    origin.script("/shop")(lambda request: (gate.wait(), request.reply(b"body")))
    controller.put("/sites/shop", {**SITE, "origins": [origin.url]})
    token = controller.make_token("shop", "edit", sites=["shop"])
    clients = start_slow_calls(stack, controller, "shop", token, 130)
    wait_until(lambda: sum(has_spoken(client.socket) for client in clients) == 2, "two refusals")
    gate.set()
    assert sorted(client.reply().status for client in clients) == [200] * 128 + [429] * 2


@pytest.mark.parametrize("padding", [0, 30_000, 65_000, 300_000])
def test_a_client_that_shuts_down_its_side_gets_its_reply(fleet, padding):
    controller = fleet.controller
    with Client(controller.port) as client:
        client.send("/api/v1/sites/shop", {"Authorization": f"Bearer {controller.admin_token}"},
                    "PUT", json.dumps(SITE).encode() + b" " * padding)
        client.socket.shutdown(socket.SHUT_WR)
        assert json_of(client)["hosts"] == SITE["hosts"]


def has_read_everything(controller):
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    port = f":{controller.port:04X}"
    return all(row[4] == "00000000:00000000" for row in rows
               if row[3] == "01" and (row[1].endswith(port) or row[2].endswith(port)))


def test_bodies_with_a_false_token_are_not_all_kept(fleet, stack):
    """Those that are declared larger never are, and show what the connections alone take."""
    controller, size = fleet.controller, 64 * 1024

    def resident():
        return int((proc(controller) / "status").read_text().split("VmRSS:")[1].split()[0]) * 1024

    def growth_by(count, length):
        before = resident()
        for _ in range(count):
            stack.enter_context(Client(controller.port)).write(
                "PUT /api/v1/sites/shop HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer false\r\n"
                f"Content-Length: {length}\r\n\r\n".encode() + b" " * (size - 1))
        wait_until(lambda: has_read_everything(controller), "the bodies to be read")
        return resident() - before

    growth_by(100, size)  # These fill the room.
    assert growth_by(200, size) < growth_by(200, size + 1) + 100 * size
    assert controller.put("/sites/shop", {**SITE, "hosts": [
        f"a-long-name-{number}.test" for number in range(250)]})


def test_a_request_that_ends_half_way_is_closed(fleet):
    """The frozen controller finds the last bytes and the end together."""
    with Client(fleet.controller.port) as client:
        assert client.request("/healthz").status == 200
        fleet.controller.daemon.freeze()
        client.write(b"GET /heal")
        client.socket.shutdown(socket.SHUT_WR)
        fleet.controller.daemon.send(signal.SIGCONT)
        assert client.is_closed()


def begin_handshake(controller):
    """Returns a TLS client without a socket, and its two buffers. Its hello is in the second."""
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    tls = tls_of(controller, "http/1.1").wrap_bio(incoming, outgoing,
                                                  server_hostname=CONTROLLER_NAME)
    with pytest.raises(ssl.SSLWantReadError):
        tls.do_handshake()
    return tls, incoming, outgoing


def stall_handshake(stack, controller):
    hello = begin_handshake(controller)[2].read()
    assert stack.enter_context(Client(controller.port, prologue=hello)).socket.recv(1)


def test_a_stalled_handshake_keeps_no_thread_busy(fleet, stack):
    def count_running():
        return sum(status.read_text().rpartition(")")[2].split()[0] == "R"
                   for status in proc(fleet.controller).glob("task/*/stat"))

    stall_handshake(stack, fleet.controller)
    wait_until(lambda: count_running() == 0, "all threads to sleep")


@pytest.mark.parametrize("host, protocols, status", [
    (CONTROLLER_NAME, ["http/1.1"], 431), (CONTROLLER_NAME, ["h2", "http/1.1"], 200),
    ("localhost", ["http/1.1"], 200)])
def test_only_a_surrogates_connection_has_less_room_for_a_head(fleet, host, protocols, status):
    with Client(fleet.controller.port, host, tls=tls_of(fleet.controller, *protocols)) as client:
        assert client.request("/healthz", {"X": "x" * 10_000}).status == 200
        assert client.send("/healthz", {"X": "x" * 17_000}).head().status == status


def test_a_hello_in_pieces_is_a_surrogates_too(fleet):
    tls, incoming, outgoing = begin_handshake(fleet.controller)
    hello = outgoing.read()

    def converse(step):
        while True:
            try:
                return step()
            except ssl.SSLWantReadError:
                client.write(outgoing.read())
                incoming.write(client.socket.recv(1 << 16) or pytest.fail("it was closed"))

    with Client(fleet.controller.port) as client:
        for piece in hello[:2], hello[2:60], hello[60:]:
            client.write(piece)
            time.sleep(0.05)
        converse(tls.do_handshake)
        tls.write(b"GET /healthz HTTP/1.1\r\nHost: x\r\nX: " + b"x" * 17_000 + b"\r\n\r\n")
        assert converse(tls.read).startswith(b"HTTP/1.1 431")
