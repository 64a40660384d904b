"""deploy/demo as a user runs it, with its own site, a folder, and nginx."""

import contextlib
import itertools
import json
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path
from urllib.parse import quote, urlencode

import pytest

from harness.certificates import make_certificate
from harness.chromium import chromium
from harness.client import Client
from harness.nginx import nginx
from harness.origin import FRESH, content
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


def read_until(demo, words):
    output = ""
    while words not in output:
        line = demo.stdout.readline()
        assert line, output
        output += line
    return output


@contextlib.contextmanager
def running(scratch, *arguments, ending=signal.SIGINT):
    """Yields what it has printed, once the tour is over."""
    with start(scratch, *arguments) as demo:
        try:
            output = read_until(demo, "The logs are in")
            assert [text for text in SHOWN if text not in output] == []
            assert len(survivors(scratch)) == 4
            yield output
        finally:
            demo.send_signal(ending)
        assert demo.wait(PATIENCE) == (-ending if ending == signal.SIGKILL else 0)
    wait_until(lambda: not survivors(scratch), "the daemons to end")


def assert_all_files_come_through(folder, output):
    ports = [int(port) for port in re.findall(r"^curl .*127.0.0.1:(\d+)", output, re.M)]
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
    with running(scratch, "--dir", site, ending=signal.SIGKILL) as output:
        assert_all_files_come_through(site, output)


def kill_daemon(demo, word):
    """Kills the demo's child that has this on its command line."""
    children = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
    [pid] = [pid for pid in children if word in Path(f"/proc/{pid}/cmdline").read_text()]
    os.kill(int(pid), signal.SIGKILL)


@pytest.mark.parametrize("name, word, moment", [
    ("paris", "--name=paris", "The logs are in"),
    ("controller", "--state-dir", "The logs are in"),
    ("paris", "--name=paris", "== Three surrogates"),
])
def test_it_outlives_a_daemon_and_says_how_to_bring_that_back(scratch, name, word, moment):
    with start(scratch) as demo:
        try:
            output = read_until(demo, moment)
            kill_daemon(demo, word)
            output += read_until(demo, "kill -USR1")
            assert f"{name} was killed by signal 9" in output
            tokyo, paris, london = map(int, re.findall(r"^curl .*127.0.0.1:(\d+)", output, re.M))
            page = re.search(r"^curl .*127.0.0.1:\d+(/\S*)", output, re.M)[1]
            numbers = itertools.count()

            def is_from_peer(holder, asker):
                path = f"{page}?{next(numbers)}"
                with Client(holder) as first, Client(asker) as second:
                    assert first.request(path).status == 200
                    time.sleep(0.5)  # for the news of the copy; if it is late, there is a next try
                    return "peer:" in second.request(path).cache_status

            wait_until(lambda: is_from_peer(tokyo, london), "the others to cooperate")
            shell(output, output.splitlines()[-1])
            read_until(demo, f"{name} is back")
            wait_until(lambda: shell(output, "surrogatectl surrogates").count(" up ") == 3)
            wait_until(lambda: is_from_peer(paris, london), "all to cooperate again")
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(PATIENCE) == 0
    assert survivors(scratch) == list(scratch.iterdir()) == []


def test_it_outlives_the_users_origin(scratch, origin):
    origin.other_script = lambda request: request.reply(b"home", FRESH)
    with running(scratch, "--origin", origin.url) as output:
        origin.close()
        assert shell(output, "curl -s $EDGE/") == "home"
        assert shell(output, "curl -so /dev/null -w '%{http_code}' $EDGE/new") == "502"


@pytest.mark.slow
def test_nginx_as_the_origin(scratch, tmp_path):
    site = tmp_path / "site"
    for name in "docs", "common":
        shutil.copytree(ROOT / name, site / name)
    with nginx(tmp_path, f"root {site}; autoindex on;") as port, running(
            scratch, "--origin", f"http://127.0.0.1:{port}") as output:
        assert_all_files_come_through(site, output)
    assert list(scratch.iterdir()) == []


def shell(output, script):
    """In a terminal into which the demo's exports were pasted."""
    exports = "\n".join(re.findall(r"^export .*", output, re.M))
    done = subprocess.run(["bash", "-ec", f"{exports}\n{script}"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_readme_takes_a_site_from_its_first_miss_to_its_utility(scratch, origin, tmp_path):
    section = (ROOT / "README.md").read_text().split("## Your own site")[1]
    script = section.split("```sh")[1].split("```")[0].replace("http://127.0.0.1:8000", origin.url)
    origin.serve("/", b"home", {})
    with running(scratch) as output, chromium(tmp_path) as browser:
        told = shell(output, script)
        for words in ("No client has asked for it here", "stored; detail=origin",
                      "hit; detail=dynamic", "complete"):
            assert words in told
        wait_until(lambda: "Mean utility: 0.705" in shell(output, script.splitlines()[-1]))
        browser.driver.get(re.search(r"^http://\S+token=\S+$", output, re.M)[0])
        browser.see("3 of 3 surrogates up · 2 sites")
        assert not browser.faults()


@contextlib.contextmanager
def prometheus(settings, folder):
    """Yields a function that gives a query's result."""
    port = free_port()

    def query(expression):
        with Client(port) as client:
            reply = client.request("/api/v1/query?" + urlencode({"query": expression}))
        assert reply.status == 200, (expression, reply.body)
        return json.loads(reply.body)["data"]["result"]

    with open(folder / "prometheus.log", "w") as log, subprocess.Popen(
            ["prometheus", f"--config.file={settings}", f"--storage.tsdb.path={folder}/series",
             f"--web.listen-address=127.0.0.1:{port}"], stderr=log) as server:
        try:
            wait_until(lambda: "ready to receive" in (folder / "prometheus.log").read_text())
            yield query
        finally:
            server.terminate()


@pytest.mark.slow
def test_prometheus_scrapes_it_and_answers_every_panel_and_alert(scratch, configure, tmp_path):
    """The demo has no standalone surrogate, so one is asked for the metrics that only it has."""
    lone = configure("[site shop]\nhosts = shop.test\norigins = http://127.0.0.1:9\nacme = yes\n")
    grafana = json.loads((ROOT / "deploy/monitoring/grafana.json").read_text())
    rules = (ROOT / "deploy/monitoring/alerts.yml").read_text()
    certificate = make_certificate(tmp_path / "demo")
    with running(scratch) as output, \
            prometheus(*scratch.glob("*/prometheus.yml"), tmp_path) as query:
        shell(output, f"surrogatectl certificates put demo --cert {certificate.path} "
                      f"--key {certificate.key}")
        shell(output, "surrogatectl sites put secure --host secure.test --set acme=yes "
                      "--origin http://127.0.0.1:9")
        wait_until(lambda: len(query("count_over_time(up[1m]) > 3 and up == 1")) == 4)
        for target in (target for panel in grafana["panels"] for target in panel["targets"]):
            expression = re.sub(r"\$__\w+", "1m", target["expr"]).replace("$site", ".*")
            result = wait_until(lambda: [one for one in query(expression)
                                         if one["value"][1] != "NaN"], expression)
            assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= result[0][
                "metric"].keys()
        named = re.findall(r"\bsurrogate(?:d|_controller)_\w+(?:{[^}]*})?",
                           rules + json.dumps(grafana["templating"]))
        wait_until(lambda: query("surrogate_controller_acme_host_failing"))
        assert [name for name in named if not query(name)] == ["surrogated_acme_host_failing"]
    lone.await_metric("acme_host_failing", 1)


@pytest.mark.parametrize("arguments, status, message", [
    (("--dir", "/absent"), 2, "is not a folder"),
    (("--origin", "shop.test"), 2, "give a URL"),
    (("--origin", "http://127.0.0.1:{port}"), 1, "cannot get"),
])
def test_bad_arguments_are_explained(scratch, arguments, status, message):
    demo = start(scratch, *(word.format(port=free_port()) for word in arguments))
    assert message in demo.communicate(timeout=PATIENCE)[0] and demo.returncode == status
