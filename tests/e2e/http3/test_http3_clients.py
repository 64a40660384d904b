"""HTTP/3 with real clients: Chromium, and ngtcp2's gtlsclient."""

import base64
import hashlib
import json
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.chromium import chromium
from harness.origin import FRESH, content
from harness.process import PATIENCE, wait_until

KIB, MIB = 1 << 10, 1 << 20

# It gives what the script's promise does, or why that failed.
AWAIT = "const done = arguments[0]; (async () => {{ {} }})().then(done, why => done(`${{why}}`));"
DIGEST = """const digest = async reply => [...new Uint8Array(await crypto.subtle.digest(
    'SHA-1', await reply.arrayBuffer()))].map(n => n.toString(16).padStart(2, '0')).join('');"""


def digest(data):
    return hashlib.sha1(data).hexdigest()


def echo_digest(origin, path):
    origin.script(path)(lambda request: request.reply(digest(request.body).encode()))


@pytest.fixture
def log(tmp_path):
    return tmp_path / "access.log"


@pytest.fixture
def edge(start_quic, log):
    return start_quic("--access-log", log, "--access-log-format", "json", "--drain-timeout", "20s")


def protocols_of(log, count):
    wait_until(lambda: log.read_text().count("\n") >= count, "the access log")
    return {json.loads(line)["protocol"] for line in log.read_text().splitlines()}


# ---- Chromium ----

@pytest.fixture
def open_browser(certificate, tmp_path):
    key = subprocess.check_output(["openssl", "pkey", "-in", certificate.key, "-pubout",
                                   "-outform", "DER"])
    pin = base64.b64encode(hashlib.sha256(key).digest()).decode()
    return lambda *flags: chromium(tmp_path, "--enable-quic",
                                   f"--ignore-certificate-errors-spki-list={pin}", *flags)


@pytest.mark.slow
def test_chromium_loads_a_page_a_range_and_an_upload(edge, origin, open_browser, log):
    for i in range(150):
        origin.serve(f"/{i}.js", f"self.sum = (self.sum || 0) + {i}; // {'x' * i * 200}".encode(),
                     {**FRESH, "Content-Type": "text/javascript"})
    origin.serve("/", "".join(f'<script src="/{i}.js"></script>' for i in range(150)).encode(),
                 {**FRESH, "Content-Type": "text/html"})
    video = origin.serve("/video", content(3 * MIB))
    echo_digest(origin, "/upload")
    with open_browser(f"--origin-to-force-quic-on=127.0.0.1:{edge.tls_port}") as browser:
        browser.driver.get(f"https://127.0.0.1:{edge.tls_port}/")
        assert browser.run("return window.sum") == sum(range(150))
        assert browser.driver.execute_async_script(AWAIT.format(DIGEST + """
            const range = await fetch('/video', {headers: {Range: 'bytes=1000000-1999999'}});
            const body = await (await fetch('/video', {cache: 'no-store'})).blob();
            const upload = await fetch('/upload', {method: 'POST', body});
            return [range.status, await digest(range), await upload.text()];""")) == [
                206, digest(video[1_000_000:2_000_000]), digest(video)]
    assert protocols_of(log, 154) == {"HTTP/3.0"}


@pytest.mark.slow
def test_chromium_finds_it_by_alt_svc(edge, origin, open_browser):
    """It takes a private certificate over QUIC only for a host that this flag names."""
    origin.serve("/", b"<title>Shop</title>", {**FRESH, "Content-Type": "text/html"})
    protocol = "return performance.getEntriesByType('navigation')[0].nextHopProtocol"
    with open_browser("--origin-to-force-quic-on=127.0.0.1:1") as browser:
        browser.driver.get(f"https://127.0.0.1:{edge.tls_port}/")
        assert browser.run(protocol) == "h2"
        wait_until(lambda: browser.driver.refresh() or browser.run(protocol) == "h3")


@pytest.mark.slow
def test_chromium_loses_no_download_to_a_restart_and_comes_back(edge, origin, open_browser, gate):
    body = content(300 * KIB)
    origin.serve("/", b"<title>Shop</title>", {**FRESH, "Content-Type": "text/html"})
    origin.script("/slow")(lambda request: (
        request.head({"Content-Length": len(body), "Cache-Control": "no-store"}),
        request.write(body[:KIB]), gate.wait(), request.write(body[KIB:])))
    with open_browser(f"--origin-to-force-quic-on=127.0.0.1:{edge.tls_port}") as browser:
        def run(script):
            return browser.driver.execute_async_script(AWAIT.format(DIGEST + script))

        browser.driver.get(f"https://127.0.0.1:{edge.tls_port}/")
        run("window.digests = (await Promise.all([...Array(10)].map("
            "() => fetch('/slow', {cache: 'no-store'})))).map(digest);")
        edge.daemon.process.terminate()
        wait_until(lambda: "stopping" in edge.daemon.log)
        gate.set()
        assert run("return Promise.all(window.digests);") == [digest(body)] * 10
        assert edge.daemon.process.wait(PATIENCE) == 0
        assert "have not finished" not in edge.daemon.log
        edge.daemon.start()
        assert run("return digest(await fetch('/slow'));") == digest(body)
    assert edge.metric("quic_connections_total") >= 1


# ---- gtlsclient ----

@pytest.fixture
def gtlsclient(edge, tmp_path):
    """Returns the body. Unless it is quiet, what it has said is then in `.said`."""
    def fetch(path, *flags, is_quiet=True):
        folder = tmp_path / f"downloads-{threading.get_ident()}"
        folder.mkdir(exist_ok=True)
        (folder / path[1:]).write_bytes(b"")
        fetch.said = subprocess.run(
            ["gtlsclient", *["--quiet"] * is_quiet, "--exit-on-all-streams-close", "--download",
             folder, "--handshake-timeout=30s", *map(str, flags), "127.0.0.1", str(edge.tls_port),
             f"https://shop.test{path}"], capture_output=True, timeout=4 * PATIENCE).stderr
        return (folder / path[1:]).read_bytes()

    return fetch


@pytest.mark.slow
def test_a_large_file_arrives_whole_though_a_packet_in_twenty_is_lost(gtlsclient, origin):
    body = origin.serve("/large", content(20_000_000))
    assert gtlsclient("/large", "--rx-loss=0.05", "--tx-loss=0.05") == body


def test_an_upload_arrives_whole_under_loss(gtlsclient, origin, tmp_path):
    echo_digest(origin, "/upload")
    (tmp_path / "upload").write_bytes(content(MIB))
    assert gtlsclient("/upload", "--data", tmp_path / "upload", "--http-method=PUT",
                      "--tx-loss=0.05").decode() == digest(content(MIB))


@pytest.mark.parametrize("flags", [
    ["--change-local-addr=50ms"], ["--change-local-addr=50ms", "--nat-rebinding"],
    ["--key-update=50ms"], ["--version=0x6b3343cf"],
    ["--version=0x1a2a3a4a", "--preferred-versions=v1"],
    ["--groups=-GROUP-ALL:+GROUP-FFDHE2048:+GROUP-SECP384R1"]])
def test_a_request_outlasts_a_migration_and_other_turns(gtlsclient, origin, edge, flags):
    body = origin.serve("/a", content(MIB))
    assert gtlsclient("/a", "--delay-stream=200ms", *flags) == body
    assert (edge.metric("quic_connections_total"), edge.metric("quic_handovers_total")) == (1, 0)


def test_a_resumed_session_gets_no_early_data(gtlsclient, origin, tmp_path):
    echo_digest(origin, "/order")
    flags = ("--session-file", tmp_path / "session", "--tp-file", tmp_path / "parameters",
             "--wait-for-ticket", "--http-method=POST")
    for _ in range(2):
        assert gtlsclient("/order", *flags, is_quiet=False).decode() == digest(b"")
    assert b"Early data was rejected" in gtlsclient.said and len(origin.requests("/order")) == 2


def test_restarts_under_load_cut_no_reply_short(gtlsclient, origin, edge):
    """A client that comes while there is no server gets nothing, and a browser would use TCP."""
    body, done, got = origin.serve("/a", content(300 * KIB)), threading.Event(), []

    def ask_anew():
        while not done.is_set():
            got.append(gtlsclient("/a"))

    with ThreadPoolExecutor(4) as pool:
        clients = [pool.submit(ask_anew) for _ in range(4)]
        try:
            for restarts in range(3):
                before = got.count(body)
                wait_until(lambda: got.count(body) >= before + 8)
                if restarts < 2:
                    edge.daemon.restart()
        finally:
            done.set()
        for client in clients:
            client.result()
    assert set(got) <= {body, b""} and "have not finished" not in edge.daemon.log
