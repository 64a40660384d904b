"""What a running program costs, and which core it gets."""

import contextlib
import os
import time
from pathlib import Path

CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE, LOAD_CORE = CORES[0], CORES[-1]

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30


def pinned(*cores):
    """For Popen's preexec_fn. All threads and children inherit it."""
    return lambda: os.sched_setaffinity(0, cores)


def family(pid):
    members = [pid]
    for children in Path(f"/proc/{pid}/task").glob("*/children"):
        try:
            for child in children.read_text().split():
                members += family(int(child))
        except (FileNotFoundError, ProcessLookupError):
            continue  # a thread that has just ended
    return members


def pin_threads(pid, cores):
    """Again, for a program that chooses its own cores, as Traffic Server does."""
    for member in family(pid):
        for thread in os.listdir(f"/proc/{member}/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)


def cpu_seconds(pid):
    """In user and kernel mode, of all its threads and children."""
    # What clock_getcpuclockid gives. It counts nanoseconds, where /proc counts ticks.
    return sum(time.clock_gettime(~member << 3 | 2) for member in family(pid))


def cpu_seconds_at_rest(pid):
    """The same, once it has finished what it put off, such as writing to the disk."""
    used = cpu_seconds(pid)
    for _ in range(100):
        time.sleep(0.1)
        before, used = used, cpu_seconds(pid)
        if used - before < 0.005:
            break
    return used


def _kib_field(path, name):
    return int(Path(path).read_text().split(f"\n{name}:")[1].split()[0]) * KIB


def memory(pid):
    """The proportional set size, with its children. The page cache is not in it."""
    return sum(_kib_field(f"/proc/{member}/smaps_rollup", "Pss") for member in family(pid))


def peak_memory(pid):
    return _kib_field(f"/proc/{pid}/status", "VmHWM")


def drop_from_page_cache(paths):
    """Of these files alone, so that it needs no privilege and disturbs nobody else."""
    for path in paths:
        try:
            with open(path, "rb") as file:
                os.fdatasync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        except (FileNotFoundError, IsADirectoryError):
            continue


def hardware():
    model = next((line.partition(": ")[2] for line in Path("/proc/cpuinfo").read_text().splitlines()
                  if line.startswith("model name")), os.uname().machine)
    return f"{len(CORES)} cores of {model}, Linux {os.uname().release.partition('-')[0]}"
