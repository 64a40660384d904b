"""Under a memory cap, surrogatectl refuses input past each of its limits, and exits with 1."""

import json
import ssl

import pytest

from harness.certificates import make_certificate
from harness.excess import KIB, MIB, Cap, Flood, Repeated, endless, gzip_bomb, table
from harness.origin import Origin

LINE, FILE, REPLY = 16 * MIB, 256 * MIB, 512 * MIB
OK = b"HTTP/1.1 200 OK\r\n\r\n"
TRACE = b"time,path,size\n"
OBJECTS = b"path,size,requests\n"


def refusal(arguments, given=(), limit=0, room=0):
    """A buffer that grows to the limit may be mapped twice as large."""
    status, errors = Cap(96 * MIB + 2 * limit + room).run(
        "surrogatectl", *arguments, given=given, limit=limit)
    assert status == 1, errors
    return errors


@pytest.fixture
def offline(tmp_path):
    """The words that have one kind of file read from standard input."""
    (tmp_path / "rtt").write_text(",a,b\na,0,1\nb,1,0\n")
    (tmp_path / "objects").write_bytes(OBJECTS + b"/a,1,1\n")
    plan = "plan", "--capacity", "1M", "--origin", "a"
    return {
        "trace": ("simulate", "--capacity", "1M", "--trace", "-"),
        "log": (*plan, "--rtt", tmp_path / "rtt", "--log", "-"),
        "objects": (*plan, "--rtt", tmp_path / "rtt", "--objects", "-"),
        "rtt": (*plan, "--objects", tmp_path / "objects", "--rtt", "-"),
    }


@table({
    "a byte more": ("trace", lambda: Repeated(b"", b"x", LINE + 1, b"\n")),
    "gzip bomb": ("trace", lambda: [gzip_bomb(b"", b"x", 1024)]),
    **{f"endless {kind}": (kind, lambda: endless(b"", b"\0"))
       for kind in ("trace", "log", "objects", "rtt")},
})
def test_a_line_past_the_limit_is_refused(offline, row):
    kind, make = row
    assert ":1: the line is longer than 16.0 MiB" in refusal(offline[kind], make(), LINE)


def matrix(places):
    names = [b"p%d" % number for number in range(places)]
    return [b",".join([b"", *names]) + b"\np0" + b",1" * places + b"\n"]


@table({
    "cells": ("trace", Repeated(TRACE + b"1,/a,1", b",", 65_534, b"\n"), "more than 65536 cells"),
    "line of cells": ("objects", Repeated(OBJECTS + b"/a", b",", LINE - 2, b"\n"), "65536 cells"),
    "header of cells": ("trace", Repeated(b"", b",", LINE, b"\n"), "expected a header"),
    "open quote": ("trace", endless(TRACE + b'1,"', b"x" * (4 * MIB) + b"\n"), "is not closed"),
    "places": ("rtt", matrix(10_001), "10000 places at most"),
    "size": ("trace", [TRACE + b"1,/a,%d\n" % (2**40 + 1)], "TiB"),
    "tiny values": ("trace", Repeated(b'{"a":[', b"{},", 5 * MIB, b"{}]}\n"), "expected a header"),
    "nesting": ("trace", Repeated(b"", b'{"a":', 40_000, b"\n"), "expected a header"),
})
def test_a_table_past_a_limit_is_refused(offline, row):
    kind, given, words = row
    assert words in refusal(offline[kind], given, LINE + 8 * MIB)


@pytest.mark.parametrize("kind", ["trace", "log"])
def test_a_trace_that_outgrows_the_memory_ends_with_a_message(offline, kind):
    def rows():
        yield TRACE
        for number in range(20_000):
            yield b"1,/%d%s,1\n" % (number, b"x" * 16_000)

    status, errors = Cap(64 * MIB).run("surrogatectl", *offline[kind], given=rows(), limit=64 * MIB)
    assert status == 1 and "surrogatectl: out of memory" in errors


@pytest.fixture
def online(origin, tmp_path):
    """The words that make the origin its controller."""
    (tmp_path / "token").write_text("token")
    return "--controller", origin.url, "--token-file", tmp_path / "token"


PUT = "objects", "put", "shop", "--file", "-"
PREFETCH = "prefetch", "shop", "--file", "-"


@table({
    "endless file": (("apply", "-"), endless(b"", b" "), FILE, "larger than 256.0 MiB"),
    "tiny values": (PUT, Repeated(b"[", b"{},", 16 * MIB), 48 * MIB, "so many values"),
    "nesting": (("routing", "put", "--file", "-"), Repeated(b"", b"[", MIB), MIB, "depth"),
    "paths": (PUT, Repeated(b"", b"/\n", 2_500_001), 5 * MIB, "more than 2500000 paths"),
    "URLs": (PREFETCH, Repeated(b"", b"/\n", 8 * MIB), 16 * MIB, "more than 500000 URLs"),
    "certificate": (("certificates", "put", "shop", "--cert", "/dev/stdin", "--key", "/dev/null"),
                    endless(b"", b"x"), MIB, "larger than 1.0 MiB"),
    "token": (("status", "--token-file", "/dev/stdin"), endless(b"", b"x"), 4 * KIB,
              "larger than 4.0 KiB"),
})
def test_a_file_past_a_limit_is_refused_and_nothing_is_sent(online, origin, row):
    verb, given, limit, words = row
    options = online[:2] if "--token-file" in verb else online
    assert words in refusal([*options, *verb], given, limit)
    assert origin.seen == []


def test_a_sitemap_that_unpacks_past_the_limit_is_refused(online, tmp_path):
    (tmp_path / "map.gz").write_bytes(gzip_bomb(b"", b" ", 1024))
    assert "unpacks to more than 64.0 MiB" in refusal(
        [*online, "purge", "shop", "--file", tmp_path / "map.gz"], limit=64 * MIB)


@table({
    "endless": (endless(OK, b" "), REPLY),
    "tiny values": (Repeated(OK + b"[", b"{},", 32 * MIB), 96 * MIB),
})
def test_a_reply_past_the_limit_is_refused(online, origin, row):
    flood = origin.script("/api/v1/status")(Flood(*row))
    assert "above the limit of 512.0 MiB" in refusal([*online, "status"], limit=row[1])
    flood.check()


class Pages(dict):
    """Answers any target with the page that a function makes of the request's number."""

    def __init__(self, origin, make):
        self.script = lambda request: request.reply(json.dumps(make(len(origin.seen))).encode())

    def get(self, *_):
        return self.script


def test_a_list_whose_cursor_stands_still_is_refused(online, origin):
    origin.scripts = Pages(origin, lambda number: {"sites": [], "next": "a"})
    assert "the same page" in refusal([*online, "sites"])
    assert len(origin.seen) == 2


def test_the_limit_of_a_reply_counts_all_its_pages(online, origin):
    origin.serve("/api/v1/sites", b'{"sites": [], "next": "a"}'.ljust(8 * MIB))
    # Alone it counts as 508 MiB, and would be parsed.
    origin.script("/api/v1/sites?after=a")(
        Flood(Repeated(OK, b"{", 508 * MIB // 14), 64 * MIB))
    assert "above the limit of 512.0 MiB" in refusal([*online, "sites"], limit=64 * MIB)


def test_an_authority_without_end_is_refused(tmp_path):
    (tmp_path / "token").write_text(f"sgt1.{'0' * 64}.{'0' * 64}")
    made, tls = make_certificate(tmp_path / "impostor"), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(made.path, made.key)
    with Origin(tls) as impostor:
        flood = impostor.script("/ca.pem")(Flood(endless(OK, b"x"), 16 * KIB))
        assert "larger than 16.0 KiB" in refusal(
            ["--controller", impostor.url, "--token-file", tmp_path / "token", "status"])
        flood.check()
