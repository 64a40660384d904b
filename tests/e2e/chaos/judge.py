"""Holds each reply against the promises, given what the run has done by then."""

import gzip
import math
import re
import time
from collections import Counter, defaultdict
from dataclasses import dataclass

from chaos.plan import ORIGIN
from chaos.shop import PRIVATE, body_of
from harness.client import Reply

# A fill that began in an outage may be joined, and fail, a little after it.
AFTERMATH = 2.0


@dataclass
class Visit:
    surrogate: str
    path: str
    headers: dict
    oldest_allowed: int
    began: float
    reply: Reply | None = None  # its head at least, if that came
    error: Exception | None = None

    def __str__(self):
        head = self.reply and (self.reply.status, dict(self.reply.headers))
        return f"{self.surrogate} {self.path} {self.headers}: {self.error!r} {head}"


class Judge:
    def __init__(self, shop):
        self.shop = shop
        self.oldest_allowed = defaultdict(int)
        self.outage_ends = defaultdict(float)
        self.streams_heard = set()
        self.verdicts = []
        self.tally = Counter()

    def condemn(self, kind, detail):
        self.verdicts.append((kind, f"{time.time():.3f} {detail}"))

    def excuse(self, who):
        self.outage_ends[who] = math.inf

    def stop_excusing(self, who, after=0.0):
        if self.outage_ends[who] == math.inf:
            self.outage_ends[who] = time.monotonic() + after

    def note_purged(self, versions):
        for path, version in versions.items():
            self.oldest_allowed[path] = max(self.oldest_allowed[path], version)

    def begin(self, surrogate, path, headers):
        return Visit(surrogate, path, headers, self.oldest_allowed[path], time.monotonic())

    def hear(self, visit):
        if visit.error or visit.reply.status not in (200, 206, 416):
            self.hear_failure(visit)
        elif visit.path in PRIVATE:
            self.tally["private replies"] += 1
            if visit.reply.body.decode() != visit.headers["Cookie"]:
                self.condemn("private reply shared", visit)
        else:
            self.tally[source_of(visit.reply)] += 1
            self.hear_object(visit)

    def hear_object(self, visit):
        reply = visit.reply
        if reply.status == 416:
            fits = [len(body_of(visit.path, version)) for version in range(
                max(1, visit.oldest_allowed), self.shop.items[visit.path].version + 1)]
            size = int(reply.headers["Content-Range"].partition("/")[2])
            if size not in fits or size > asked_range(visit)[0]:
                self.condemn("wrong bytes", visit)
            return
        version = int(reply.headers["X-Version"])
        if not is_whole(visit, body_of(visit.path, version)):
            self.condemn("wrong bytes", visit)
        if version < visit.oldest_allowed:
            self.condemn("old content", f"{visit}; purged below {visit.oldest_allowed}")

    def hear_first_event(self, path, stream):
        self.tally["streams heard"] += 1
        if stream in self.streams_heard:
            self.condemn("stream replayed", f"{path}: {stream}")
        self.streams_heard.add(stream)

    def hear_crowd(self, path, tries, seconds):
        """Four tries come quickly and then one a second, from the surrogate and from its shield."""
        self.tally["tries of a sick URL"] += tries
        if tries > 2 * (4 + seconds):
            self.condemn("origin overloaded", f"{tries} tries of {path} in {seconds:.1f} s")

    def hear_failure(self, visit):
        began_to_send = visit.error and visit.reply and visit.reply.headers["X-Version"]
        if visit.began <= max(self.outage_ends[visit.surrogate], self.outage_ends[ORIGIN]):
            self.tally["failures in an outage"] += 1
        elif began_to_send and int(began_to_send) < self.shop.items[visit.path].version:
            self.tally["cut off, the rest of that version being gone"] += 1
        elif (began_to_send and not can_be_resumed(visit.reply)
              and visit.began <= self.outage_ends["disk", visit.surrogate]):
            self.tally["cut off by a read error, in bytes that nobody else has"] += 1
        else:
            self.condemn("client error", visit)


def source_of(reply):
    return "hits" if reply.is_hit else "from peers" if "peer" in reply.cache_status else "others"


def can_be_resumed(reply):
    return "Content-Length" in reply.headers and "Content-Encoding" not in reply.headers


def asked_range(visit):
    return tuple(map(int, re.findall(r"\d+", visit.headers["Range"])))


def is_whole(visit, body):
    reply = visit.reply
    if reply.headers["Content-Encoding"] == "gzip":
        try:
            return gzip.decompress(reply.body) == body
        except (OSError, EOFError):
            return False
    if reply.status == 200:
        return reply.body == body
    first, last = asked_range(visit)
    place = f"bytes {first}-{min(last, len(body) - 1)}/{len(body)}"
    return (reply.headers["Content-Range"], reply.body) == (place, body[first:last + 1])
