"""A small DNS server on loopback, over UDP and TCP, for surrogated's --resolver."""

import ipaddress
import select
import socket
import struct
import threading

from harness.process import free_port

A, CNAME, AAAA = 1, 5, 28
SERVFAIL, NXDOMAIN = 2, 3
TRUNCATED = 0x200

# They override the machine's search domains and options. A query is repeated as late as can be.
PLAIN_OPTIONS = {"LOCALDOMAIN": "search.test", "RES_OPTIONS": "ndots:1 timeout:30 attempts:2"}


def encode_name(name):
    return b"".join(bytes([len(label)]) + label.encode() for label in name.split(".")) + b"\0"


def encode_record(name, kind, ttl, data):
    return encode_name(name) + struct.pack("!HHIH", kind, 1, ttl, len(data)) + data


def read_question(query):
    """The name, the type, and the question's bytes."""
    labels, at = [], 12
    while query[at]:
        labels.append(query[at + 1:at + 1 + query[at]].decode().lower())
        at += 1 + query[at]
    return ".".join(labels), int.from_bytes(query[at + 1:at + 3], "big"), query[12:at + 5]


class NameServer:
    def __init__(self, address="127.0.0.1", port=None):
        port = port or free_port()
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self.address = f"[{address}]:{port}" if ":" in address else f"{address}:{port}"
        self.names = {}
        self.aliases = {}
        self.failing = set()  # the types and the names that get SERVFAIL
        self.seen = set()  # a query that is repeated has the same id and port, so it counts once
        self.held = {}
        self.lock = threading.Lock()
        self.udp = socket.socket(family, socket.SOCK_DGRAM)
        self.udp.bind((address, port))
        self.tcp = socket.create_server((address, port), family=family)
        self.stop, self.stopped = socket.socketpair()
        self.thread = threading.Thread(target=self.run, daemon=True)

    def set(self, name, *addresses, ttl=1):
        self.names[name] = [ipaddress.ip_address(one).packed for one in addresses], ttl

    def hold(self, name):
        """Its queries get no answer until release."""
        with self.lock:
            self.held[name] = []

    def release(self, name):
        with self.lock:
            for query, client in self.held.pop(name):
                self.answer_datagram(query, client)

    def count(self, name, kind=A):
        with self.lock:
            return sum(seen[:2] == (name, kind) for seen in self.seen)

    def find(self, name, kind):
        """The response code and the records."""
        if self.failing & {kind, name}:
            return SERVFAIL, []
        if name in self.aliases:
            target, ttl = self.aliases[name]
            code, records = self.find(target, kind)
            return code, [encode_record(name, CNAME, ttl, encode_name(target)), *records]
        addresses, ttl = self.names.get(name, (None, 0))
        if addresses is None:
            return NXDOMAIN, []
        return 0, [encode_record(name, kind, ttl, one) for one in addresses
                   if len(one) == {A: 4, AAAA: 16}[kind]]

    def answer(self, query, room):
        name, kind, question = read_question(query)
        code, records = self.find(name, kind)
        if 12 + len(question) + sum(map(len, records)) > room:
            code, records = TRUNCATED, []
        head = query[:2] + struct.pack("!5H", 0x8180 | code, 1, len(records), 0, 0)
        return head + question + b"".join(records)

    def answer_datagram(self, query, client):
        self.udp.sendto(self.answer(query, 512), client)

    def take_datagram(self):
        query, client = self.udp.recvfrom(4096)
        name, kind, _ = read_question(query)
        with self.lock:
            self.seen.add((name, kind, query[:2], client))
            if name in self.held:
                self.held[name].append((query, client))
            else:
                self.answer_datagram(query, client)

    def serve_connection(self, connection):
        with connection, connection.makefile("rb") as stream:
            while length := stream.read(2):
                reply = self.answer(stream.read(int.from_bytes(length, "big")), 65535)
                connection.sendall(len(reply).to_bytes(2, "big") + reply)

    def run(self):
        while self.stopped not in (
                ready := select.select([self.udp, self.tcp, self.stopped], [], [])[0]):
            if self.udp in ready:
                self.take_datagram()
            if self.tcp in ready:
                threading.Thread(target=self.serve_connection, args=self.tcp.accept()[:1],
                                 daemon=True).start()

    def __enter__(self):
        self.thread.start()
        return self

    def close(self):
        self.stop.close()
        self.thread.join()
        for one in self.udp, self.tcp, self.stopped:
            one.close()

    def __exit__(self, *_):
        self.close()
