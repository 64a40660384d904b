"""A loopback of the benchmark's own, without pacing.

BBR sends much of a reply from a timer, whose work is charged to no process. How much depends on
how a server splits its writes, so that nginx would seem to cost less than the floor.
"""

import contextlib
import ctypes
import fcntl
import os
import socket
import struct
import subprocess
from pathlib import Path

CLONE_NEWUSER, CLONE_NEWNET = 0x10000000, 0x40000000
SIOCSIFFLAGS, IFF_UP = 0x8914, 1

CONGESTION = Path("/proc/sys/net/ipv4/tcp_congestion_control")


is_own = False


def enter_own():
    """Stays on the machine's loopback where namespaces are forbidden. Call it before any thread."""
    global is_own
    user, group = os.geteuid(), os.getegid()
    if ctypes.CDLL(None).unshare(CLONE_NEWNET | (CLONE_NEWUSER if user else 0)) != 0:
        return
    is_own = True
    if user:
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
        Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
    with socket.socket() as control:
        fcntl.ioctl(control, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    if congestion_control() != "cubic":
        CONGESTION.write_text("reno")  # the one that a namespace may always choose


def congestion_control():
    return CONGESTION.read_text().strip()


@contextlib.contextmanager
def slow_link(port, bits_a_second):
    """What the server at this port sends passes a bottleneck with a queue of 50 ms."""
    def run(command):
        subprocess.run(command.split(), check=True, env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"})

    assert is_own, "a slow link needs a network namespace, and this system allows none"
    run("ip link set lo mtu 1500 gso_max_segs 1")
    run("tc qdisc add dev lo root handle 1: htb")
    try:
        run(f"tc class add dev lo parent 1: classid 1:1 htb rate {bits_a_second} quantum 1514")
        run(f"tc qdisc add dev lo parent 1:1 bfifo limit {bits_a_second // 8 // 20}")
        run(f"tc filter add dev lo parent 1: protocol ip u32 match ip sport {port} 0xffff "
            "flowid 1:1")
        yield
    finally:
        run("tc qdisc del dev lo root")
        run("ip link set lo mtu 65536 gso_max_segs 65535")
