"""A disk with less room than the capacity: a tmpfs, in a mount namespace of the test's own."""

import contextlib
import ctypes
import os
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness.origin import FRESH, content
from harness.process import wait_until

MIB = 1 << 20
SIZE = 32 * MIB
FLAGS = "--capacity", "1G", "--purge-allow", "127.0.0.1"


class SmallDisk:
    """Mounted on `folder` for the daemons that call `enter`. The test sees it at `path`."""

    def __init__(self, holder, folder):
        self.pid = holder.pid
        self.path = Path(f"/proc/{self.pid}/root{folder}")
        self.setns = ctypes.CDLL(None).setns

    def enter(self):
        for kind in "user", "mnt":
            assert self.setns(os.open(f"/proc/{self.pid}/ns/{kind}", os.O_RDONLY), 0) == 0

    def free(self):
        status = os.statvfs(self.path)
        return status.f_bavail * status.f_frsize

    def fill(self, size=SIZE):
        """As another program would: with that much more, or with all that fits."""
        with open(self.path / "other", "ab", buffering=0) as file:
            with contextlib.suppress(OSError):
                for _ in range(min(size, self.free()) // 4096):
                    file.write(bytes(4096))

    def clear(self):
        (self.path / "other").unlink()


@pytest.fixture
def disk(tmp_path):
    folder = tmp_path / "cache-edge"
    folder.mkdir()
    script = f'mount -t tmpfs -o size={SIZE} small "$0" && echo mounted && exec cat'
    with subprocess.Popen(["unshare", "-rm", "sh", "-c", script, folder],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"mounted\n"
        yield SmallDisk(holder, folder)


@pytest.fixture
def edge(disk, start_edge):
    return start_edge(*FLAGS, "--policy", "lru", before_exec=disk.enter)


@pytest.fixture
def member(disk, fleet):
    member = fleet.add("edge", *FLAGS, before_exec=disk.enter)
    fleet.settle()
    return member


def fetch(surrogate, origin, name, size, total):
    paths = [f"/{name}/{number}" for number in range(total // size)]
    body = content(size)
    with surrogate.connect() as client:
        for path in paths:
            origin.serve(path, body, {**FRESH, "Surrogate-Key": name})
            assert client.request(path).body == body
    return paths


def is_cached(surrogate, origin, path):
    origin.serve(path, content(300_000))
    return wait_until(lambda: surrogate.get(path).is_hit, f"{path} to be cached")


@pytest.mark.parametrize("size", [7000, 100_000, 1_000_000])
def test_it_evicts_to_fit_the_disk(edge, origin, disk, size):
    paths = fetch(edge, origin, "a", size, SIZE * 5 // 4)
    assert (edge.holds(paths[0]), is_cached(edge, origin, "/new")) == (False, True)
    assert SIZE // 2 < edge.metric("dynamic_bytes") < edge.metric("usable_capacity_bytes") < SIZE
    wait_until(lambda: disk.free() > MIB, "the margin to be free")
    assert "has room for only" in edge.daemon.log
    held = edge.metric("dynamic_objects")
    edge.daemon.restart()
    assert edge.metric("dynamic_objects") > held * 0.9


def test_an_object_larger_than_the_disk_passes_and_evicts_nothing(edge, origin):
    paths = fetch(edge, origin, "a", 100_000, 10 * MIB)
    fetch(edge, origin, "large", SIZE + MIB, SIZE + MIB)
    assert all(map(edge.holds, paths)) and edge.metric("write_failures_total") == 0


@pytest.mark.parametrize("size", [7000, 500_000])
def test_it_gives_way_to_another_program_and_grows_again(edge, origin, disk, size):
    fetch(edge, origin, "a", size, 20 * MIB)
    wait_until(lambda: disk.fill() or edge.metric("dynamic_bytes") < 15 * MIB,
               "the cache to shrink, though all that it frees is taken")
    wait_until(lambda: disk.free() > MIB // 2, "the margin to be free again")
    assert is_cached(edge, origin, "/new")
    assert 2 * MIB < edge.metric("dynamic_bytes") < 16 * MIB
    wait_until(lambda: edge.request("/a/*", method="PURGE").status == 200, "a purge to be saved")
    disk.clear()
    wait_until(lambda: edge.metric("usable_capacity_bytes") > 26 * MIB, "the room to be seen")
    wait_until(lambda: disk.free() > 24 * MIB, "the purged objects to leave the disk")
    assert all(map(edge.holds, fetch(edge, origin, "b", 500_000, 21 * MIB)))


def test_it_gives_way_to_a_program_that_fills_the_disk_while_objects_arrive(edge, origin, disk):
    def take_all_room():
        while not enough.wait(0.002):
            disk.fill()

    fetch(edge, origin, "a", 7000, 8 * MIB)
    enough = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(take_all_room)
            fetch(edge, origin, "b", 7000, 3 * MIB)
            wait_until(lambda: edge.metric("dynamic_bytes") < 3 * MIB, "the cache to shrink")
        finally:
            enough.set()


def test_it_starts_on_a_disk_that_was_filled_while_it_was_stopped(edge, origin, disk):
    paths = fetch(edge, origin, "a", 500_000, 20 * MIB)
    edge.daemon.stop()
    disk.fill()
    edge.daemon.start()
    assert len(paths) // 2 < sum(map(edge.holds, paths)) < len(paths)
    assert is_cached(edge, origin, "/new")


@pytest.mark.parametrize("cached", [0, SIZE * 5 // 4], ids=["empty", "full"])
def test_a_purge_completes_on_a_disk_that_is_full(fleet, member, origin, disk, cached):
    fetch(member, origin, "a", 500_000, cached)
    fleet.purge_all_through(paths=["/a/1"])
    disk.fill()
    fleet.purge_all_through(tags=["a"])
    member.await_metric("dynamic_objects", 0)


def test_pushed_objects_give_way_too_and_come_back(fleet, member, origin, disk):
    paths = [f"/{number}" for number in range(10)]
    for path in paths:
        origin.serve(path, content(MIB))
    wait_until(lambda: 0 < fleet.rows()["edge"]["static_capacity"] < SIZE // 2)
    fleet.controller.post("/sites/shop/pins", {"objects": [{"path": path} for path in paths]})
    member.await_metric("static_objects", 10)
    disk.fill()
    wait_until(lambda: member.metric("static_objects") < 6 and disk.free() > MIB // 2)
    fleet.purge_all_through(paths=["/other"])
    disk.clear()
    member.await_metric("static_objects", 10)
