"""Origins by name: the address may move, and the name server may hang."""

import os

from harness.origin import Origin
from harness.process import wait_until
from harness.surrogate import Surrogate


def test_traffic_follows_a_name_to_its_new_address(processes, origin, tmp_path):
    hosts = tmp_path / "hosts"
    hosts.write_text("127.0.0.1 origin.test\n")
    origin.serve("/a", b"old", {})
    with Origin(port=origin.port, address="127.0.0.2") as moved, \
            Surrogate.with_hosts(processes, origin, hosts).connect() as client:
        moved.serve("/a", b"new", {})
        assert client.request("/a").body == b"old"
        (tmp_path / "next").write_text("127.0.0.2 origin.test\n")
        os.utime(tmp_path / "next", (1, 1))  # it looks for another second in the time
        (tmp_path / "next").rename(hosts)
        wait_until(lambda: client.request("/a").body == b"new")
        assert moved.seen[0].headers["Host"] == f"origin.test:{origin.port}"


def test_hits_do_not_wait_for_a_name(processes, origin, tmp_path):
    hosts = tmp_path / "hosts"
    hosts.write_text("127.0.0.1 origin.test\n")
    origin.serve("/a", b"a")
    edge = Surrogate.with_hosts(processes, origin, hosts)
    edge.get("/a")
    edge.daemon.stop()
    hosts.unlink()
    os.mkfifo(hosts)  # which blocks whoever opens it
    edge.daemon.arguments += ["--workers", "1", "--origin-timeout", "1s"]
    edge.daemon.start()
    with edge.connect() as waiting:
        waiting.send("/miss")
        assert edge.get("/a").is_hit
        assert waiting.reply().status == 504
    edge.daemon.kill()
