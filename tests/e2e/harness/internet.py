"""What a certificate authority sees of the world: a resolver, and port 80 of every host."""

import itertools
import re
import socket
import socketserver
import struct
import threading

from harness.name_server import A, CNAME, NXDOMAIN, NameServer, encode_name, encode_record
from harness.process import PATIENCE, free_port, wait_until

TXT = 16


def ask_for_texts(port, name):
    """The data of the TXT records that the DNS server on this port has for the name."""
    question = encode_name(name) + struct.pack("!HH", TXT, 1)
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(PATIENCE)
        client.sendto(struct.pack("!6H", 1, 0, 1, 0, 0, 0) + question, ("127.0.0.1", port))
        reply = client.recv(512)
    texts, at = [], 12 + len(question)
    for _ in range(int.from_bytes(reply[6:8], "big")):
        at += 2 if reply[at] >= 0xC0 else len(encode_name(name))
        length = int.from_bytes(reply[at + 8:at + 10], "big")
        texts.append(reply[at + 10:at + 10 + length])
        at += 10 + length
    return texts


class Resolver(NameServer):
    """Every host is at 127.0.0.1. The zone cdn.test is delegated to each of `servers` in turn."""

    def __init__(self):
        super().__init__()
        self.servers = []
        self.unknown = set()
        self.turns = itertools.count()

    def find(self, name, kind):
        if kind != TXT:
            if name in self.unknown:
                return NXDOMAIN, []
            addresses, _ = self.names.get(name, ([bytes([127, 0, 0, 1])], 0))
            return 0, [encode_record(name, A, 0, one) for one in addresses if kind == A]
        target = self.aliases.get(name, name)
        if not target.endswith(".cdn.test") or not self.servers:
            return NXDOMAIN, []
        texts = ask_for_texts(self.servers[next(self.turns) % len(self.servers)], target)
        alias = [encode_record(name, CNAME, 0, encode_name(target))] if target != name else []
        # The owner is a pointer to the question's name, or to the CNAME's target.
        owner = 0xC000 | 12 + (2 * len(encode_name(name)) + 14 if alias else 0)
        return 0, alias + [struct.pack("!HHHIH", owner, TXT, 1, 0, len(text)) + text
                           for text in texts]


class Port80(socketserver.ThreadingTCPServer):
    """Hands each request to the next of `ports`, and waits for one that is restarting."""

    daemon_threads = True
    request_queue_size = 512

    def __init__(self):
        self.port = free_port()
        self.ports = []
        self.elsewhere = set()  # hosts that another server answers for
        self.seen = []  # (host, port)
        self.turns = itertools.count()
        super().__init__(("127.0.0.1", self.port), None)
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def finish_request(self, client, _):
        with client.makefile("rb") as lines:
            head = b"".join(iter(lines.readline, b"\r\n"))
        host = re.search(rb"Host: ([^:\r]*)", head)[1].decode()
        if host in self.elsewhere:
            self.seen.append((host, None))
            client.sendall(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n")
            return
        port = self.ports[next(self.turns) % len(self.ports)]
        self.seen.append((host, port))
        client.sendall(wait_until(lambda: self.forward(port, head), "the surrogate to answer"))

    @staticmethod
    def forward(port, head):
        try:
            with socket.create_connection(("127.0.0.1", port), PATIENCE) as server:
                server.sendall(head + b"Connection: close\r\n\r\n")
                return b"".join(iter(lambda: server.recv(4096), b""))
        except ConnectionError:
            return None

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
