"""A loopback of the benchmark's own, without pacing.

BBR sends much of a reply from a timer, whose work is charged to no process. How much depends on
how a server splits its writes, so that nginx would seem to cost less than the floor.
"""

import ctypes
import fcntl
import os
import socket
import struct
from pathlib import Path

CLONE_NEWUSER, CLONE_NEWNET = 0x10000000, 0x40000000
SIOCSIFFLAGS, IFF_UP = 0x8914, 1

CONGESTION = Path("/proc/sys/net/ipv4/tcp_congestion_control")


def enter_own():
    """Stays on the machine's loopback where namespaces are forbidden. Call it before any thread."""
    user, group = os.geteuid(), os.getegid()
    if ctypes.CDLL(None).unshare(CLONE_NEWNET | (CLONE_NEWUSER if user else 0)) != 0:
        return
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
