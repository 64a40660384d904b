"""The site under test: objects of each shape that the store treats differently. They change."""

import contextlib
import functools
import itertools
import random
import time
from collections import Counter
from dataclasses import dataclass

from harness.origin import Pattern

# How many there are, and their least and greatest size.
SHAPES = {
    "tiny": (40, 0, 8000),
    "packed": (40, 9000, 250_000),
    "text": (10, 2000, 400_000),
    "chunked": (10, 1, 600_000),
    "file": (10, 300_000, 1_500_000),
    "sliced": (2, 2_200_000, 3_500_000),
    "brief": (10, 100, 400_000),
}
PRIVATE = {
    "/private/marked": {"Cache-Control": "private, max-age=3600"},
    "/private/no-store": {"Cache-Control": "no-store"},
    "/private/varied": {"Cache-Control": "max-age=3600", "Vary": "Cookie"},
    "/private/cookie": {"Cache-Control": "max-age=3600", "Set-Cookie": "visit=1"},
}
STREAMS = {
    "/live/events": {"Content-Type": "text/event-stream", "Cache-Control": "max-age=3600"},
    "/live/lines": {"Content-Type": "application/x-ndjson",
                    "Last-Modified": "Sat, 01 Jan 2000 00:00:00 GMT"},
}
STALLED = "/stalled"
SICK = "/sick/"
TAGS = 8


@functools.lru_cache(maxsize=64)
def body_of(path, version):
    """Each version has a size of its own, and other bytes at every offset."""
    dice = random.Random(f"{path} {version}")
    shape = path.split("/")[1]
    _, least, most = SHAPES.get(shape, (0, 1000, 300_000))
    size = dice.choice([dice.randint(least, most), (least + most) // 2])
    start = dice.randrange(1_000_000)
    return Pattern(start + size)[start:]


@dataclass
class Item:
    path: str
    tag: str
    version: int = 1


class Shop:
    def __init__(self, origin):
        self.origin = origin
        self.hangs_up = self.is_sick = False
        self.tries = Counter()  # of sick URLs
        self.stream_numbers, self.open_streams = itertools.count(), set()
        paths = [f"/{shape}/{n}" for shape, (count, *_) in SHAPES.items() for n in range(count)]
        self.items = {path: Item(path, f"tag{n % TAGS}") for n, path in enumerate(paths)}
        for path in self.items:
            origin.scripts[path] = self.answer
        for path in PRIVATE:
            origin.scripts[path] = self.answer_privately
        for path in STREAMS:
            origin.scripts[path] = self.answer_without_end
        origin.serve(STALLED, bytes(1 << 20), {"Cache-Control": "private"})

    def add_sick(self, path):
        self.origin.script(path)(lambda request: (
            self.tries.update([path]), request.reply(status=503)))

    def drop_sick(self, path):
        """Returns how often it was tried."""
        del self.origin.scripts[path]
        return self.tries.pop(path, 0)

    def change(self, paths):
        """Returns their new versions."""
        for path in paths:
            self.items[path].version += 1
        return {path: self.items[path].version for path in paths}

    def version_to_send(self, item):
        return item.version

    def answer(self, request):
        del self.origin.seen[:-1000]
        if self.is_sick:
            return request.reply(status=503)
        item = self.items[request.path]
        version, shape = self.version_to_send(item), item.path.split("/")[1]
        body = body_of(item.path, version)
        headers = {
            "Cache-Control": f"max-age={1 if shape == 'brief' else 3600}, must-revalidate",
            "Content-Type": "text/plain" if shape == "text" else "application/octet-stream",
            "ETag": f'"{version}"', "X-Version": version, "Surrogate-Key": item.tag}
        if request.headers["If-None-Match"] == headers["ETag"]:
            request.reply(headers=headers, status=304)
        elif shape == "chunked":
            self.send(request, 200, {**headers, "Transfer-Encoding": "chunked"},
                      b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body))
        else:
            self.send_range(request, {**headers, "Accept-Ranges": "bytes"}, body)

    def send_range(self, request, headers, body):
        asked = request.headers["Range"]
        if not asked or request.headers["If-Range"] not in (None, headers["ETag"]):
            return self.send(request, 200, {**headers, "Content-Length": len(body)}, body)
        first, _, last = asked[len("bytes="):].partition("-")
        start, stop = int(first), min(int(last or len(body)) + 1, len(body))
        if start >= stop:
            return request.reply(b"", {**headers, "Cache-Control": "no-store",
                                       "Content-Range": f"bytes */{len(body)}"}, 416)
        place = {"Content-Range": f"bytes {start}-{stop - 1}/{len(body)}"}
        self.send(request, 206, {**headers, **place, "Content-Length": stop - start},
                  body[start:stop])

    def send(self, request, status, headers, data):
        """With a pause in the middle, in which faults and other clients can meet it."""
        request.head(headers, status)
        if request.command == "HEAD":
            return
        request.write(data[:len(data) // 2])
        time.sleep(0.005)
        if self.hangs_up:
            request.hang_up()
        else:
            request.write(data[len(data) // 2:])

    def answer_privately(self, request, headers=None):
        time.sleep(0.01)
        request.reply(request.headers.get("Cookie", "").encode(), headers or PRIVATE[request.path])

    def answer_without_end(self, request):
        """Each event names its stream."""
        number = next(self.stream_numbers)
        self.open_streams.add(number)
        with contextlib.suppress(OSError):
            request.head({**STREAMS[request.path], "Transfer-Encoding": "chunked"})
            while True:
                request.chunk(b"%d\n" % number)
                time.sleep(0.05)
        self.open_streams.remove(number)
        request.hang_up()
