"""Distance on loopback: each request waits for the round-trip time between its two ends."""

import contextlib
import os
import re
import socket
import socketserver
import threading
import time
from collections.abc import Callable
from pathlib import Path

SURROGATES = "paris", "london", "tokyo"

RTT_MS = {
    frozenset(("paris", "london")): 10,
    frozenset(("paris", "tokyo")): 60,
    frozenset(("london", "tokyo")): 70,
    frozenset(("paris", "origin")): 90,
    frozenset(("london", "origin")): 80,
    frozenset(("tokyo", "origin")): 120,
}


def travel(asker: str, answerer: str) -> None:
    time.sleep(RTT_MS.get(frozenset((asker, answerer)), 0) / 1000)


def socket_between(own_port: int, other_port: int) -> str:
    """Its name in /proc. The table can have many thousand rows, so they are not all split."""
    row = re.search(rf":{own_port:04X} 0100007F:{other_port:04X} 01(?: +\S+){{5}} +(\d+)",
                    Path("/proc/net/tcp").read_text())
    return f"socket:[{row[1]}]" if row else ""


def has_socket(pid: int, name: str) -> bool:
    with contextlib.suppress(OSError):  # The process may be gone.
        for descriptor in Path(f"/proc/{pid}/fd").iterdir():
            with contextlib.suppress(OSError):
                if os.readlink(descriptor) == name:
                    return True
    return False


class PeerRelay(socketserver.ThreadingTCPServer):
    """Stands before a surrogate's peer port. All is encrypted, so it knows a peer by its socket."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, name: str, peer_port: int, pids: Callable[[], dict[str, int]]) -> None:
        super().__init__(("127.0.0.1", 0), socketserver.BaseRequestHandler)
        self.name = name
        self.peer_port = peer_port
        self.pids = pids
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def finish_request(self, request: object, client_address: object) -> None:
        assert isinstance(request, socket.socket)
        with contextlib.suppress(OSError), \
                socket.create_connection(("127.0.0.1", self.peer_port)) as peer:
            for end in request, peer:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self.carry_requests, args=(request, peer), daemon=True).start()
            while data := peer.recv(1 << 16):
                request.sendall(data)

    def carry_requests(self, asker: socket.socket, peer: socket.socket) -> None:
        with contextlib.suppress(OSError):
            its_end = socket_between(asker.getpeername()[1], asker.getsockname()[1])
            name = next((name for name, pid in self.pids().items() if has_socket(pid, its_end)), "")
            while data := asker.recv(1 << 16):
                travel(name, self.name)
                peer.sendall(data)
            peer.shutdown(socket.SHUT_WR)

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
