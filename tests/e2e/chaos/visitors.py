"""Clients that browse the shop on all surrogates, and tell the judge what they get."""

import random
import threading
import time
from email.message import Message

from chaos.shop import PRIVATE
from harness.certificates import trusting
from harness.client import BrokenTransfer, Client, Reply
from harness.http2 import Http2
from harness.http3 import Http3
from harness.process import has_http3
from harness.quic import library

COUNT = 6


class Visitors:
    def __init__(self, seed, surrogates, judge):
        self.surrogates = surrogates
        self.judge = judge
        self.tls = {protocol: trusting(protocol) for protocol in ("http/1.1", "h2")}
        self.protocols = [None, None, None, *self.tls]
        if has_http3() and library():
            self.protocols.append("h3")
        self.pause = 0.002
        self.leaving = threading.Event()
        self.threads = [threading.Thread(target=self.browse, args=(seed, n)) for n in range(COUNT)]

    def browse(self, seed, number):
        dice = random.Random(f"{seed} {number}")
        paths = list(self.judge.shop.items)
        try:
            while not self.leaving.is_set():
                path = dice.choice(list(PRIVATE) if dice.random() < 0.1 else paths)
                headers = {"Cookie": f"user={number}"} if path in PRIVATE else dice.choice([
                    {}, {}, {"Accept-Encoding": "gzip"}, choose_range(dice, path)])
                self.visit(dice.choice(self.surrogates), path, headers,
                           dice.choice(self.protocols))
                time.sleep(self.pause)
        except Exception as error:
            self.judge.condemn("unreadable reply", repr(error))

    def connect(self, surrogate, protocol):
        if protocol == "h3":
            return Http3(surrogate.tls_port, ping_ms=500)  # Only so does a killed surrogate show.
        return (Client(surrogate.tls_port, tls=self.tls[protocol]) if protocol
                else surrogate.connect())

    def visit(self, surrogate, path, headers, protocol=None):
        """With a protocol, over TLS."""
        visit = self.judge.begin(surrogate.name, path, headers)
        try:
            with self.connect(surrogate, protocol) as client:
                {"h2": ask_by_http2, "h3": ask_by_http3}.get(protocol, ask_by_http1)(client, visit)
                self.judge.tally["replies over HTTP/3"] += protocol == "h3"
        except (OSError, BrokenTransfer) as error:
            visit.error = error
        self.judge.hear(visit)

    def __enter__(self):
        for thread in self.threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self.leaving.set()
        for thread in self.threads:
            thread.join()


def ask_by_http1(client, visit):
    visit.reply = client.send(visit.path, visit.headers).head()
    visit.reply.body = client.body(visit.reply)


def ask_on_stream(connection, visit, read_all):
    stream = connection.send(visit.path,
                             [(name.lower(), value) for name, value in visit.headers.items()])
    try:
        read_all(stream)
    finally:
        if stream.headers:
            visit.reply = Reply(stream.status, Message(), bytes(stream.body))
            for name, value in stream.headers.items():
                visit.reply.headers[name] = value
    if not stream.has_ended:
        raise BrokenTransfer(f"reset with {stream.reset_code}")


def ask_by_http2(client, visit):
    def read_all(stream):
        while not (stream.has_ended or stream.reset_code is not None or connection.is_closed):
            connection.read()

    connection = Http2(client)
    connection.ignore_goaway()
    ask_on_stream(connection, visit, read_all)


def ask_by_http3(client, visit):
    ask_on_stream(client.connect(), visit, client.finish)


def choose_range(dice, path):
    reach = {"sliced": 3_000_000, "tiny": 2000}.get(path.split("/")[1], 100_000)
    first = dice.randrange(reach)
    return {"Range": f"bytes={first}-{first + dice.randrange(reach)}"}
