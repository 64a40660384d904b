"""deploy/demo as a user runs it, with its own site, a folder, and nginx."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path
from urllib.parse import quote

import pytest

from harness.client import Client
from harness.origin import content
from harness.process import BIN, PATIENCE, ROOT, free_port, wait_until

SHOWN = ["hit; detail=static", "hit; detail=dynamic", 'detail="peer:paris"', "detail=origin",
         "$ surrogatectl utility"]


@pytest.fixture
def scratch(tmp_path):
    """The demo's temporary folder, whose name is on the command line of all that it starts."""
    (tmp_path / "scratch").mkdir()
    return tmp_path / "scratch"


def start(scratch, *arguments):
    return subprocess.Popen(
        [ROOT / "deploy/demo", *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        text=True, env={**os.environ, "SURROGATE_BIN": str(BIN), "TMPDIR": str(scratch)})


def survivors(scratch):
    found = []
    for command in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            found += [command] * (bytes(scratch) in command.read_bytes())
    return found


@contextlib.contextmanager
def running(scratch, *arguments, ending=signal.SIGINT):
    """Yields the surrogates' ports once the tour is over."""
    with start(scratch, *arguments) as demo:
        try:
            output = ""
            while "The logs are in" not in output:
                line = demo.stdout.readline()
                assert line, output
                output += line
            assert [text for text in SHOWN if text not in output] == []
            assert len(survivors(scratch)) == 4
            yield [int(port) for port in re.findall(r"^curl .*127.0.0.1:(\d+)", output, re.M)]
        finally:
            demo.send_signal(ending)
        assert demo.wait(PATIENCE) == (-ending if ending == signal.SIGKILL else 0)
    wait_until(lambda: not survivors(scratch), "the daemons to end")


def assert_all_files_come_through(folder, ports):
    files = [path for path in folder.rglob("*") if path.is_file()]
    assert files and len(set(ports)) == 3
    for port in ports:
        with Client(port) as client:
            for path in files:
                reply = client.request("/" + quote(str(path.relative_to(folder))))
                assert (reply.status, reply.body == path.read_bytes()) == (200, True), path


def test_once_takes_the_tour_and_leaves_nothing(scratch):
    demo = start(scratch, "--once")
    output = demo.communicate(timeout=4 * PATIENCE)[0]
    assert demo.returncode == 0 and [text for text in SHOWN if text not in output] == [], output
    assert survivors(scratch) == list(scratch.iterdir()) == []


def test_a_folder_is_served_and_a_killed_demo_takes_its_daemons_along(scratch, tmp_path):
    site = tmp_path / "my site"
    (site / "über uns").mkdir(parents=True)
    for name, size in ("empty", 0), ("a b#c?.txt", 100), ("über uns/film.bin", 3_000_000):
        (site / name).write_bytes(content(size))
    with running(scratch, "--dir", site, ending=signal.SIGKILL) as ports:
        assert_all_files_come_through(site, ports)


@contextlib.contextmanager
def nginx(folder, site):
    port = free_port()
    temporary = "".join(f"{kind}_temp_path {folder}/{kind};"
                        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
        http {{
            access_log off; {temporary}
            gzip on; gzip_types *; gzip_vary on; gzip_proxied any;
            server {{ listen 127.0.0.1:{port}; root {site}; autoindex on; }}
        }}""")
    program = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    with subprocess.Popen([program, "-e", "stderr", "-c", folder / "nginx.conf"]) as server:
        try:
            wait_until((folder / "nginx.pid").exists, "nginx to start")
            yield f"http://127.0.0.1:{port}"
        finally:
            server.terminate()


def test_nginx_as_the_origin(scratch, tmp_path):
    site = tmp_path / "site"
    for name in "docs", "common":
        shutil.copytree(ROOT / name, site / name)
    with nginx(tmp_path, site) as url, running(scratch, "--origin", url) as ports:
        assert_all_files_come_through(site, ports)
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize("arguments, status, message", [
    (("--dir", "/absent"), 2, "is not a folder"),
    (("--origin", "shop.test"), 2, "give a URL"),
    (("--origin", "http://127.0.0.1:{port}"), 1, "cannot get"),
])
def test_bad_arguments_are_explained(scratch, arguments, status, message):
    demo = start(scratch, *(word.format(port=free_port()) for word in arguments))
    assert message in demo.communicate(timeout=PATIENCE)[0] and demo.returncode == status
