"""A cache folder as a power cut or a bad disk may leave it, damaged in seeded ways."""

import gzip
import random

import pytest

from harness.origin import FRESH, content
from harness.process import wait_until

BLOCK = 4096
TEXT = {**FRESH, "Content-Type": "text/plain"}


def stock(origin):
    """Returns what to ask for, and the body that it must get."""
    wants = [(f"/{n}", {}, origin.serve_ranges(f"/{n}", content(size, n)))
             for n, size in enumerate([0, *[300, 3000, 8000] * 15, *[9000, 70_000] * 4, 400_000])]
    sliced = origin.serve_ranges("/sliced", content(2_500_000))
    text = origin.serve("/text", content(200_000).hex().encode(), TEXT)
    return [*wants, ("/sliced", {"Range": "bytes=0-"}, sliced),
            ("/text", {"Accept-Encoding": "gzip"}, text)]


def all_are_hits(edge, wants):
    with edge.connect() as client:
        replies = [client.request(path, headers) for path, headers, _ in wants]
    for reply, (path, _, body) in zip(replies, wants):
        is_packed = reply.headers["Content-Encoding"] == "gzip"
        assert (gzip.decompress(reply.body) if is_packed else reply.body) == body, path
    return all(reply.is_hit for reply in replies)


def shorten(data, dice):
    del data[dice.randrange(len(data)):]


def zero_a_block(data, dice):
    start = dice.randrange(len(data)) // BLOCK * BLOCK
    data[start:start + BLOCK] = bytes(BLOCK)


def misplace_a_block(data, dice):
    to, source = (dice.randrange(len(data)) // BLOCK * BLOCK for _ in range(2))
    data[to:to + BLOCK] = data[source:source + BLOCK]


def flip_bits(data, dice):
    for _ in range(20):
        data[dice.randrange(len(data))] ^= 1 << dice.randrange(8)


def damage(edge, dice):
    bodies = edge.body_files()
    others = [edge.cache_dir / name for name in ("index.db", "index.db-wal", "scores")]
    for path in dice.sample(bodies, 2) + dice.sample(others, 2):
        if path.exists() and path.stat().st_size:
            data = bytearray(path.read_bytes())
            dice.choice([shorten, zero_a_block, misplace_a_block, flip_bits])(data, dice)
            path.write_bytes(data)
    dice.choice(bodies).unlink()
    for name in "stray", str(dice.randrange(200, 300)):
        bodies[0].with_name(name).write_bytes(content(5000))


def assert_it_refills(edge, wants):
    def is_whole_after_a_restart():
        all_are_hits(edge, wants)
        edge.daemon.restart()
        return all_are_hits(edge, wants)

    wait_until(lambda: all_are_hits(edge, wants), "all to be held again")
    wait_until(is_whole_after_a_restart, "all to be on the disk again")


@pytest.mark.parametrize("seed", range(12))
def test_damage_is_never_served_and_the_cache_refills(start_edge, origin, seed):
    edge, wants, dice = start_edge("--memory", "0"), stock(origin), random.Random(seed)
    wait_until(lambda: all_are_hits(edge, wants))
    edge.await_metric("memory_bytes", 0)
    dice.choice([edge.daemon.stop, edge.daemon.kill])()
    damage(edge, dice)
    edge.daemon.start()
    assert not any(path.name == "stray" for path in edge.body_files())
    assert_it_refills(edge, wants)


def test_damage_that_the_start_does_not_read_empties_the_cache_later(start_edge, origin):
    edge, wants = start_edge("--memory", "0"), stock(origin)
    wait_until(lambda: all_are_hits(edge, wants))
    edge.daemon.stop()
    with edge.index() as index:
        [page] = index.execute(
            "SELECT rootpage FROM sqlite_schema WHERE name = 'contents'").fetchone()
    with open(edge.cache_dir / "index.db", "r+b") as file:
        file.seek((page - 1) * BLOCK)
        file.write(bytes(BLOCK))
    edge.daemon.start()
    assert "damaged" not in edge.daemon.log
    assert_it_refills(edge, wants)
    assert edge.daemon.log.count("going on with an empty cache") == 1
    with edge.index() as index:
        assert [index.execute(f"PRAGMA {name}").fetchone()[0] for name in (
            "integrity_check", "auto_vacuum", "journal_mode")] == ["ok", 2, "wal"]


@pytest.mark.parametrize("seed", range(4))
def test_the_sums_equal_the_contents_after_any_mix_of_changes(start_edge, origin, seed):
    edge = start_edge("--capacity", "4M", "--memory", "200K", "--purge-allow", "127.0.0.1")
    wants, dice = stock(origin), random.Random(seed)

    def sums_agree():
        with edge.index() as index:
            # Kinds from 2 on are slices and compressed copies, which count in the bytes alone.
            rows = index.execute("SELECT total(kind < 2), total(size) FROM objects").fetchone()
        return rows == (edge.metric("dynamic_objects"), edge.metric("dynamic_bytes"))

    for _ in range(6):
        for path, headers, _ in dice.choices(wants, [len(body) + 20_000 for *_, body in wants],
                                             k=40):
            if dice.random() < 0.3:
                origin.serve_ranges(path, content(dice.randrange(600_000)), f'"{dice.random()}"')
            edge.request(path, {**headers, **dice.choice([{}, {"Cache-Control": "no-cache"}])},
                         dice.choice(["GET"] * 6 + ["PURGE", "POST"]))
        if dice.random() < 0.3:
            edge.daemon.kill()
            edge.daemon.start()
        wait_until(sums_agree, "the sums to agree")
    for path, *_ in wants:
        edge.request(path, method="PURGE")
    edge.await_metric("dynamic_bytes", 0)
    wait_until(lambda: sums_agree() and not edge.body_files(), "the folder to be empty")
    edge.await_metric("memory_bytes", 0)
