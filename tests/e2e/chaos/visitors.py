"""Clients that browse the shop on all surrogates, and tell the judge what they get."""

import random
import threading
import time

from chaos.shop import PRIVATE
from harness.certificates import trusting
from harness.client import BrokenTransfer, Client

COUNT = 6


class Visitors:
    def __init__(self, seed, surrogates, judge):
        self.surrogates = surrogates
        self.judge = judge
        self.tls = trusting()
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
                self.visit(dice.choice(self.surrogates), path, headers, dice.random() < 0.25)
                time.sleep(0.002)
        except Exception as error:
            self.judge.condemn("unreadable reply", repr(error))

    def visit(self, surrogate, path, headers, is_secure=False):
        visit = self.judge.begin(surrogate.name, path, headers)
        try:
            with (Client(surrogate.tls_port, tls=self.tls) if is_secure
                  else surrogate.connect()) as client:
                visit.reply = client.send(path, headers).head()
                visit.reply.body = client.body(visit.reply)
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


def choose_range(dice, path):
    reach = {"sliced": 3_000_000, "tiny": 2000}.get(path.split("/")[1], 100_000)
    first = dice.randrange(reach)
    return {"Range": f"bytes={first}-{first + dice.randrange(reach)}"}
