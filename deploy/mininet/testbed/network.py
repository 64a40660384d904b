"""The Mininet network: the origin's hosts, and in each other place a surrogate and its clients."""

import argparse
import contextlib
import fcntl
import os
import struct
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from mininet.cli import CLI  # type: ignore[import]
from mininet.link import Intf  # type: ignore[import]
from mininet.log import setLogLevel  # type: ignore[import]
from mininet.net import Mininet  # type: ignore[import]
from mininet.nodelib import LinuxBridge  # type: ignore[import]

from .inputs import Places
from .tools import BIN, ExperimentError, run, wait_for

# Between two hosts in one place. It is added to every round trip of a client.
ACCESS_RTT_MS = 2

TUNSETIFF, TUNSETOFFLOAD = 0x400454CA, 0x400454D0
IFF_TUN, IFF_NO_PI, IFF_VNET_HDR = 0x1, 0x1000, 0x4000
TUN_F_CSUM, TUN_F_TSO4 = 0x1, 0x2

ROUTER = BIN.parent / "deploy/mininet/delay-router"

# Room for a whole TCP burst, which would otherwise be cut into packets.
BURST = "80k"


@dataclass
class Host:
    node: Any
    place: str
    address: IPv4Address
    mbit: int
    is_client: bool

    @property
    def device(self) -> str:
        return f"{self.node.name}-eth0"

    def command(self, *words: object) -> list[str]:
        return ["nsenter", f"--net=/proc/{self.node.pid}/ns/net", *map(str, words)]

    def run(self, *words: object, feed: str = "") -> str:
        return run(*self.command(*words), feed=feed)

    def start(self, log: Path, *words: object) -> "subprocess.Popen[bytes]":
        with open(log, "wb") as output:
            return subprocess.Popen(self.command(*words), stdin=subprocess.DEVNULL, stdout=output,
                                    stderr=output, process_group=0)


def has_netem() -> bool:
    """It is tried, since a delay that is merely asked for may be left out in silence."""
    try:
        run("tc", "qdisc", "add", "dev", "lo", "root", "netem", "delay", "1ms")
    except ExperimentError:
        return False
    run("tc", "qdisc", "del", "dev", "lo", "root")
    return True


def open_tun(name: str) -> int:
    try:
        device = os.open("/dev/net/tun", os.O_RDWR)
    except OSError as error:
        raise ExperimentError(f"delays need netem or /dev/net/tun: {error}") from error
    fcntl.ioctl(device, TUNSETIFF,
                struct.pack("16sH22x", name.encode(), IFF_TUN | IFF_NO_PI | IFF_VNET_HDR))
    fcntl.ioctl(device, TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4)
    return device


class Network:
    """It is never taken down: it goes with the namespaces."""

    def __init__(self, places: Places, options: argparse.Namespace) -> None:
        setLogLevel("error")
        Mininet.inited = True  # or it would change the whole machine's sysctls
        self.places = places
        self.net = Mininet(controller=None, switch=LinuxBridge, build=False)
        self.hosts: list[Host] = []
        self.origin = self.add("origin", places.origin, options.origin_bandwidth)
        self.controller = self.add("ctl", places.origin, options.origin_bandwidth)
        numbered = list(enumerate(places.surrogates, 1))
        self.surrogates = {place: self.add(f"s{n}", place, options.bandwidth)
                           for n, place in numbered}
        self.clients = {place: self.add(f"c{n}", place, options.bandwidth, is_client=True)
                        for n, place in numbered}
        self.shield = self.add("shield", places.origin, options.origin_bandwidth)
        self.delay = options.delay or ("netem" if has_netem() else "tun")
        if self.delay == "tun":
            self.join_by_router()
        elif has_netem():
            self.join_by_bridge()
        else:
            raise ExperimentError("this kernel has no netem; leave out --delay")

    def add(self, name: str, place: str, mbit: int, is_client: bool = False) -> Host:
        address = IPv4Address("10.0.0.1") + len(self.hosts)
        node = self.net.addHost(name, ip=f"{address}/8")
        self.hosts.append(Host(node, place, address, mbit, is_client))
        return self.hosts[-1]

    def one_way_us(self, sender: Host, receiver: Host) -> int:
        rtt = self.places.rtt_ms[sender.place][receiver.place]
        return round(500 * (rtt + ACCESS_RTT_MS * (sender.is_client + receiver.is_client)))

    def join_by_router(self) -> None:
        devices = [open_tun(host.device) for host in self.hosts]
        for host in self.hosts:
            Intf(host.device, node=host.node)
        self.net.build()
        for host in self.hosts:
            host.run("ip", "-batch", "-", feed=f"link set {host.device} txqueuelen 10000\n"
                                               f"route replace 10.0.0.0/8 dev {host.device}\n")
            host.run("tc", "qdisc", "add", "dev", host.device, "root", "tbf", "rate",
                     f"{host.mbit}mbit", "burst", BURST, "latency", "1s")
        if not ROUTER.exists():
            raise ExperimentError(f"there is no {ROUTER}; SURROGATE_BIN must be a build's own bin")
        # Its lateness would be added to every packet. Niceness counts only within a session.
        router = subprocess.Popen(["nice", "-n", "-10", ROUTER],
                                  stdin=subprocess.PIPE, pass_fds=devices, process_group=0)
        assert router.stdin
        with router.stdin as table:
            for device, sender in zip(devices, self.hosts):
                delays = (self.one_way_us(sender, receiver) for receiver in self.hosts)
                table.write(f"{device} {' '.join(map(str, delays))}\n".encode())

    def shaping(self, sender: Host) -> Iterator[str]:
        """A class with a delay for each receiver. All borrow from one that has the bandwidth."""
        device = f"dev {sender.device}"
        ceiling = f"ceil {sender.mbit}mbit cburst {BURST} quantum 65536"
        yield f"qdisc add {device} root handle 1: htb"
        yield f"class add {device} parent 1: classid 1:1 htb rate {sender.mbit}mbit " \
              f"burst {BURST} {ceiling}"
        for number, receiver in enumerate(self.hosts, 2):
            leaf = f"1:{number:x}"
            yield f"class add {device} parent 1:1 classid {leaf} htb rate 1kbit {ceiling}"
            yield f"qdisc add {device} parent {leaf} netem limit 100000 " \
                  f"delay {self.one_way_us(sender, receiver)}us"
            yield f"filter add {device} parent 1: protocol ip prio 1 " \
                  f"u32 match ip dst {receiver.address} flowid {leaf}"

    def join_by_bridge(self) -> None:
        """Learned addresses of so many pairs would overflow the kernel's one table."""
        bridge = self.net.addSwitch("bridge1")
        for host in self.hosts:
            self.net.addLink(host.node, bridge)
        self.net.start()
        for host in self.hosts:
            host.run("ip", "-batch", "-", feed="".join(
                f"neighbour replace {other.address} lladdr {other.node.MAC()} dev {host.device}\n"
                for other in self.hosts if other is not host))
            host.run("tc", "-batch", "-", feed="".join(f"{line}\n" for line in self.shaping(host)))
        wait_for("the bridge to forward",
                 lambda: run("bridge", "link").count("state forwarding") == len(self.hosts))

    def prompt(self) -> None:
        setLogLevel("output")
        with contextlib.suppress(EOFError):
            CLI(self.net)
