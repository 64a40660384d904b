"""Sends requests with wrk or h2load, and refuses a run in which any went wrong."""

import json
import re
import signal
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from .measure import LOAD_CORE, pinned

HOST = "shop.test"

# Ready-made requests keep wrk from being the slower side.
SCRIPT = """
local prefix, files, first, count, query, pause, is_checked
local made, bodies, n = {}, {}, 0
wrong = 0
init = function(words)
  prefix, files, first, count = words[1], tonumber(words[2]), tonumber(words[3]), tonumber(words[4])
  query, pause, is_checked = words[5], tonumber(words[6]), words[7] ~= ""
  if pause == 0 then delay = nil end
  if not is_checked then response = nil end
  for i = 0, is_checked and files - 1 or -1 do
    local file = io.open(words[7] .. "/" .. i); bodies[file:read("*a")] = true; file:close()
  end
end
request = function()
  local i = first + n * 7919 % count
  n = n + 1
  local text = made[i] or "GET " .. prefix .. i % files .. "?" .. query .. i ..
                          " HTTP/1.1\\r\\nHost: HOST\\r\\n\\r\\n"
  if count <= 100000 then made[i] = text end
  return text
end
delay = function() return pause end
response = function(status, fields, body) if not bodies[body] then wrong = wrong + 1 end end
local threads = {}
setup = function(thread) table.insert(threads, thread) end
done = function(sums, latency)
  local errors = sums.errors.connect + sums.errors.read + sums.errors.write + sums.errors.status +
                 sums.errors.timeout + threads[1]:get("wrong")
  print(string.format("[%d, %f, %f, %d, %d]", sums.requests, sums.duration / 1e6,
                      latency:percentile(99) / 1e6, sums.bytes, errors))
end
""".replace("HOST", HOST)


@dataclass(frozen=True)
class Objects:
    """`count` URLs. They share `files` bodies, by default one each."""

    size: int
    count: int = 1
    files: int = 0
    is_private: bool = False
    query: str = ""
    first: int = 0

    @property
    def prefix(self):
        return f"{'/private' if self.is_private else ''}/{self.size}/"

    @property
    def file_count(self):
        return self.files or self.count

    def path(self, turn):
        """The one that wrk asks for at that turn. The stride is a prime, and so reaches all."""
        number = self.first + turn * 7919 % self.count
        return f"{self.prefix}{number % self.file_count}?{self.query}{number}"


@dataclass
class Result:
    requests: int
    seconds: float
    p99: float


class Wrk:
    """With `checks_against`, the origin's root, it compares each body with the files there."""

    def __init__(self, url, objects, seconds, connections=64, pause_ms=0, checks_against=None,
                 cores=(LOAD_CORE,)):
        self.objects = objects
        self.script = tempfile.NamedTemporaryFile("w", suffix=".lua")
        self.script.write(SCRIPT)
        self.script.flush()
        self.process = subprocess.Popen(
            list(map(str, [
                "wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s",
                "-s", self.script.name, url, "--", objects.prefix, objects.file_count,
                objects.first, objects.count, objects.query, pause_ms,
                checks_against / str(objects.size) if checks_against else ""])),
            stdout=subprocess.PIPE, text=True, preexec_fn=pinned(*cores))

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        self.result()

    def result(self):
        with self.script:
            report = self.process.communicate()[0]
        requests, seconds, p99, received, errors = json.loads(report.splitlines()[-1])
        assert requests and not errors and received >= requests * self.objects.size, report
        return Result(requests, seconds, p99)


def h2load(url, objects, seconds):
    """16 connections of 16 streams."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        report = subprocess.run(
            ["h2load", "-t1", "-c16", "-m16", f"-D{seconds}", "-H", f":authority: {HOST}",
             "--log-file", log, url + objects.path(0)],
            capture_output=True, text=True, check=True, preexec_fn=pinned(LOAD_CORE)).stdout
        replies = [line.split() for line in log.read_text().splitlines()]
    received = int(re.search(r"\((\d+)\) data", report)[1])
    assert "protocol: h2" in report and " 0 failed, 0 errored" in report, report
    assert all(status == "200" for _, status, _ in replies), report
    assert received >= len(replies) * objects.size, report
    times = sorted(int(microseconds) for _, _, microseconds in replies)
    return Result(len(times), seconds, times[len(times) * 99 // 100] / 1e6)
