"""Runs other people's programs, and a surrogate that is set up as a guide says."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
from pathlib import Path

from harness.client import Client
from harness.process import PATIENCE, ROOT, free_port, wait_until
from harness.surrogate import Surrogate

UNPACKED = Path(os.environ["SURROGATE_SOFTWARE"])


def attempt(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True,
                          timeout=4 * PATIENCE, **options)


def call(*command, **options):
    """Runs a program that must succeed, and returns its output."""
    done = attempt(*command, **options)
    assert done.returncode == 0, f"{command[0]} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Servers:
    """Each runs in a process group of its own, which ends with it."""

    def __init__(self, folder):
        self.folder = folder
        self.running = {}

    def start(self, name, *command, port=None):
        with open(self.folder / f"{name}.out", "ab") as log:
            process = self.running[name] = subprocess.Popen(
                list(map(str, command)), stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                cwd=self.folder, start_new_session=True)

        def ready():
            assert process.poll() is None, f"{name} did not start:\n{self.output(name)}"
            return not port or listens(port)

        wait_until(ready, f"{name} to listen")
        return process

    def output(self, name):
        return (self.folder / f"{name}.out").read_text(errors="replace")

    def stop(self, name):
        process = self.running.pop(name)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def start_nginx(self, root, directives=""):
        """Returns its URL. Its output has a line "STATUS TARGET" for each request."""
        port = free_port()
        paths = "".join(f"{kind}_temp_path {self.folder}/nginx-{kind};"
                        for kind in ("client_body", "fastcgi", "proxy", "scgi", "uwsgi"))
        (self.folder / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid {self.folder}/nginx.pid; events {{}}
            http {{
                include {UNPACKED}/etc/nginx/mime.types; {paths}
                log_format short '$status $request_uri'; access_log {self.folder}/nginx.out short;
                server {{ listen 127.0.0.1:{port}; root {root}; {directives} }}
            }}""")
        self.start("nginx", UNPACKED / "usr/sbin/nginx", "-e", "stderr",
                   "-c", self.folder / "nginx.conf", port=port)
        return f"http://127.0.0.1:{port}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for name in reversed(list(self.running)):
            self.stop(name)
            print(f"--- {name}\n{self.output(name)[-3000:]}")


def example(guide, language, changes, number=0):
    """A code block of a guide, with each of the changes made."""
    page = (ROOT / "docs/guides" / guide).read_text()
    text = re.findall(rf"^```{language}\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)[number]
    for old, new in changes.items():
        assert old in text, f"{guide} no longer has {old}"
        text = text.replace(old, new)
    return text


class Edge(Surrogate):
    """Its site has the host 127.0.0.1, so that no client needs a resolver."""

    def __init__(self, processes, guide, changes, number=0):
        settings = re.sub(r"(?m)^hosts = .*", "hosts = 127.0.0.1",
                          example(guide, "ini", changes, number))
        for line in re.findall(r"(?m)^(?:origins|follow_redirects) = .*", settings):
            assert "127.0.0.1:" in line, f"this would leave loopback: {line}"
        self.settings = processes.folder / "surrogated.conf"
        self.settings.write_text(settings)
        self.access_log = processes.folder / "access.log"
        super().__init__(processes, "--config", self.settings,
                         "--access-log", self.access_log, "--access-log-format", "json")
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}"

    def connect(self):
        return Client(self.port, self.address)

    def outcomes(self, part, count):
        """The cache's outcome for each good GET with that in its target, once all are logged."""
        def read():
            lines = map(json.loads, self.access_log.read_text().split("\n")[:-1])
            return [line["cache"] for line in lines if part in line.get("target", "")
                    and (line["method"], line["status"]) == ("GET", 200)]

        wait_until(lambda: len(read()) >= count, f"{count} requests for {part} in the log")
        return read()
