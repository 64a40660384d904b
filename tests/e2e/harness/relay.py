"""A TCP relay that stands for a network path: it can be slow, and it can fail."""

import contextlib
import socket
import threading
import time


class Relay:
    def __init__(self, target_port, delay=0.0):
        self.target_port = target_port
        self.delay = delay
        self.first_delay = 0  # before a new connection carries anything
        self.cut_after = None  # a reply that passes this many bytes ends there
        self.trickle = None  # seconds between the pieces of a long reply
        self.is_accepting = True  # else new connections are closed at once
        self.replies = {}  # how many have begun on each connection
        self.carried = 0  # bytes, both ways
        self.whole = threading.Event()
        self.whole.set()
        self.sockets = [socket.create_server(("127.0.0.1", 0))]
        self.port = self.sockets[0].getsockname()[1]
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self.sockets[0].accept()
                if not self.is_accepting:
                    near.close()
                    continue
                threading.Thread(target=self.join, args=(near,), daemon=True).start()

    def join(self, near):
        with near, socket.socket() as far, contextlib.suppress(OSError):
            far.connect(("127.0.0.1", self.target_port))
            for end in near, far:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.sockets.append(end)
            time.sleep(self.first_delay)
            replied = [0]
            threading.Thread(target=self.carry_requests, args=(near, far, replied),
                             daemon=True).start()
            try:
                self.carry_replies(near, far, replied)
            finally:
                # After a reset too. Closing alone sends nothing while a thread waits in recv.
                near.shutdown(socket.SHUT_RDWR)

    def carry_replies(self, near, far, replied):
        while data := far.recv(65536):
            if self.cut_after is not None and replied[0] + len(data) > self.cut_after:
                near.sendall(data[:self.cut_after - replied[0]])
                break
            is_start = not replied[0]
            replied[0] += len(data)
            self.carried += len(data)
            self.whole.wait()
            self.carry_reply(near, data, replied[0])
            self.replies[near] = self.replies.get(near, 0) + is_start

    def carry_reply(self, near, data, total):
        if not self.trickle or total < 20_000:
            near.sendall(data)
            return
        for start in range(0, len(data), 1000):
            near.sendall(data[start:start + 1000])
            time.sleep(self.trickle or 0)

    def carry_requests(self, near, far, replied):
        with contextlib.suppress(OSError):
            while data := near.recv(65536):
                time.sleep(self.delay)
                self.whole.wait()
                replied[0] = 0
                self.carried += len(data)
                far.sendall(data)
            far.shutdown(socket.SHUT_WR)

    def count_used(self):
        """The open connections that have carried a reply after TLS's handshake."""
        return sum(count > 1 and near.fileno() >= 0 for near, count in self.replies.copy().items())

    def sever(self):
        """From now on nothing gets through, and neither end is told."""
        self.whole.clear()

    def heal(self):
        self.whole.set()

    def close(self):
        self.heal()
        for end in self.sockets:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        self.sockets[0].close()


class Relays:
    """One client's paths to several servers, which fail together."""

    def __init__(self, target_ports):
        self.relays = [Relay(port) for port in target_ports]
        first = self.relays[0]
        self.whole, self.sever, self.heal = first.whole, first.sever, first.heal
        for relay in self.relays:
            relay.whole = self.whole

    def close(self):
        for relay in self.relays:
            relay.close()
