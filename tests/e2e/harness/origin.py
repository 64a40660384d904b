"""An origin whose replies the test scripts, and which records what it was asked."""

import contextlib
import random
import socket
import threading
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

FRESH = {"Cache-Control": "max-age=3600"}


def content(size, seed=0):
    """Bytes that differ at every offset, so that a misplaced piece shows."""
    return random.Random(f"{size} {seed}").randbytes(size)


class Pattern:
    """Stands for bytes of any size, without holding them."""

    PERIOD = content(1_000_003)

    def __init__(self, size):
        self.size = size

    def __len__(self):
        return self.size

    def __getitem__(self, where):
        start, stop, _ = where.indices(self.size)
        period, size = memoryview(self.PERIOD), len(self.PERIOD)
        return b"".join(period[max(start - base, 0):stop - base]
                        for base in range(start - start % size, stop, size))


@dataclass
class Seen:
    method: str
    path: str
    headers: Message
    body: bytes


class Handler(BaseHTTPRequestHandler):
    """What a script is given: the request, and ways to answer it."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __getattr__(self, name):
        if name.startswith("do_"):
            return self.dispatch
        raise AttributeError(name)

    def handle_expect_100(self):
        return not self.server.origin.says_continue or super().handle_expect_100()

    def dispatch(self):
        origin = self.server.origin
        path = self.requestline.split(" ")[1]
        script = origin.scripts.get(path, origin.other_script)
        self.body = b"" if getattr(script, "reads_body", False) else b"".join(self.read_body())
        origin.seen.append(Seen(self.command, path, self.headers, self.body))
        script(self)

    def read_body(self):
        if self.headers["Transfer-Encoding"] == "chunked":
            while size := int(self.rfile.readline(), 16):
                yield self.rfile.read(size)
                self.rfile.readline()
            self.rfile.readline()
            return
        left = int(self.headers["Content-Length"] or 0)
        while left:
            piece = self.rfile.read1(min(left, 1 << 20))
            if not piece:
                raise ConnectionError("the request's body was cut off")
            left -= len(piece)
            yield piece

    def head(self, headers, status=200):
        self.send_response_only(status)
        for name, value in headers.items() if isinstance(headers, dict) else headers:
            self.send_header(name, value)
        self.end_headers()

    def reply(self, body=b"", headers=None, status=200):
        length = {} if status in (204, 304) else {"Content-Length": len(body)}
        self.head({**length, **(headers or {})}, status)
        if self.command != "HEAD":
            self.write(body)

    def write(self, data):
        self.wfile.write(data)

    def chunk(self, data):
        self.write(b"%x\r\n%s\r\n" % (len(data), data))

    def hang_up(self):
        self.close_connection = True

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 256

    def process_request(self, request, client_address):
        self.origin.connections.append(request)
        super().process_request(request, client_address)

    def handle_error(self, *_):
        """Tests cut connections on purpose."""


class Server6(Server):
    address_family = socket.AF_INET6


class Origin:
    def __init__(self, tls=None, port=0, address="127.0.0.1"):
        self.scripts = {}
        self.says_continue = True
        self.other_script = lambda request: request.reply(b"absent", status=404)
        self.seen = []
        self.connections = []
        self.server = (Server6 if ":" in address else Server)((address, port), Handler)
        self.server.origin = self
        self.is_open = True
        self.acceptor = threading.Thread(target=self.accept, daemon=True)
        if tls:
            self.server.socket = tls.wrap_socket(self.server.socket, server_side=True)
        self.port = self.server.server_address[1]
        self.url = f"{'https' if tls else 'http'}://{address}:{self.port}"

    def serve(self, path, body, headers=FRESH, status=200):
        self.scripts[path] = lambda request: request.reply(body, headers, status)
        return body

    def serve_ranges(self, path, body, etag='"1"', headers=FRESH):
        """As a file server does, with conditions and single ranges."""
        headers = {**headers, "Accept-Ranges": "bytes", **({"ETag": etag} if etag else {})}

        @self.script(path)
        def _(request):
            first, _, last = request.headers.get("Range", "bytes=0-")[6:].partition("-")
            start = int(first) if first else max(0, len(body) - int(last))
            stop = min(int(last) + 1, len(body)) if first and last else len(body)
            if etag and request.headers["If-None-Match"] == etag:
                request.reply(headers=headers, status=304)
            elif not request.headers["Range"]:
                request.reply(body[:], headers)
            elif start >= stop:
                request.reply(b"", {"Content-Range": f"bytes */{len(body)}"}, 416)
            else:
                place = {"Content-Range": f"bytes {start}-{stop - 1}/{len(body)}"}
                request.reply(body[start:stop], {**headers, **place}, 206)

        return body

    def script(self, path, reads_body=False):
        """Decorates a function that answers `path`."""
        def register(function):
            function.reads_body = reads_body
            self.scripts[path] = function
            return function
        return register

    def requests(self, path, method=None):
        return [seen for seen in self.seen if seen.path == path and method in (None, seen.method)]

    def count(self, path, method="GET"):
        return len(self.requests(path, method))

    def accept(self):
        """serve_forever would have to poll, to notice that it is closed."""
        while self.is_open:
            self.server.handle_request()

    def __enter__(self):
        self.acceptor.start()
        return self

    def close(self):
        self.is_open = False
        with contextlib.suppress(OSError):
            self.server.socket.shutdown(socket.SHUT_RDWR)
        self.acceptor.join()
        self.server.server_close()
        for connection in self.connections:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def __exit__(self, *_):
        self.close()
