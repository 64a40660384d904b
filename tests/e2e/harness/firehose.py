"""An origin that gives every request a large reply as fast as it is taken, on thousands of
connections at once."""

import asyncio
import resource
import socket
import threading


class Firehose:
    def __init__(self, size, cache_control):
        self.head = (f"HTTP/1.1 200 OK\r\nCache-Control: {cache_control}\r\n"
                     f"Content-Length: {size}\r\n\r\n").encode()
        self.size, self.piece = size, bytes(32 * 1024)
        self.written = 0
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        self.socket = socket.create_server(("127.0.0.1", 0), backlog=4096)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, len(self.piece))
        self.url = f"http://127.0.0.1:{self.socket.getsockname()[1]}"
        self.is_stopping = False
        self.thread = threading.Thread(target=lambda: asyncio.run(self.run()))

    async def answer(self, reader, writer):
        try:
            while await reader.readuntil(b"\r\n\r\n"):
                writer.write(self.head)
                for start in range(0, self.size, len(self.piece)):
                    writer.write(self.piece[:self.size - start])
                    await writer.drain()
                    self.written += 1
        except (OSError, EOFError, asyncio.CancelledError):
            writer.transport.abort()

    async def run(self):
        server = await asyncio.start_server(self.answer, sock=self.socket, backlog=4096)
        while not self.is_stopping:
            await asyncio.sleep(0.05)
        server.close()

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.is_stopping = True
        self.thread.join()
