"""Running it: PURGE, the access log, reloads, and the limits on clients."""

import json
import re
import subprocess
import threading

import pytest

from harness.certificates import make_certificate, trusting
from harness.client import Client
from harness.origin import FRESH, Origin, content
from harness.process import free_port, wait_until

ALLOW = "--purge-allow", "127.0.0.1/32"


def test_nobody_may_purge_by_default(edge, origin):
    origin.serve("/a", b"a")
    edge.get("/a")
    assert edge.request("/a", method="PURGE").status == 403
    assert edge.holds("/a") and len(origin.seen) == 1


def test_a_purge_takes_every_coding_language_and_slice_for_good(start_edge, origin):
    edge = start_edge(*ALLOW)
    origin.serve("/kept", b"kept")
    edge.get("/kept")
    origin.serve_ranges("/a", content(2_000_000).hex().encode(), headers={
        **FRESH, "Content-Type": "text/plain", "Vary": "Accept-Language"})
    for headers in ({"Accept-Language": "de"}, {"Accept-Language": "de", "Accept-Encoding": "br"},
                    {"Accept-Language": "de", "Accept-Encoding": "gzip"},
                    {"Accept-Language": "fr", "Range": "bytes=100-"}):
        edge.get("/a", headers)
    wait_until(lambda: len(edge.body_files()) == 7)
    assert edge.request("/a", method="PURGE").status == 200
    edge.daemon.kill()
    edge.daemon.start()
    assert (edge.metric("dynamic_bytes"), edge.body_files()) == (4, [])


@pytest.mark.parametrize("status", [200, 304])
def test_a_reply_that_a_purge_overtakes_is_not_stored(start_edge, origin, gate, status):
    edge = start_edge(*ALLOW)
    origin.serve("/a", b"old", {"Cache-Control": "no-cache", "ETag": '"old"'})
    edge.get("/a")
    origin.script("/a")(lambda request: (
        gate.wait(), request.reply(b"old" * (status == 200), FRESH, status)))
    with edge.connect() as early:
        early.send("/a")
        wait_until(lambda: origin.count("/a") == 2)
        origin.serve("/a", b"new")
        edge.request("/a", method="PURGE")
        assert edge.get("/a").body == b"new"
        gate.set()
        assert early.reply().body == b"old"
    assert edge.get("/a").body == b"new"


HOSTILE = {"User-Agent": 'a" 200 "b\\ é', "Referer": "x\ty"}


def send_traffic(edge, origin):
    origin.serve('/a?q="', b"12345")
    for _ in "miss", "hit":
        edge.get('/a?q="', HOSTILE)
    edge.request("/absent", {}, "POST", b"x")
    with edge.connect() as client:
        client.write(b"\x16\x03 not HTTP")
        client.reply()


def test_goaccess_reads_the_log_as_it_is(start_edge, origin, tmp_path):
    log = tmp_path / "access.log"
    edge = start_edge("--access-log", log)
    send_traffic(edge, origin)
    wait_until(lambda: log.read_text().count("\n") == 4, "the lines to be flushed")
    [hit] = [line for line in log.read_text().splitlines() if " dynamic " in line]
    assert re.fullmatch(r'127\.0\.0\.1 - - \[.*" dynamic \d+\.\d{3} "shop\.test"', hit)
    assert r'"GET /a?q=\x22 HTTP/1.1" 200 5 "x\x09y" "a\x22 200 \x22b\x5C \xC3\xA9"' in hit
    subprocess.run(["goaccess", log, "--log-format=COMBINED", "-o", tmp_path / "report.json"],
                   check=True, capture_output=True)
    totals = json.loads((tmp_path / "report.json").read_text())["general"]
    assert (totals["valid_requests"], totals["failed_requests"]) == (4, 0)


def test_the_json_log_goes_to_standard_output(start_edge, origin):
    edge = start_edge("--access-log", "-", "--access-log-format", "json")
    send_traffic(edge, origin)
    edge.daemon.stop()
    lines = [json.loads(line) for line in edge.daemon.log.splitlines() if line.startswith("{")]
    assert sorted((line["cache"], line["status"], line.get("target")) for line in lines) == [
        ("bypass", 404, "/absent"), ("dynamic", 200, '/a?q="'), ("origin", 200, '/a?q="'),
        ("refused", 400, None)]


def test_a_reload_changes_sites_ports_and_certificates(configure, origin, tmp_path):
    certificate, port, second_port = make_certificate(tmp_path / "edge"), free_port(), free_port()
    tls = f"tls_cert = {certificate.path}\ntls_key = {certificate.key}\n"
    origin.serve("/a", b"first", {})
    edge = configure(f"{tls}listen_tls = 127.0.0.1:{port}\norigin = {origin.url}")
    with Origin() as second, Client(port, tls=trusting()) as kept:
        second.serve("/a", b"second", {})
        assert kept.request("/a").body == b"first"
        renewed = make_certificate(tmp_path / "edge")
        edge.settings.write_text(f"{tls}listen_tls = 127.0.0.1:{second_port}\n"
                                 f"origin = {second.url}\npurge_allow = 127.0.0.1\ncapacity = 2G")
        edge.daemon.reload()
        assert kept.request("/a").body == b"second"
    with Client(second_port, tls=trusting()) as client:
        assert client.socket.getpeercert(True) == renewed.der
        assert client.request("/a", method="PURGE").status == 200
    with pytest.raises(ConnectionRefusedError):
        Client(port)
    assert "--capacity has changed, which takes a restart" in edge.daemon.log


@pytest.mark.parametrize("fault, message", [
    ("orign = x", "unknown key"), ("listen_tls = 127.0.0.1:1\ntls_cert = /absent", "cannot read"),
    ("access_log = /absent/log", "--access-log"),
    ("listen_tls = 127.0.0.1:{taken}\n{tls}", "in use")])
def test_a_bad_file_leaves_the_old_settings_running(configure, origin, tmp_path, fault, message):
    certificate = make_certificate(tmp_path / "edge")
    origin.serve("/a", b"a", {})
    edge = configure(f"origin = {origin.url}")
    edge.settings.write_text("origin = http://127.0.0.1:9\n" + fault.format(
        taken=origin.port, tls=f"tls_cert = {certificate.path}\ntls_key = {certificate.key}"))
    edge.daemon.reload()
    assert "not reloaded" in edge.daemon.log and message in edge.daemon.log
    assert edge.get("/a").body == b"a"


def test_reloads_drop_no_request_and_rotation_loses_no_line(configure, origin, tmp_path):
    log = tmp_path / "access.log"
    origin.serve("/hit", b"a")
    origin.serve("/pass", b"a", {})
    edge = configure(f"origin = {origin.url}\naccess_log = {log}")
    done, bodies = threading.Event(), []

    def load(path):
        while not done.is_set():
            try:
                bodies.append(edge.get(path).body)
            except OSError as error:
                bodies.append(error)

    threads = [threading.Thread(target=load, args=(path,)) for path in ("/hit", "/pass")]
    for thread in threads:
        thread.start()
    try:
        for i in range(10):
            log.rename(f"{log}.{i}")
            edge.daemon.reload()
    finally:
        done.set()
        for thread in threads:
            thread.join()
    edge.daemon.stop()
    assert set(bodies) == {b"a"} and log.exists()
    assert sum(path.read_text().count("\n") for path in tmp_path.glob("access.log*")) == len(bodies)


def test_an_upload_past_the_limit_gets_413(start_edge, origin):
    edge = start_edge("--max-upload", "1K")
    assert edge.request("/a", {}, "POST", bytes(1024)).status == 404
    with edge.connect() as sized, edge.connect() as chunked:
        sized.send("/a", {"Content-Length": 1025, "Expect": "100-continue"}, "POST")
        chunked.send("/a", {"Transfer-Encoding": "chunked"}, "POST").write(b"401\r\n" + bytes(1025))
        assert sized.reply().status == chunked.reply().status == 413
    assert len(origin.seen) == 1 and "limit of --max-upload" in edge.daemon.log


def test_connections_past_the_cap_wait_while_all_are_busy(start_edge, origin, gate):
    origin.script("/slow")(lambda request: (gate.wait(), request.reply()))
    edge = start_edge("--max-connections", "2")
    first, second = (edge.connect().send("/slow", method="POST") for _ in range(2))
    edge.await_metric("requests_total", 2)
    with second, edge.connect() as third:
        third.send("/")
        wait_until(lambda: "limit of --max-connections" in edge.daemon.log)
        assert edge.metric("requests_total") == 2
        first.close()
        assert third.reply().status == 404
        gate.set()
        assert second.reply().status == 200


def test_a_client_that_stops_reading_is_dropped(start_edge, origin):
    edge = start_edge("--client-timeout", "1s", "--access-log", "-")
    origin.serve("/a", content(30_000_000))
    with edge.connect() as client:
        client.send("/a")
        wait_until(lambda: '"GET /a' in edge.daemon.log, "the request to be given up")
        assert edge.metric("uploaded_bytes_total") < 30_000_000


def test_a_client_that_leaves_frees_its_origin_and_is_logged_as_499(start_edge, origin, gate):
    edge = start_edge("--access-log", "-", "--origin-timeout", "1h")
    origin.script("/a")(lambda request: gate.wait())
    with edge.connect() as client:
        client.send("/a", method="POST")
        wait_until(lambda: origin.seen)
    wait_until(lambda: '"POST /a HTTP/1.1" 499 0' in edge.daemon.log)
    assert origin.connections[0].recv(1) == b""
