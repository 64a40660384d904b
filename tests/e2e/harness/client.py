"""A client that shows exactly what came over the wire."""

import re
import socket
from dataclasses import dataclass
from email.message import Message
from email.parser import BytesHeaderParser

from harness.process import PATIENCE

PLAIN_FIELD = re.compile(r"([!-9;-~]+):[ \t]*([^\r\n]*)\r\n")


def parse_fields(lines):
    """The email package's parser is slow, so it gets only the heads that have an odd line."""
    headers = Message()
    for line in lines:
        field = PLAIN_FIELD.fullmatch(line.decode("ascii", "surrogateescape"))
        if not field:
            return BytesHeaderParser().parsebytes(b"".join(lines))
        headers.set_raw(*field.groups())
    return headers


class BrokenTransfer(Exception):
    """The connection ended before the reply did."""


@dataclass
class Reply:
    status: int
    headers: Message
    body: bytes = b""

    @property
    def cache_status(self):
        """The last member of Cache-Status, without the surrogate's name."""
        return self.headers.get_all("Cache-Status")[-1].partition("; ")[2]

    @property
    def is_hit(self):
        return self.cache_status.startswith("hit")


class Client:
    """One connection."""

    def __init__(self, port, host="shop.test", address="127.0.0.1", source=None, prologue=b"",
                 tls=None, session=None):
        self.host = host
        self.socket = socket.create_connection((address, port), PATIENCE, source and (source, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.sendall(prologue)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname=host, session=session)
        self.input = self.socket.makefile("rb")

    def write(self, data):
        self.socket.sendall(data)

    def send(self, path, headers=None, method="GET", body=None):
        fields = {"Host": self.host, **(headers or {})}
        if body is not None:
            fields["Content-Length"] = len(body)
        lines = [f"{method} {path} HTTP/1.1", *(f"{k}: {v}" for k, v in fields.items()), "", ""]
        self.write("\r\n".join(lines).encode() + (body or b""))
        return self

    def line(self):
        line = self.input.readline()
        if not line.endswith(b"\r\n"):
            raise BrokenTransfer(line)
        return line

    def exactly(self, count):
        data = self.input.read(count)
        if len(data) < count:
            raise BrokenTransfer(f"{len(data)} of {count} bytes")
        return data

    def head(self):
        version, status, _ = self.line().split(b" ", 2)
        assert version == b"HTTP/1.1"
        return Reply(int(status), parse_fields(list(iter(self.line, b"\r\n"))))

    def chunk(self):
        data = self.exactly(int(self.line(), 16))
        assert self.line() == b"\r\n"
        return data

    def body(self, reply):
        if reply.status in (204, 304):
            return b""
        if reply.headers["Transfer-Encoding"] == "chunked":
            return b"".join(iter(self.chunk, b""))
        if reply.headers["Content-Length"]:
            return self.exactly(int(reply.headers["Content-Length"]))
        return self.input.read()

    def reply(self, method="GET"):
        reply = self.head()
        reply.body = b"" if method == "HEAD" else self.body(reply)
        return reply

    def request(self, path, headers=None, method="GET", body=None):
        return self.send(path, headers, method, body).reply(method)

    def is_closed(self):
        """Waits for the surrogate to close, and is false if it sends something instead."""
        return self.input.read(1) == b""

    def close(self):
        self.input.close()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
